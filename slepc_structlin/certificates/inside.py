"""The part of the least perturbation that acts within the span of the eigenvectors."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import scipy.linalg

from ..algebra.structure import Structure
from ..polynomial.defects import ROUNDING

EPS = float(np.finfo(float).eps)
# Up to this many real equations are solved by an SVD.
_DIRECT = 1000
_DIRECT_AT_MOST = 2500
_MAX_STEPS = 1000


def worth_meeting(sigma: np.ndarray, demand: np.ndarray, unit: np.ndarray, slack: float) -> np.ndarray:
    """Which of the equations sigma·e = demand to solve. ``unit`` is the demand that a backward error of 1 makes.

    The structure makes some equations read 0·e = 0. Computed, both sides are noise, and their quotient would be a large
    perturbation that achieves nothing. So a weak equation is left out if its demand is rounding, and one that has all
    but vanished if its demand is within ``slack``. What is left out shows in the recomputed residual.
    """
    allowed = np.select([sigma < 1e-14, sigma < 1e-6, sigma < 1e-2], [np.inf, slack, 2 * EPS], 0.0)
    return (demand > allowed * unit) | (allowed == 0)


@dataclass(frozen=True)
class Inside:
    """Σ_i S_i·V_i·diag(sigma) = G for a structured S, where the V_i stack to orthonormal columns."""

    structure: Structure
    V: np.ndarray
    sigma: np.ndarray
    G: np.ndarray
    unit: np.ndarray

    def solve(self) -> tuple[np.ndarray, bool]:
        """The solution of least norm, and whether it was reached."""
        if not self.G.any():
            return self.adjoint(self.G), True
        if self.G.nbytes // 8 <= _DIRECT:
            return self._by_svd(), True
        return self._by_iteration()

    def apply(self, S: np.ndarray) -> np.ndarray:
        return (S @ self.V).sum(axis=0)

    def adjoint(self, Y: np.ndarray) -> np.ndarray:
        """The adjoint of `apply` on the structured polynomials, for one Y or a stack of them."""
        return self.structure.project(np.array([Y @ V_i.conj().T for V_i in self.V]))

    def _by_svd(self) -> np.ndarray:
        # Under H the equations are linear over the reals only, so complex numbers are taken as pairs.
        G = np.ascontiguousarray(self.G, dtype=np.result_type(self.G, self.V))
        count = G.nbytes // 8
        units = np.eye(count).view(G.dtype).reshape(count, *G.shape)
        rows = np.ascontiguousarray(self.adjoint(units * self.sigma).swapaxes(0, 1))
        A = rows.reshape(count, -1).view(float)
        (reflectors, tau), triangle = scipy.linalg.qr(A.T, mode="raw", overwrite_a=True, check_finite=False)
        left, sigma, right = scipy.linalg.svd(triangle.T, full_matrices=False, check_finite=False)
        demand = left.T @ G.view(float).ravel()
        unit = np.linalg.norm(left.T * np.tile(np.repeat(self.unit, G.itemsize // 8), len(G)), axis=1)
        kept = worth_meeting(sigma, np.abs(demand), unit, ROUNDING)
        S = np.zeros((len(reflectors), 1))
        S[: right.shape[1], 0] = (demand[kept] / sigma[kept]) @ right[kept]
        S = scipy.linalg.lapack.dormqr("L", "N", reflectors[:, : len(tau)], tau, S, 64)[0]
        return S.ravel().view(G.dtype).reshape(rows.shape[1:])

    def _by_iteration(self) -> tuple[np.ndarray, bool]:
        residual = self.G / self.sigma
        direction = gradient = self.adjoint(residual)
        S, square = np.zeros_like(gradient), np.linalg.norm(gradient) ** 2
        for _ in range(_MAX_STEPS):
            image = self.apply(direction)
            step = square / np.linalg.norm(image) ** 2
            S, residual = S + step * direction, residual - step * image
            if (np.linalg.norm(residual, axis=0) * self.sigma <= 8 * EPS * self.unit).all():
                return S, True
            gradient = self.adjoint(residual)
            square, previous = np.linalg.norm(gradient) ** 2, square
            direction = gradient + square / previous * direction
        return S, False
