"""Telling a file's format by its content."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

from . import matrix_market
from .common import BadFile, Variable
from .numbers import plain, quoted
from .streams import File, Text


@dataclass(frozen=True)
class Format:
    """``variables`` lists a file's matrices. It may leave out those that the wanted name cannot mean."""

    name: str
    variables: Callable[[File, str | None], list[Variable]]


def detect(file: File) -> Format:
    with Text(file) as text:
        lines = [plain(text.readline()) for _ in range(50)]
    if matrix_market.recognizes(lines):
        return Format("Matrix Market", matrix_market.variables)
    raise BadFile(f"its format is not known: it starts with {quoted(lines[0])}")
