"""The coordinates of a model's nodes, in a text file or a spreadsheet's CSV."""

from __future__ import annotations

import re
from dataclasses import replace

import numpy as np

from ..parallel.collective import Comm, collectively
from .formats.cells import Dialect
from .formats.common import BadFile, reading
from .formats.sheet import Sheet, numeric_sheet
from .formats.streams import File

_MARKS = {"decimal-point": ".", "decimal-comma": ","}
# Such as "x", "X [mm]", "x_coord" or "Y Location (m)".
_AXIS = re.compile(r"(?i)([xyz])(?![a-z\d]).*")
_NODE = re.compile(r"(?i)(node|grid|n?id|label)(?![a-z]).*|nodeid")


def read_coordinates(name: str | None, comm: Comm, *, numbered: bool) -> np.ndarray | None:
    """Collective. The table for ``coordinates=``: rank 0 has all its rows. ``numbered`` ones start with the node."""
    if name is None:
        return None
    (path, _, option), table = name.rpartition(":"), np.zeros(0)
    with collectively(comm), reading(name):
        if comm.rank == 0:
            table = _table(numeric_sheet(File(path if option in _MARKS else name), _MARKS.get(option)), numbered)
    return table


def _table(sheet: Sheet, numbered: bool) -> np.ndarray:
    """The columns that are headed x, y and z, or else all of them."""
    table, dialect = sheet.table, sheet.table.dialect
    if (
        numbered and isinstance(dialect, Dialect) and dialect.labelled
    ):  # what is a margin beside a matrix may be the nodes here
        table = replace(
            table, columns=table.columns + 1, dialect=replace(dialect, margin=dialect.margin - 1, labelled=False)
        )
    numbers = table.read()[0]
    for caption in reversed(sheet.captions):
        names = replace(sheet, table=table).headings(caption)
        if axes := sorted((axis[1].lower(), i) for i, name in enumerate(names) if (axis := _AXIS.fullmatch(name))):
            node = next((i for i, name in enumerate(names) if _NODE.fullmatch(name)), 0)
            if "".join(axis for axis, _ in axes) in ("x", "xy", "xyz"):
                numbers = numbers[:, [node] * numbered + [i for _, i in axes]]
                break
    if not 1 <= numbers.shape[1] - numbered <= 3:
        form = "a node's number, as the matrices name it, and then " * numbered
        raise BadFile(f"it has {numbers.shape[1]} column(s): give {form}1 to 3 coordinates, or head those x, y and z")
    return numbers
