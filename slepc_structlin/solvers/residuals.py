"""All that a few vectors have to say about P, in small arrays that are equal on every rank."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from ..algebra.mobius import powers
from ..parallel import tall
from ..polynomial.polynomial import Products, weight


@dataclass(frozen=True)
class Residuals:
    """For each x, the triangular factor of [x, P_0·x, …, P_g·x]. It gives the backward error at any λ for free."""

    factors: np.ndarray
    norms: np.ndarray

    @classmethod
    def of(cls, products: Products, X: np.ndarray) -> Residuals:
        """Collective."""
        P = products.polynomial
        residuals = cls(np.zeros((X.shape[1], P.grade + 2, P.grade + 2), dtype=complex), P.norms)
        residuals.update(products, X, range(X.shape[1]))
        return residuals

    def update(self, products: Products, X: np.ndarray, columns: ArrayLike | range) -> None:
        """Collective. Take note of new vectors in those columns."""
        block = np.empty((len(X), len(self.norms) + 1), dtype=complex, order="F")
        for j in np.asarray(columns, dtype=int):
            block[:, 0] = X[:, j]
            for i, norm in enumerate(self.norms):
                block[:, i + 1] = products.times(i, X[:, j]) if norm else 0
            self.factors[j] = tall.triangular_factor(products.polynomial.comm, block)

    def error(self, j: int, value: complex) -> float:
        """The backward error of vector j at that eigenvalue. It is infinite for anything that is not a number."""
        R = self.factors[j]
        if np.isnan(value) or not np.isfinite(R).all() or R[0, 0] == 0:
            return np.inf
        residual = np.linalg.norm(R[:, 1:] @ (powers(value, len(self.norms) - 1) / (weight(self.norms, value) or 1)))
        return float(residual / abs(R[0, 0]))

    def errors(self, values: np.ndarray) -> np.ndarray:
        return np.array([self.error(j, value) for j, value in enumerate(values)], dtype=float)

    def scalar_polynomial(self, j: int) -> np.ndarray:
        """The coefficients of x^H·P(λ)·x."""
        return self.factors[j, 0, 0].conjugate() * self.factors[j, 0, 1:]
