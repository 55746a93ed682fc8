"""Telling a file's format by its content."""

from __future__ import annotations

import re
from collections.abc import Callable
from dataclasses import dataclass

from . import abaqus, harwell_boeing, matlab, matlab_hdf5, matrix_market, numpy_files, petsc_binary
from .common import BadFile, Variable
from .numbers import plain, quoted
from .streams import File, Text


@dataclass(frozen=True)
class Format:
    """``variables`` lists a file's matrices. It may leave out those that the wanted name cannot mean."""

    name: str
    variables: Callable[[File, str | None], list[Variable]]


ABAQUS = "Abaqus"
_BINARY: list[tuple[Callable[[bytes], bool], Format]] = [
    (petsc_binary.recognizes, Format("PETSc binary", petsc_binary.variables)),
    (lambda start: start.startswith(b"\x93NUMPY"), Format("NumPy", numpy_files.npy_variables)),
    (lambda start: start.startswith((b"PK\3\4", b"PK\5\6")), Format("NumPy", numpy_files.npz_variables)),
    (matlab_hdf5.recognizes, Format("MATLAB 7.3", matlab_hdf5.variables)),
    (matlab.is_version_5, Format("MATLAB", matlab.variables)),
    (matlab.is_version_4, Format("MATLAB", matlab.variables)),
]
_TEXT: list[tuple[Callable[[list[bytes]], bool], Format]] = [
    (matrix_market.recognizes, Format("Matrix Market", matrix_market.variables)),
    (harwell_boeing.recognizes, Format("Harwell-Boeing", harwell_boeing.variables)),
    (abaqus.recognizes, Format(ABAQUS, abaqus.variables)),
]
_KNOWN = "Matrix Market, PETSc binary, MATLAB .mat, NumPy .npy or .npz, Harwell-Boeing, Rutherford-Boeing or Abaqus"
# Files that are easily taken for one of those, by how they start.
_NEAR_MISSES = {
    rb"\Z": "the file is empty",
    rb"\x80[\x02-\x05]": numpy_files.PICKLE,
    re.escape(matlab_hdf5.SIGNATURE): "it is HDF5, but not a MATLAB file; export the matrix as " + _KNOWN,
    rb"MATLAB \d": "the MATLAB header is damaged or cut short; copy or save the file again",
    rb"(?s).{257}ustar": "it is a tar archive; unpack it and name the files or their folder",
    rb"\x28\xb5\x2f\xfd|7z\xbc\xaf|Rar!": "it is compressed, but not with gzip, bzip2 or xz; unpack it first",
    rb"version https://git-lfs": "it is a Git LFS pointer, not the file itself; run git lfs pull",
    rb"(?i)\s*<(!doctype|html)": "it is a web page, not a matrix; download the file itself",
    rb"# Created by Octave|Octave-1-": "it is in Octave's own format; write it with save -v7",
    rb"Mat Object:|%Mat Object:": "it is PETSc's text output; write it with a binary viewer (-mat_view binary:FILE)",
}


def detect(file: File) -> Format:
    start = file.start(1024)
    for recognizes, kind in _BINARY:
        if recognizes(start):
            return kind
    for pattern, cause in _NEAR_MISSES.items():
        if re.match(pattern, start):
            raise BadFile(cause)
    with Text(file) as text:
        numbered = [(line, text.line) for _ in range(200) if (line := plain(text.readline())).strip()]
    lines = [line for line, _ in numbered]
    for recognizes_text, kind in _TEXT:
        if recognizes_text(lines):
            return kind
    if not lines:
        raise BadFile("the file is blank")
    if re.search(rb"[\x00-\x08]", b"".join(lines)):
        raise BadFile(f"it is a binary file of no known format; export the matrix as {_KNOWN}")
    first, number = next(((line, n) for line, n in numbered if not line.lstrip().startswith((b"%", b"#"))), numbered[0])
    if re.fullmatch(rb"[\s\d.,;eEdD+-]+", first):
        raise BadFile(
            f"it holds bare numbers ({quoted(first)}), which tell neither the size nor the layout. If each line is "
            "row, column and value, counted from 1 (as in Abaqus's FORMAT=COORDINATE), put two lines before them: "
            "'%%MatrixMarket matrix coordinate real general', and the numbers of rows, columns and entries",
            number,
        )
    raise BadFile(f"{quoted(numbered[0][0])} does not start a file in a known format: {_KNOWN}", numbered[0][1])
