"""A matrix polynomial of which each rank holds its own rows."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from ..algebra.mobius import powers, real_if_exact
from ..parallel import tall
from ..parallel.collective import Comm, largest, total
from ..parallel.layout import Layout
from ..parallel.matrix import Multiplier, Rows, combination, create_aij, destroying, row_sums
from .penalties import bulk_norm


@dataclass(frozen=True, eq=False)
class Polynomial:
    """P(λ) = Σ λ^i P_i. It owns no PETSc object, so it needs no destroying and may outlive the user's matrices.

    The coefficients are never modified. On every rank they are all float64 or all complex128.
    """

    coefficients: tuple[Rows, ...]
    layout: Layout

    @property
    def comm(self) -> Comm:
        return self.layout.comm

    @property
    def n(self) -> int:
        return self.layout.n

    @property
    def grade(self) -> int:
        return len(self.coefficients) - 1

    @property
    def is_real(self) -> bool:
        return not np.iscomplexobj(self.coefficients[0].data)

    @cached_property
    def row_sizes(self) -> np.ndarray:
        """For each coefficient, the 1-norms of this rank's rows."""
        return np.array([row_sums(c, np.abs(c.data)) for c in self.coefficients])

    @cached_property
    def norms(self) -> np.ndarray:
        """Collective. ‖P_i‖_∞, the weights of the backward error, as in SLEPc."""
        return largest(self.comm, self.row_sizes.max(axis=1, initial=0.0))

    @cached_property
    def bulk_norms(self) -> np.ndarray:
        """Collective. `norms` without the rows that hold a penalty term, which tell nothing of the problem's scale."""
        return np.array([bulk_norm(c, self.row_sizes[i], self.layout) for i, c in enumerate(self.coefficients)])

    @cached_property
    def frobenius_norms(self) -> np.ndarray:
        """Collective. ‖P_i‖_F."""
        units = np.where(self.norms > 0, self.norms, 1)  # squares of the raw entries could overflow
        squares = [np.linalg.norm(c.data / unit) ** 2 for c, unit in zip(self.coefficients, units, strict=True)]
        return units * np.sqrt(total(self.comm, squares))

    @property
    def degree(self) -> int:
        """Collective. The highest power with a nonzero coefficient."""
        return int(np.flatnonzero(self.norms)[-1])

    def at(self, point: complex) -> Rows:
        """P(λ), normalized as `powers` is."""
        return combination(powers(real_if_exact(point), self.grade), self.coefficients)

    def mixed(self, weights: np.ndarray) -> Polynomial:
        """The polynomial with coefficients Σ_i weights[j, i]·P_i, such as q·P or P(γλ)."""
        return Polynomial(tuple(combination(row, self.coefficients) for row in weights), self.layout)

    def to_dense(self) -> np.ndarray:
        """Collective. The (g+1) × n × n array, on every rank: for small problems only."""
        return np.array([np.concatenate([r.toarray() for r in self.comm.allgather(c)]) for c in self.coefficients])

    @contextmanager
    def products(self) -> Iterator[Products]:
        """Collective. PETSc matrices of the coefficients, for the length of the block."""
        with ExitStack() as stack:
            multipliers = []
            for rows in self.coefficients:
                mat = stack.enter_context(destroying(create_aij(rows, self.layout, share=True)))
                multipliers.append(stack.enter_context(destroying(Multiplier(mat, real=self.is_real))))
            yield Products(self, multipliers)


@dataclass(frozen=True)
class Products:
    """The polynomial, or its plain transpose, applied to tall blocks. Every method is collective."""

    polynomial: Polynomial
    _multipliers: Sequence[Multiplier]
    transposed: bool = False

    @property
    def T(self) -> Products:
        return Products(self.polynomial, self._multipliers, not self.transposed)

    def times(self, i: int, X: np.ndarray) -> np.ndarray:
        """P_i·X."""
        return self._multipliers[i](X, transpose=self.transposed)

    def combined(self, weights: np.ndarray, X: np.ndarray) -> np.ndarray:
        """The block whose column j is Σ_i weights[i, j]·P_i·x_j."""
        result = np.zeros(X.shape, dtype=complex, order="F")
        for i in np.flatnonzero(self.polynomial.norms):
            for j in range(X.shape[1]):
                result[:, j] += weights[i, j] * self.times(i, X[:, j])
        return result

    def residuals(self, eigenvalues: ArrayLike, X: np.ndarray) -> np.ndarray:
        """The columns P(λ_j)·x_j, normalized as `powers` is."""
        return self.combined(powers(eigenvalues, self.polynomial.grade), X)

    def backward_errors(self, eigenvalues: ArrayLike, X: np.ndarray) -> np.ndarray:
        """‖P(λ)x‖ / (Σ|λ|^i‖P_i‖_∞·‖x‖) for each pair."""
        P = self.polynomial
        sizes = weight(P.norms, eigenvalues) * tall.column_norms(P.comm, X)
        residuals = tall.column_norms(P.comm, self.residuals(eigenvalues, X))
        return residuals / np.where(sizes > 0, sizes, 1)


def weight(norms: np.ndarray, points: ArrayLike) -> np.ndarray:
    """Σ|λ|^i‖P_i‖, normalized as `powers` is."""
    return np.tensordot(norms, np.abs(powers(points, len(norms) - 1)), axes=1)
