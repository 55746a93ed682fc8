"""The two decompositions of the search: the partial Schur form that it has locked, and a Krylov–Schur one."""

from __future__ import annotations

from dataclasses import dataclass
from itertools import count

import numpy as np

from ..algebra.decompositions import stable_svd
from ..pairs.dense import padded
from ..pairs.newton import EPSILON
from .operator import Operator

# Directions of Q that no vector uses more than this are rounding.
_UNUSED = 2e-14
# What is left of a vector after orthogonalization is rounding if it is this small, relatively.
_BREAKDOWN = 4 * EPSILON
# A pass of Gram–Schmidt that keeps this share of the length hands on less than half of the basis's own error.
_NO_CANCELLATION = 0.9
# A larger correction to a locked vector comes from dividing rounding by a θ that stands for ∞.
_SMALL_CORRECTION = 1e-3


class RealSchurFailure(Exception):
    """LAPACK could not swap two nearly equal 2×2 blocks, as multiple complex eigenvalues give in real arithmetic."""


@dataclass(frozen=True)
class KrylovSchur:
    """S·V = V·T + u·bᵀ for the deflated S, with [V, u] orthonormal and T (quasi-)triangular, best Ritz value first."""

    V: np.ndarray
    T: np.ndarray
    # One column, or none after a breakdown. b has a row for each.
    u: np.ndarray
    b: np.ndarray

    @classmethod
    def empty(cls) -> KrylovSchur:
        return cls(*[np.zeros((0, 0))] * 4)

    def after(self, count: int) -> KrylovSchur:
        """What remains once the first ``count`` vectors are deflated too."""
        return KrylovSchur(self.V[:, count:], self.T[count:, count:], self.u, self.b[:, count:])


def ritz_values(T: np.ndarray, b: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The θ along the diagonal of T, and the relative residual of each one's Schur vector."""
    thetas, residuals = np.diag(T).astype(complex), np.linalg.norm(b, axis=0)
    for j in np.flatnonzero(np.diag(T, -1)):  # a real Schur form holds conjugates in a block
        block = slice(j, j + 2)
        thetas[block], residuals[block] = np.linalg.eigvals(T[block, block]), np.linalg.norm(residuals[block])
    return thetas, residuals / np.maximum(np.abs(thetas), np.finfo(float).tiny ** 0.5)


class PartialSchur:
    """S·Z = Z·T + R with orthonormal Z and small R: the eigenvalues that are locked, and deflated from S."""

    def __init__(self, operator: Operator) -> None:
        self.operator = operator
        self.Z, self.T, self.R = (np.zeros((0, 0), dtype=operator.dtype) for _ in range(3))
        # The eigenvalues of T.
        self.thetas = np.zeros(0, dtype=complex)

    def __len__(self) -> int:
        return len(self.T)

    def deflated(self, V: np.ndarray) -> np.ndarray:
        """The columns without their part in the locked subspace."""
        if not len(self):
            return V
        Z = padded(self.Z, len(V))
        for _ in range(2):
            V = V - Z @ (Z.conj().T @ V)
        return V

    def orthogonalized(self, V: np.ndarray, w: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The column v and the h with w = [V, v]·h, where all are deflated. If V spans w, v is an empty block.

        Two passes are not enough near an invariant subspace, where one bad v after another ruins the basis.
        """
        h, length = np.zeros(V.shape[1], dtype=np.result_type(V, w)), np.linalg.norm(w)
        for done in count():
            step = (w.conj() @ V).conj()
            w, h = self.deflated((w - V @ step)[:, None])[:, 0], h + step
            before, length = length, np.linalg.norm(w)
            if not length > _BREAKDOWN * np.linalg.norm(h) or V.shape[1] + len(self) >= len(V):
                break
            if done and length > _NO_CANCELLATION * before:
                return w[:, None] / length, np.append(h, length)
        return V[:, :0], h

    def apply(self, V: np.ndarray) -> np.ndarray:
        """The deflated operator."""
        return self.deflated(self.operator.apply(V))

    def lock(self, Z: np.ndarray, T: np.ndarray, R: np.ndarray) -> None:
        """Add a nearly invariant subspace of the deflated operator."""
        if len(T) == 0:
            return
        length = self.operator.length
        coupling = np.zeros((len(self), len(T)), dtype=T.dtype)
        if len(self):
            coupling = padded(self.Z, length).conj().T @ self.operator.apply(Z, extend=False)
        self.Z = np.hstack([padded(self.Z, length), padded(Z, length)])
        self.T = np.block([[self.T, coupling], [np.zeros_like(coupling.T), T]])
        self.thetas = np.append(self.thetas, ritz_values(T, np.zeros((0, len(T))))[0])
        self.R = np.hstack([padded(self.R, length), padded(R, length)])

    def eigenpairs(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The θ, their eigenvectors, and the relative residuals of the Ritz vectors z.

        The eigenvectors are S·z/θ, which costs no solve. It damps the rough part of z, which P would magnify.
        """
        thetas, Y = np.linalg.eig(self.T)
        with np.errstate(all="ignore"):  # θ may be 0
            corrections = self.R @ Y / thetas
            errors = np.nan_to_num(np.linalg.norm(corrections, axis=0), nan=np.inf, posinf=np.inf)
        return thetas, self.Z @ Y + np.where(errors < _SMALL_CORRECTION, corrections, 0), errors

    def compress(self, live: np.ndarray) -> np.ndarray:
        """Shrink Q to what the locked vectors and these need, and return these in the new coordinates."""
        operator = self.operator
        scale = np.where(self.thetas == 0, 1, np.maximum(np.abs(self.thetas), np.linalg.norm(self.R, axis=0)))
        # A start vector has the size that the units give it, beside which the others would pass for rounding.
        lengths = np.where(live.any(axis=0), np.linalg.norm(live, axis=0), 1)
        vectors = np.hstack([padded(part, operator.length) for part in (self.Z, self.R / scale, live / lengths)])
        if vectors.size == 0:
            return live
        blocks = vectors.reshape(operator.basis.size, -1)
        U, sizes, _ = stable_svd(blocks)
        U = U[:, sizes > _UNUSED * sizes[0]]
        operator.rotate(U)
        vectors = (U.conj().T @ blocks).reshape(-1, vectors.shape[1])
        self.Z, R, live = np.split(vectors, [len(self), 2 * len(self)], axis=1)
        self.R = R * scale
        return live * lengths
