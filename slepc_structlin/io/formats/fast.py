"""SciPy's compiled Matrix Market parser, on text that is first proved to be of the plain kind that it reads rightly.

That parser takes the longest number at the start of a value and drops the rest of the line. A regular expression would
find such lines, at ten times the cost of the parse. So the expression is matched against all lines at once, with one
bit for each byte (Cameron and others, "Bitwise data parallelism in regular expression matching", PACT 2014).

Every function returns None or False where it cannot vouch for the result. The general reader then has the last word.
"""

from __future__ import annotations

import inspect
import io
import os
from concurrent.futures import ThreadPoolExecutor
from functools import reduce
from typing import Any

import numpy as np
import scipy
import scipy.io

from .streams import File

COMPILED = np.lib.NumpyVersion(scipy.__version__) >= "1.12.0"
_AS_ARRAY = {"spmatrix": False} if "spmatrix" in inspect.signature(scipy.io.mmread).parameters else {}
CHUNK_BYTES = 2**21
_LONGEST_LINE = 256
_THREADS = 2  # more only wait for the interpreter's lock
_ONE, _TOP = np.uint64(1), np.uint64(63)


def parse_file(file: File, skipped: int, is_complex: bool) -> list[np.ndarray] | None:
    """The rows, columns (from 0) and values of a coordinate file whose header has ``skipped`` lines.

    The stored entries come first, and then, unless the file is general, the mirror images of those off the diagonal.
    """
    if not COMPILED or file.compression or file.path.endswith((".gz", ".bz2")):
        return None
    with open(file.path, "rb") as stream:
        header = [stream.readline(2**12) for _ in range(skipped)]
        if not header[0].startswith(b"%%MatrixMarket") or b"integer" in header[0].lower():
            return None
        if any(b"\r" in line.rstrip() or b"\0" in line or not line.endswith(b"\n") for line in header):
            return None
        if not _is_plain_file(stream.fileno(), stream.tell(), 1 + is_complex):
            return None
    matrix = _mmread(file.path)
    return None if matrix is None else [matrix.row, matrix.col, matrix.data]


def parse_lines(lines: bytes, is_complex: bool) -> list[np.ndarray] | None:
    """The rows, columns (as written) and values of some whole lines of a coordinate file."""
    if not COMPILED or len(lines) < 2**12:
        return None
    cuts = [0, *(lines.find(b"\n", at) + 1 for at in range(CHUNK_BYTES, len(lines) - 1, CHUNK_BYTES)), len(lines)]
    if not all(is_plain(lines[start:stop], 1 + is_complex) for start, stop in zip(cuts, cuts[1:], strict=False)):
        return None
    count = np.count_nonzero(np.frombuffer(lines, np.uint8) == ord("\n"))
    field, n = "complex" if is_complex else "real", 2**31 - 1
    matrix = _mmread(
        io.BytesIO(f"%%MatrixMarket matrix coordinate {field} general\n{n} {n} {count}\n".encode() + lines)
    )
    return None if matrix is None else [matrix.row + 1, matrix.col + 1, matrix.data]


def is_plain(lines: bytes, values: int) -> bool:
    r"""Whether each line is empty or matches this, where _ is a space or a tab:

    _*\d+_+\d+(_+[+-]?\d+\.?\d*([eE][+-]?\d+)?){values}_*\r?\n
    """
    if not lines.endswith(b"\n"):
        return not lines
    text = np.frombuffer(lines, np.uint8)

    mask = np.empty(64 * (len(text) // 64 + 1), bool)
    scratch, mask[len(text) :] = mask[: len(text)], False

    def packed() -> np.ndarray:
        return np.packbits(mask, bitorder="little").view("<u8")

    def among(characters: bytes) -> np.ndarray:
        found = []
        for character in characters:
            if character in lines:
                np.equal(text, character, out=scratch)
                found.append(packed())
        return reduce(np.bitwise_or, found) if found else np.zeros(len(mask) // 64, "<u8")

    newline, blank, point, letter, sign = map(among, (b"\n", b" \t", b".", b"eE", b"+-"))
    np.less(np.subtract(text, np.uint8(ord("0")), out=scratch.view(np.uint8)), 10, out=scratch)
    digit = packed()

    # Each line has one mark, which moves past what matches and vanishes where nothing does.
    starts = _next(newline)
    starts[0] |= _ONE
    marks = _past_any(starts & ~newline, blank)
    for _ in range(2):
        marks = _past(_past(marks & digit, digit) & blank, blank)
    for value in range(values):
        if value:
            marks = _past(marks & blank, blank)
        marks = _past(_past_one(marks, sign) & digit, digit)
        marks = _past(_past_one(marks, point), digit)
        if (exponents := marks & letter).any():
            marks ^= exponents
            marks |= _past(_past_one(_next(exponents), sign) & digit, digit)
    marks = _past_any(marks, blank)
    if b"\r" in lines:
        marks = _past_one(marks, among(b"\r"))
    return np.array_equal(marks & newline, newline & ~starts)


def _next(marks: np.ndarray) -> np.ndarray:
    moved = marks << _ONE
    moved[1:] |= marks[:-1] >> _TOP
    return moved


def _past_one(marks: np.ndarray, allowed: np.ndarray) -> np.ndarray:
    """Move the marks that stand on an allowed byte past it."""
    hits = marks & allowed
    return _next(hits) | (marks ^ hits)


def _past_any(marks: np.ndarray, run: np.ndarray) -> np.ndarray:
    """As `_past`, where most files have no such run."""
    return _past(marks, run) if (marks & run).any() else marks


def _past(marks: np.ndarray, run: np.ndarray) -> np.ndarray:
    """Move each mark past the run that it stands on, as a carry. A run of over 64 bytes may lose its mark."""
    total = marks + run
    total[1:] += (total < run)[:-1]
    total |= run
    total ^= run
    return total


def _is_plain_file(descriptor: int, start: int, values: int) -> bool:
    size = os.fstat(descriptor).st_size

    def line_start(offset: int) -> int | None:
        ahead = os.pread(descriptor, _LONGEST_LINE, offset - 1).find(b"\n")
        return None if ahead < 0 else offset + ahead

    def check(offset: int) -> bool:
        """The lines that start in one chunk."""
        first, stop = line_start(offset), line_start(min(offset + CHUNK_BYTES, size))
        return first is not None and stop is not None and is_plain(os.pread(descriptor, stop - first, first), values)

    # glibc keeps up to twice the largest block that it has freed. Without this one, which is never touched, it gives
    # each chunk's arrays back to the system, and the page faults cost as much as the check.
    np.empty(8 * CHUNK_BYTES, np.uint8)
    pool = ThreadPoolExecutor(_THREADS)
    try:
        return all(pool.map(check, range(start, size, CHUNK_BYTES)))
    finally:
        pool.shutdown(cancel_futures=True)


def _mmread(source: str | io.BytesIO) -> Any:
    try:
        return scipy.io.mmread(source, **_AS_ARRAY)
    except (ValueError, OverflowError, RuntimeError, TypeError):
        return None
