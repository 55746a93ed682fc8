"""Abaqus's matrix input format: node, degree of freedom, node, degree of freedom and value on each line."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from .common import Matrix, Variable
from .numbers import blanking, parse_rows, plain
from .streams import File, Text
from .table import Table
from .triplets import Triplets

_SEPARATORS = b',;"'  # besides blanks: Abaqus writes commas, and a spreadsheet the rest
_NAMES = ("row node", "row degree of freedom", "column node", "column degree of freedom")
_PENALTY = 1e36


def recognizes(lines: list[bytes]) -> bool:
    body = [line.translate(blanking(_SEPARATORS)) for line in lines if not _is_preamble(line)]
    first = parse_rows(body[0], 5) if body else None
    if first is None or first.size == 0:
        return False
    labels, dofs = first[0, :4], first[0, [1, 3]]
    # Five lines may be a dense matrix, so they count only if they are spelled just as Abaqus spells them.
    spelled = len(body) != 5 or any(re.fullmatch(rb"(-?\d+,\d+, +){2}-?\d\.\d+e[+-]\d+\s*", line) for line in lines)
    return spelled and bool((labels == np.floor(labels)).all() and ((dofs >= 1) & (dofs < 1000)).all())


def variables(file: File, wanted: str | None) -> list[Variable]:
    return [Variable(None, lambda: read(file))]


def read(file: File) -> Matrix:
    """Rows go by node, and then by degree of freedom. One triangle alone stands for a symmetric matrix."""
    with Text(file) as text:
        while (line := text.readline()) and _is_preamble(plain(line)):
            pass
    table = Table(file, text.line - 1, _NAMES, separators=_SEPARATORS)
    (row_node, row_dof, column_node, column_dof), values, doubts = table.read()
    both = np.concatenate([_label(row_node, row_dof), _label(column_node, column_dof)])
    labels, positions = np.unique(both, return_inverse=True)
    rows, columns = np.split(positions.astype(np.int32), 2)
    triplets = Triplets(len(labels), rows, columns, values, table.line_of)
    off = rows != columns
    # Internal nodes have negative labels, and may stand elsewhere in Abaqus's own order than in ours.
    above = (rows < columns)[off & (row_node > 0) & (column_node > 0)]
    one_triangle = off.any() and (above.all() or not above.any())
    matrix = triplets.assemble("symmetric" if one_triangle else "general")
    if one_triangle:
        matrix.notes.append("one triangle stored, taken as symmetric")
    if fixed := np.count_nonzero(values[~off] == _PENALTY):
        matrix.notes.append(f"{fixed:,} constrained rows keep their 1e36")
    return replace(matrix, doubts=doubts, labels=labels)


def aligned(matrices: Sequence[Matrix]) -> list[Matrix]:
    """In one numbering, since each file lists only the degrees of freedom at which it has entries."""
    labels = np.unique(np.concatenate([np.asarray(matrix.labels) for matrix in matrices]))
    result = []
    for matrix in matrices:
        places, entries = np.searchsorted(labels, np.asarray(matrix.labels)), matrix.entries.tocoo()
        moved = sp.coo_array((entries.data, (places[entries.row], places[entries.col])), shape=(len(labels),) * 2)
        result.append(replace(matrix, entries=sp.csr_array(moved), labels=labels))
    return result


def _is_preamble(line: bytes) -> bool:
    return not line.strip() or line.lstrip().startswith(b"**")


def _label(nodes: np.ndarray, dofs: np.ndarray) -> np.ndarray:
    return nodes.astype(np.int64) * 2**32 + dofs
