"""Finite differences on a box with fixed edges.

A stencil has 2·dim + 1 weights, for the neighbours −z, −y, −x, the node itself, +x, +y, +z, which is the order of
their columns. With several unknowns at a node, each weight is a small square block.
"""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from math import prod

import numpy as np
import scipy.sparse as sp

from ..parallel.layout import Layout
from ..parallel.matrix import Rows

# No simple ratios: these keep the low eigenvalues apart, however fine the grid.
_LENGTHS = (1.0, 0.803, 0.587)


@dataclass(frozen=True)
class Grid:
    """The interior nodes along each axis. Axis 0, called x, is numbered fastest."""

    sides: tuple[int, ...]

    @classmethod
    def with_about(cls, nodes: float, dim: int) -> Grid:
        density = (nodes / prod(_LENGTHS[:dim])) ** (1 / dim)
        across = [max(1, round(density * length)) for length in _LENGTHS[1:dim]]
        return cls((max(1, round(nodes / prod(across))), *across))

    @property
    def dim(self) -> int:
        return len(self.sides)

    @property
    def nodes(self) -> int:
        return prod(self.sides)

    def step(self, axis: int) -> float:
        return _LENGTHS[axis] / (self.sides[axis] + 1)

    def identity(self) -> np.ndarray:
        return self._along(0, 0, 1, 0)

    def slope(self) -> np.ndarray:
        """∂/∂x by central differences: skew-symmetric."""
        return self._along(0, -1, 0, 1) / (2 * self.step(0))

    def curvature(self, axis: int) -> np.ndarray:
        """Minus the second derivative along an axis."""
        return self._along(axis, -1, 2, -1) / self.step(axis) ** 2

    def laplacian(self) -> np.ndarray:
        """−Δ, which is positive definite."""
        return np.sum([self.curvature(axis) for axis in range(self.dim)], axis=0)

    def angles(self, axis: int) -> np.ndarray:
        """The θ of each mode sin(θ), sin(2θ), … along an axis."""
        return np.pi * np.arange(1, self.sides[axis] + 1) / (self.sides[axis] + 1)

    def curvature_at(self, axis: int, angles: np.ndarray | float) -> np.ndarray:
        """The eigenvalue of ``curvature(axis)`` for each θ."""
        return (2 * np.sin(angles / 2) / self.step(axis)) ** 2

    def laplacian_eigenvalues(self, axes: Iterable[int] | None = None) -> np.ndarray:
        """The eigenvalues of −Δ, or of its part along some axes."""
        values = np.zeros(1)
        for axis in range(self.dim) if axes is None else axes:
            values = np.add.outer(values, self.curvature_at(axis, self.angles(axis))).ravel()
        return values

    def rows(self, stencil: np.ndarray, layout: Layout) -> Rows:
        """This rank's rows of the stencil's matrix."""
        block = layout.n // self.nodes
        node, unknown = np.divmod(np.arange(layout.start, layout.stop)[:, None], block)
        strides = np.cumprod([1, *self.sides[:-1]])
        position = node // strides % self.sides
        neighbours = node + np.concatenate([-strides[::-1], [0], strides])
        inside = np.hstack([position[:, ::-1] > 0, np.ones_like(node, dtype=bool), position + 1 < self.sides])

        values = stencil.reshape(-1, block, block).swapaxes(0, 1)[unknown[:, 0]]
        columns = block * neighbours[:, :, None] + np.arange(block)
        stored = inside[:, :, None] & (values != 0)
        indptr = np.concatenate([[0], np.cumsum(stored.sum(axis=(1, 2)))])
        return sp.csr_array((values[stored], columns[stored], indptr), shape=layout.sizes)

    def _along(self, axis: int, below: float, on: float, above: float) -> np.ndarray:
        stencil = np.zeros(2 * self.dim + 1)
        stencil[[self.dim - 1 - axis, self.dim, self.dim + 1 + axis]] = below, on, above
        return stencil
