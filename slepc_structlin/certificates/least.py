"""The least structured E with Σ_i D[i, j]·E_i·x_j = −r_j for every j, in a space small enough for one rank.

Column j of D holds the weighted powers of λ_j. The residuals r_j come in units of backward error, in which
rounding is the machine epsilon.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..algebra.structure import Structure
from ..polynomial.defects import ROUNDING
from .differences import with_differences
from .inside import WEAK, Inside, worth_meeting

# Pairs that repeat each other, or each other's conjugates, leave no more than this when they count once.
REPEAT = 1e-9


@dataclass(frozen=True)
class Least:
    """The coefficients of E, and how nearly dependent the pairs that it meets are: 1 for not at all."""

    E: np.ndarray
    independence: float
    # False if the iteration ran out of steps. E is then too small, and leaves a residual.
    converged: bool


def least_perturbation(structure: Structure, D: np.ndarray, X: np.ndarray, R: np.ndarray, *, real: bool) -> Least:
    """E in two parts: from the range of X to its complement in closed form, and within that range by least squares."""
    Q = _range(_real_columns(X) if real else X)
    T = Q.conj().T @ X
    lengths, sizes = np.linalg.norm(T, axis=0), np.linalg.norm(D, axis=0)
    sizes = np.where(sizes > 0, sizes, 1)
    T, D, unit = T / lengths, D / sizes, 1 / (lengths * sizes)
    V, G, units = D[:, None, :] * T, -R * unit, unit
    if real:
        V, G, units = _real_columns(V), _real_columns(G), np.tile(unit, 2)

    # The equations are Σ E_i·Q·V_i = G. Make the columns of V independent.
    left, sigma, right = np.linalg.svd(np.concatenate(V), full_matrices=False)
    G, units = G @ right.conj().T, np.linalg.norm(right * units, axis=1)
    V = left.reshape(len(D), len(T), len(sigma))
    back = sigma[:, None] * right
    if real:
        back = back[:, : len(unit)] + 1j * back[:, len(unit) :]

    def meeting(kept: np.ndarray) -> Least:
        # The structure ties the rows of E that belong to Q^⋆ to the columns that belong to Q.
        Q_star = structure.adjoint(Q)
        within = Q_star @ G[:, kept]
        outside = (G[:, kept] - Q_star.conj().T @ within) / sigma[kept] @ V[..., kept].conj().swapaxes(1, 2)
        inside, converged = Inside(structure, V.compress(kept, axis=2), sigma[kept], within, units[kept]).solve(
            lambda residual: with_differences(structure, T, D, back[kept], residual, unit)
        )
        E = structure.project((2 * outside + Q_star.conj().T @ inside) @ Q.conj().T)
        return Least(E, float(sigma[kept].min(initial=1.0)), converged)

    kept = worth_meeting(sigma, np.linalg.norm(G, axis=0), units, REPEAT)
    least = meeting(kept)
    # A weak equation that asked for nothing holds for a small E only. If this E breaks one, meet them all.
    idle = ~kept & (sigma >= WEAK)
    remains = (least.E @ (Q @ V[..., idle])).sum(axis=0) * sigma[idle] - G[:, idle]
    broken = (np.linalg.norm(remains, axis=0) > ROUNDING * units[idle]).any()
    return meeting(kept | idle) if broken and least.converged else least


def each_alone(structure: Structure, D: np.ndarray, X: np.ndarray, R: np.ndarray, *, real: bool) -> np.ndarray:
    """‖E_i‖_F in column j, for the least E that meets pair j alone."""
    norms = np.zeros(D.shape)
    for j in range(D.shape[1]):
        x, r = X[:, [j]], R[:, [j]]
        both = np.hstack([structure.conjugate(x.conj()), r])
        U = np.linalg.qr(_real_columns(both) if real else both)[0]
        E = least_perturbation(structure, D[:, [j]], structure.adjoint(U) @ x, U.conj().T @ r, real=real).E
        norms[:, j] = np.linalg.norm(E, axis=(1, 2))
    return norms


def _real_columns(X: np.ndarray) -> np.ndarray:
    """A real E meets a complex equation by meeting its two parts, and then meets its conjugate too."""
    return np.concatenate([X.real, X.imag], axis=-1)


def _range(X: np.ndarray) -> np.ndarray:
    U, sigma, _ = np.linalg.svd(X, full_matrices=False)
    return U[:, sigma > 1e-15 * sigma.max(initial=0.0)]
