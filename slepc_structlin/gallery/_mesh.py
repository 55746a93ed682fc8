"""Finite element matrices on a box of equal elements, with no assembly loop.

Along one axis there are three kinds of node (first, inner, last), and each has three neighbours (previous, itself,
next). A *stencil* is a table with a row for each kind and a column for each neighbour. That of a box is a sum of
Kronecker products of its axes' stencils, and of a small block if a node has several unknowns. Every row of the
matrix is a row of that table, so a rank looks up its own.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce
from math import prod
from typing import Literal

import numpy as np
import scipy.sparse as sp

from ..errors import InputError
from ..parallel.bindings import PETSc
from ..parallel.collective import Comm
from ..parallel.layout import Layout
from ..parallel.matrix import Rows
from ..problem.motions import Motions, rigid_motions

Ends = Literal["free", "clamped", "periodic"]
_FIRST, _INNER, _LAST = range(3)


def line_stencil(element: np.ndarray) -> np.ndarray:
    """The stencil of a line of equal elements with two nodes, from the matrix of one."""
    (left, left_right), (right_left, right) = (np.hsplit(half, 2) for half in np.vsplit(element, 2))
    zero = np.zeros_like(left)
    return np.block([[zero, left, left_right], [right_left, left + right, left_right], [right_left, right, zero]])


def _layout(n: int, comm: Comm) -> Layout:
    if n > np.iinfo(PETSc.IntType).max:
        raise InputError(f"n = {n} is beyond this PETSc's indices: use one configured --with-64-bit-indices")
    return Layout.even(n, comm)


def stencil_rows(stencil: np.ndarray, sides: Sequence[int], comm: Comm, ends: Ends = "free", period: int = 0) -> Rows:
    """This rank's rows, in PETSc's default layout, for a box with so many nodes along each axis. See `Mesh`."""
    block, shape = len(stencil) // 3 ** len(sides), np.array(sides)
    layout = _layout(n := block * prod(sides), comm)
    node, unknown = np.divmod(np.arange(layout.start, layout.stop), block)
    position = np.array(np.unravel_index(node, sides))
    kind = np.where(position == 0, _FIRST, np.where(position == shape[:, None] - 1, _LAST, _INNER))
    if ends == "periodic":
        kind[0] = _INNER
    elif ends == "clamped":
        kind[0] = np.where(position[0] == shape[0] - 1, _LAST, _INNER)
    stencil_row = block * np.ravel_multi_index(tuple(kind), [3] * len(shape)) + unknown

    used = np.flatnonzero(stencil.any(axis=0))
    stencil, steps = stencil[:, used], np.array(np.unravel_index(used // block, [3] * len(shape))) - 1
    # The stencil is zero beyond a free face, so only axis 0 has neighbours to leave out.
    period_of_layer = (position[0, :, None] + np.arange(-1, 2)) // shape[0]
    stored = (stencil != 0)[stencil_row] & (period_of_layer == period)[:, steps[0] + 1]
    strides = [prod(sides[axis + 1 :]) for axis in range(len(sides))]
    offsets = block * (strides @ steps) + used % block - period * n
    indptr = np.concatenate([[0], np.cumsum(stored.sum(axis=1))])
    columns = (block * node[:, None] + offsets)[stored]
    return sp.csr_array((stencil[stencil_row][stored], columns, indptr), shape=layout.sizes)


@dataclass(frozen=True)
class Mesh:
    """A box of ``elements[a]`` elements along axis a. The last axis is numbered fastest, so that ranks own slices.

    ``ends`` concerns axis 0: "clamped" leaves out its first layer of nodes, and "periodic" its last, which is the
    first of the next period.
    """

    lengths: tuple[float, ...]
    elements: tuple[int, ...]
    ends: Ends = "free"

    @classmethod
    def with_about(cls, nodes: float, lengths: Sequence[float], ends: Ends = "free") -> Mesh:
        """The mesh of nearly cubic elements whose number of nodes is nearest to ``nodes``.

        Equal sides of the cross-section get equal numbers of elements, which keeps its symmetry.
        """
        density = (nodes / prod(lengths)) ** (1 / len(lengths))
        across = [max(1, round(density * length) - 1) for length in lengths[1:]]
        layers = round(nodes / prod(count + 1 for count in across))
        return cls(tuple(lengths), (max(1, layers - (ends == "free")), *across), ends)

    @property
    def sides(self) -> tuple[int, ...]:
        """The number of nodes along each axis."""
        return (self.elements[0] + (self.ends == "free"), *(count + 1 for count in self.elements[1:]))

    @property
    def axes(self) -> range:
        return range(len(self.lengths))

    def integral(self, test: int | None = None, trial: int | None = None) -> np.ndarray:
        """The stencil of ∫ ∂v/∂x_test · ∂u/∂x_trial over multilinear elements. None stands for no derivative."""
        return reduce(np.kron, [self._line_integral(axis, test == axis, trial == axis) for axis in self.axes])

    def far_face_integral(self) -> np.ndarray:
        """The stencil of ∫ v·u over the face at the far end of axis 0."""
        last_node = np.zeros((3, 3))
        last_node[_LAST, 1] = 1
        return reduce(np.kron, [self._line_integral(axis, False, False) for axis in self.axes[1:]], last_node)

    def rows(self, stencil: np.ndarray, comm: Comm, period: int = 0) -> Rows:
        """This rank's rows of the stencil's matrix. ``period=±1`` gives the coupling to the next or previous period."""
        return stencil_rows(stencil, self.sides, comm, self.ends, period)

    def motions(self, directions: Sequence[int], comm: Comm) -> Motions:
        """Collective. The rigid motions, for these directions at each node. A plane mesh lies in y and z."""
        layout = _layout(len(directions) * prod(self.sides), comm)
        node, unknown = np.divmod(np.arange(layout.start, layout.stop), len(directions))
        points = np.zeros((len(node), 3))
        points[:, -len(self.axes) :] = np.transpose(np.unravel_index(node, self.sides)) * np.divide(
            self.lengths, self.elements
        )
        return Motions(len(directions), rigid_motions(comm, np.array(directions)[unknown], points))

    def _line_integral(self, axis: int, test_slope: bool, trial_slope: bool) -> np.ndarray:
        h = self.lengths[axis] / self.elements[axis]
        if not (test_slope or trial_slope):
            return line_stencil(np.array([[2, 1], [1, 2]]) * (h / 6))
        # A slope is constant, so the midpoint rule is exact.
        slopes, midpoint_values = np.array([-1, 1]), np.array([0.5, 0.5])
        element = np.outer(slopes if test_slope else midpoint_values, slopes if trial_slope else midpoint_values)
        return line_stencil(element / h if test_slope and trial_slope else element)
