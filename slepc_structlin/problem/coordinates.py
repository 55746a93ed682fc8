"""The argument ``coordinates``: from a table of nodes to the rigid motions of the rows."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..errors import InputError
from ..parallel.collective import Comm, anywhere, collectively, largest, require_same
from ..parallel.layout import Layout
from ..parallel.redistribute import moved
from .motions import OTHER, Motions, labelled_motions, rigid_motions

# The directions of a node's unknowns, by the dimension and their number: a solid's, a plane frame's and a shell's.
_DIRECTIONS = {(2, 2): (1, 2), (3, 3): (1, 2, 3), (2, 3): (1, 2, 6), (3, 6): (1, 2, 3, 4, 5, 6)}
# No element has more at a node: a table that implies more is that of another mesh.
_MOST_UNKNOWNS = 24
# Ranks that only round differently agree on a coordinate to this share of the largest.
_SAME = 1e-12
_FORM = "give a row for each node, with its 1 to 3 coordinates"
_NUMBERED = "the matrices name their nodes, so each row of coordinates must hold a node's number, then x, y and z"


@dataclass(frozen=True, eq=False)
class Coordinates:
    """The user's table, of which each rank holds some rows, in the order of the ranks."""

    comm: Comm
    table: np.ndarray

    @classmethod
    def of(cls, given: Any, comm: Comm) -> Coordinates | None:
        """Collective. From the whole table on every rank, or from each rank's part."""
        require_same(comm, **{"whether there are coordinates": given is not None})
        if given is None:
            return None
        with collectively(comm):
            table = _as_table(given)
        if not (width := int(largest(comm, table.shape[1] if table.size else 0))):
            raise InputError(f"coordinates is empty: {_FORM}")
        if anywhere(comm, table.size and table.shape[1] != width):
            raise InputError(f"coordinates has {width} columns on one rank and fewer on another: {_FORM}")
        table = table.reshape(-1, width)
        sample = table[:: len(table) // 16 + 1]
        count, first = comm.bcast((len(table), sample))
        is_part = count != len(table) or (abs(sample - first) > _SAME * abs(first).max(initial=0)).any()
        return cls(comm, table if anywhere(comm, is_part) else np.array_split(table, comm.size)[comm.rank])

    def copy_on(self, group: Comm) -> Coordinates:
        """Collective. A copy for each group of the ranks."""
        nodes = Layout.of_counts(len(self.table), self.comm)
        return Coordinates(group, moved(self.comm, self.table, nodes.rows, Layout.even(nodes.n, group).rows))

    def motions(self, layout: Layout, labels: np.ndarray | None) -> Motions:
        """Collective. Rows without labels go node by node, and each node has as many."""
        if labels is not None:
            return labelled_motions(layout, labels, _in_space(self._labelled_points(labels)))
        nodes, dimension = Layout.of_counts(len(self.table), self.comm), self.table.shape[1]
        size, rest = divmod(layout.n, nodes.n)
        if dimension > 3:
            raise InputError(f"coordinates has {dimension} columns: {_FORM} and no node number")
        if rest or size > _MOST_UNKNOWNS:
            raise InputError(
                f"coordinates has {nodes.n} nodes for {layout.n} unknowns, which makes {layout.n / nodes.n:.6g} at "
                f"each: {_FORM}, and leave out the nodes whose rows were removed from the matrices"
            )
        node, unknown = np.divmod(np.arange(layout.start, layout.stop), size)
        wanted = range(layout.start // size, -(-layout.stop // size))
        points = moved(self.comm, self.table, nodes.rows, wanted)[node - wanted.start]
        directions = np.array(_DIRECTIONS.get((dimension, size), OTHER + np.arange(size)))
        return Motions(size, rigid_motions(self.comm, directions[unknown], _in_space(points)))

    def _labelled_points(self, labels: np.ndarray) -> np.ndarray:
        """Collective. The point of each row. A node's entry and the ranks that want it meet on the rank it names."""
        comm, numbers = self.comm, self.table[:, 0]
        if not 2 <= self.table.shape[1] <= 4 or anywhere(comm, (numbers % 1).any()):
            raise InputError(_NUMBERED)
        # Only displacements need a place, and a program's internal nodes, whose numbers are negative, have none.
        placed = (labels[:, 0] >= 0) & (labels[:, 1] >= 1) & (labels[:, 1] <= 3)
        wanted, ranks = np.unique(labels[placed, 0]), range(comm.size)
        held = np.concatenate(comm.alltoall([self.table[numbers % comm.size == r] for r in ranks]))
        asked = comm.alltoall([wanted[wanted % comm.size == r] for r in ranks])
        found = np.concatenate(comm.alltoall([held[np.isin(held[:, 0], nodes)] for nodes in asked]))
        found = np.unique(found, axis=0)
        with collectively(comm):
            if len(lacking := np.setdiff1d(wanted, found[:, 0])):
                raise InputError(f"coordinates lacks node {lacking[0]}: {_NUMBERED}")
            if len(twice := found[1:, 0][np.diff(found[:, 0]) == 0]):
                raise InputError(f"coordinates puts node {twice[0]:.0f} in two places: list each node once")
        points = np.full((len(labels), found.shape[1] - 1), np.nan)
        points[placed] = found[np.searchsorted(wanted, labels[placed, 0]), 1:]
        return points


def _as_table(given: Any) -> np.ndarray:
    try:
        table = np.asarray(given)
    except ValueError:
        raise InputError(f"the rows of coordinates differ in length: {_FORM}") from None
    if table.dtype.kind not in "iufc" or np.imag(table).any():
        raise InputError(f"coordinates must be an array of real numbers, which this {type(given).__name__} is not")
    if table.ndim not in (1, 2):
        raise InputError(f"coordinates has shape {table.shape}: {_FORM}")
    table = np.real(table[:, None] if table.ndim == 1 else table).astype(float)
    if len(bad := np.flatnonzero(~np.isfinite(table).all(axis=1))):
        raise InputError(f"row {bad[0]} of coordinates (counting from 0) is {table[bad[0]]}: all must be finite")
    return table


def _in_space(points: np.ndarray) -> np.ndarray:
    return np.pad(points, ((0, 0), (0, 3 - points.shape[1])))
