"""All that a few vectors have to say about P, in small arrays that are equal on every rank."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..algebra.mobius import powers
from ..parallel import tall
from ..parallel.collective import anywhere
from ..polynomial.polynomial import Products


@dataclass(frozen=True)
class Residuals:
    """For each x, the triangular factor of [x, P_0·x, …, P_g·x]. It gives the backward error at any λ for free."""

    factors: np.ndarray
    norms: np.ndarray
    bulk_norms: np.ndarray

    @classmethod
    def of(cls, products: Products, X: np.ndarray) -> Residuals:
        """Collective."""
        P = products.polynomial
        factors = np.zeros((X.shape[1], P.grade + 2, P.grade + 2), dtype=complex)
        for j, x in enumerate(X.T):
            if P.is_real and j > 0 and not anywhere(P.comm, (x != X[:, j - 1].conj()).any()):
                factors[j] = factors[j - 1].conj()
                continue
            if P.is_real and not anywhere(P.comm, x.imag.any()):
                x = x.real.copy()
            block = np.empty((len(x), P.grade + 2), dtype=x.dtype, order="F")
            block[:, 0] = x
            for i, norm in enumerate(P.norms):
                block[:, i + 1] = products.times(i, x) if norm else 0
            factors[j] = tall.triangular_factor(P.comm, block)
        return cls(factors, P.norms, P.bulk_norms)

    def error(self, j: int, value: complex) -> float:
        """The backward error of vector j at that eigenvalue, or more where P has penalty terms.

        Beside a penalty every residual looks small, so a penalty counts only as far as the vector meets it.
        """
        if np.array_equal(self.norms, self.bulk_norms) or self.factors[j, 0, 0] == 0:
            return self._against(self.norms, j, value)
        met = np.linalg.norm(self.factors[j, :, 1:], axis=0) / abs(self.factors[j, 0, 0])
        return self._against(np.clip(met, self.bulk_norms, self.norms), j, value)

    def errors(self, values: np.ndarray) -> np.ndarray:
        return np.array([self.error(j, value) for j, value in enumerate(values)], dtype=float)

    def backward_errors(self, values: np.ndarray) -> np.ndarray:
        return np.array([self._against(self.norms, j, value) for j, value in enumerate(values)], dtype=float)

    def scalar_polynomial(self, j: int) -> np.ndarray:
        """The coefficients of x^H·P(λ)·x."""
        return self.factors[j, 0, 0].conjugate() * self.factors[j, 0, 1:]

    def _against(self, norms: np.ndarray, j: int, value: complex) -> float:
        R = self.factors[j]
        if np.isnan(value) or not np.isfinite(R).all() or R[0, 0] == 0:
            return np.inf
        weights = powers(value, len(norms) - 1)
        return float(np.linalg.norm(R[:, 1:] @ (weights / (np.abs(weights) @ norms or 1))) / abs(R[0, 0]))
