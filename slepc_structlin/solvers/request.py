"""What a solve is asked for, and what it answers."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

METHODS = ("auto", "krylov", "assembled", "dense")


@dataclass(frozen=True)
class Request:
    """The settings of one solve, equal on every rank. A callback may raise on any rank; it then raises on all."""

    target: complex = 0j
    nev: int = 6
    tol: float = 1e-10
    left: bool = False
    thorough: bool = False
    method: str = "auto"
    ncv: int | None = None
    max_it: int | None = None
    seed: int = 0
    # The EPS reads the options <prefix>eps_*.
    prefix: str = ""
    # Ranks an array of eigenvalues: the least is wanted most, and +inf is not wanted. By default, distance to target.
    key: Callable[[np.ndarray], np.ndarray] | None = None
    # This rank's rows of vectors to start from.
    initial: np.ndarray | None = None
    # γ in λ = γμ, and this rank's part of D in D·P·D. Chosen from the problem unless given.
    gamma: float | None = None
    diagonal: np.ndarray | None = None
    # Called after each restart with (iterations, converged count, eigenvalue approximations, error estimates).
    monitor: Callable[[int, int, np.ndarray, np.ndarray], object] | None = None
    # Called after each restart with (iterations, max_it, converged count, nev). True ends the solve with what it has.
    stop: Callable[[int, int, int, int], bool] | None = None
    # Told of each phase, and of each change in the converged count.
    progress: Callable[[str], object] | None = None
    # The tolerance of the EPS, where it is not tol.
    krylov_tol: float | None = None
    # The user's own M for the assembled pencil.
    M: Any = None

    def ranks(self, eigenvalues: np.ndarray) -> np.ndarray:
        """The less, the more an eigenvalue is wanted."""
        if self.key is not None:
            return np.asarray(self.key(eigenvalues), dtype=float)
        return -np.abs(eigenvalues) if np.isinf(self.target) else np.abs(eigenvalues - self.target)

    def order(self, eigenvalues: np.ndarray) -> np.ndarray:
        """Indices of the wanted eigenvalues, best first. Of a tie, the upper and then the right one goes first."""
        ranks = self.ranks(eigenvalues)
        order = np.lexsort((-eigenvalues.real, -eigenvalues.imag, ranks))
        return order[ranks[order] < np.inf]


@dataclass(frozen=True)
class Solution:
    """At most nev eigenpairs, best first, each within the tolerance. Vectors are this rank's rows, of unit length."""

    eigenvalues: np.ndarray
    mirrors: np.ndarray
    vectors: np.ndarray
    backward_errors: np.ndarray
    left_vectors: np.ndarray | None = None
    condition_numbers: np.ndarray | None = None
    method: str = "krylov"
    iterations: int = 0
    # Why pairs are missing, if that is a failure. None when there are nev, or when there are no more.
    failure: str | None = None
    # Whether `Request.stop` ended the solve.
    stopped: bool = False
    # What the method used, where it uses them.
    ncv: int | None = None
    max_it: int | None = None
    gamma: float | None = None
