"""Targets as people type them: on the command line, in a file, or as a range."""

from __future__ import annotations

import codecs
import csv
import math
import re
from dataclasses import dataclass

import numpy as np

from ..algebra.mobius import INFINITY
from ..algebra.structure import IDENTITY, NEGATION, Structure
from ..errors import InputError

MOST_TARGETS = 100_000

_MAGNITUDE = r"(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?"
_REAL = rf"[-+]?{_MAGNITUDE}"
_COMPLEX = re.compile(rf"(?P<real>{_REAL}(?=[-+]|$))?(?:(?P<imaginary>[-+]?(?:{_MAGNITUDE})?)\*?(?:im|i|j))?")
_ANGLE = re.compile(rf"([-+]?(?:{_MAGNITUDE})?)\*?(?:pi|π)(?:/({_MAGNITUDE}))?")
_SPELLINGS = "write it like 2, 2i, 1+2j, -1e-3-2i or inf, with a decimal point"
_PARTS = {"re": "real", "real": "real", "im": "imag", "imag": "imag", "imaginary": "imag"}
_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]


def parse_target(text: str) -> complex:
    """A complex number in the notation of Python, MATLAB, Julia or PETSc, or infinity."""
    value = _number(text)
    if value is None:
        raise InputError(f"cannot read the target {text!r}: {_SPELLINGS}")
    return value


def _number(text: str) -> complex | None:
    plain = _plain(text)
    if re.fullmatch(r"[-+]?(inf|infinity|∞)", plain):
        return INFINITY
    match = _COMPLEX.fullmatch(plain)
    if not plain or match is None:
        return None
    imaginary = 0.0 if match["imaginary"] is None else _factor(match["imaginary"])
    value = complex(float(match["real"] or 0), imaginary)
    return value if np.isfinite(value) else None


def _plain(text: str) -> str:
    """Lower case, ASCII minus, no parentheses, and no space except between digits, where it is an error."""
    text = text.strip().lower().replace("−", "-").replace("–", "-")
    text = re.sub(r"^\((.*)\)$", r"\1", text).strip()
    text = re.sub(r"(?<=[\d.])d(?=[-+]?\d)", "e", text)  # Fortran's exponent
    return re.sub(r"\s*([-+*/ij])\s*", r"\1", text)


def _factor(text: str) -> float:
    """The number in front of i or pi, which may be a bare sign."""
    return float(text + "1" if text in ("", "+", "-") else text)


@dataclass(frozen=True)
class Range:
    """``count`` evenly spaced targets. Real ends are positions along the symmetry line."""

    start: complex
    stop: complex
    count: int

    @classmethod
    def parse(cls, text: str) -> Range:
        *ends, count = text.split(":")
        values = [_position(end) for end in ends]
        if len(values) != 2 or values[0] is None or values[1] is None or not count.strip().isdecimal():
            raise InputError(f"cannot read the range {text!r}: write FROM:TO:COUNT, like 0:500:20 or 0:pi/2:10")
        if not 2 <= int(count) <= MOST_TARGETS:
            raise InputError(f"the range {text!r} must have from 2 to {MOST_TARGETS} targets: COUNT comes last")
        return cls(values[0], values[1], int(count))

    def targets(self, structure: Structure) -> list[complex]:
        points = np.linspace(self.start, self.stop, self.count)
        if not points.imag.any() and structure.J != IDENTITY:
            points = 1j * points if structure.J == NEGATION else np.round(np.exp(1j * points), 15)  # exp(iπ) is real
        return [complex(point) for point in points + 0.0]


def _position(text: str) -> complex | None:
    if angle := _ANGLE.fullmatch(_plain(text)):
        divisor = float(angle[2] or 1)
        value = complex(_factor(angle[1]) * math.pi / divisor) if divisor else None
    else:
        value = _number(text)
    return value if value is not None and np.isfinite(value) else None


def read_targets(path: str) -> list[complex]:
    """The targets in a text file: one on each line, or in columns with the headings ``real`` and ``imag``.

    Two bare numbers on a line are refused: "1,5" may be one real target, two, or 1+5i.
    """
    lines = [(number, line) for number, raw in enumerate(_lines(path), 1) if (line := _content(raw))]
    headings = [_PARTS.get(cell.lower(), cell.lower()) for cell in _cells(lines[0][1])] if lines else []
    if headings in (["target"], ["targets"]) or "real" in headings or "imag" in headings:
        lines = lines[1:]
    else:
        headings = []
    if not 0 < len(lines) <= MOST_TARGETS:
        raise InputError(f"{path} holds {len(lines)} targets: it must have from 1 to {MOST_TARGETS}, one on each line")
    targets = []
    for number, line in lines:
        in_columns = "real" in headings or "imag" in headings
        value = _from_columns(line, headings) if in_columns else _from_line(line)
        if value is None:
            remedy = (
                f"the headings ask for {len(headings)} columns, with real numbers written with a decimal point"
                if in_columns
                else f"{_SPELLINGS}, one on each line. For two columns, put the headings `real imag` on the first line"
            )
            raise InputError(f"{path}, line {number}: cannot read a target in {line[:60]!r}: {remedy}")
        targets.append(value)
    return targets


def _lines(path: str) -> list[str]:
    try:
        with open(path, "rb") as file:
            data = file.read(1000 * MOST_TARGETS)
            if file.read(1):
                raise InputError(f"{path} is too large for a list of targets")
    except OSError as error:
        raise InputError(f"cannot read the targets in {path}: {error.strerror}") from error
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), "utf-8-sig")
    # A legacy code page can differ only in comments: a replaced character in a number is refused.
    text = data.decode(encoding, errors="replace").rstrip("\x1a")
    if "\0" in text:
        raise InputError(f"{path} is not a text file: save the targets as UTF-8 text or CSV, one on each line")
    return re.split(r"\r\n|\r|\n", text)


def _content(line: str) -> str:
    """The line without its comment and without the empty cells that a spreadsheet appends."""
    line = "" if line.lstrip().startswith("%") else line.partition("#")[0]
    return re.sub(r'(?:[\s,;]|"")+$', "", line).strip()


def _cells(line: str) -> list[str]:
    delimiter = next((mark for mark in ";\t," if mark in line), " ")
    try:
        return [cell.strip() for cell in next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))]
    except csv.Error:
        return []


def _from_line(line: str) -> complex | None:
    return _number(re.sub(r'^"(.*)"$', r"\1", line))


def _from_columns(line: str, headings: list[str]) -> complex | None:
    cells = _cells(line)
    needed = max(i for i, heading in enumerate(headings) if heading in ("real", "imag")) + 1
    if not needed <= len(cells) <= len(headings) or any(headings.count(part) > 1 for part in ("real", "imag")):
        return None
    row = dict(zip(headings, cells, strict=False))
    real, imaginary = (_number(row.get(part, "0")) for part in ("real", "imag"))
    if real is None or imaginary is None or real.imag or imaginary.imag:
        return None
    value = complex(real.real, imaginary.real)
    return INFINITY if np.isinf(value) else value
