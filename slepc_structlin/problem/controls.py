"""How a solve is to be done."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..errors import InputError

METHODS = ("auto", "krylov", "davidson", "assembled", "dense")
# The bound on the chance of a missed eigenvalue, for each value of ``thorough``.
RISKS = {None: 1e-6, True: 1e-12, False: None}
# SLEPc's options for what is an argument here.
OWN_ARGUMENT = {
    "eps_nev": "nev=",
    "eps_target": "target=",
    "st_shift": "target=",
    "eps_largest_magnitude": "target=inf",
    "eps_smallest_magnitude": "target=0",
    "eps_two_sided": "left=True",
    "pep_nev": "nev=",
    "pep_target": "target=",
    "pep_tol": "tol=",
}


@dataclass(frozen=True)
class Controls:
    """The settings of a solve, equal on every rank. A callback may raise on any rank; it then raises on all."""

    tol: float = 1e-10
    left: bool = False
    thorough: bool | None = None
    # The part of the risk that this solve may take, where it is one of many.
    risk_share: float = 1.0
    method: str = "auto"
    ncv: int | None = None
    # Whether a hard search may go beyond that ncv, as it may beyond the default.
    may_raise_ncv: bool = False
    max_it: int | None = None
    # Whether a search ends early at a crowd or a large cluster, because its caller will move the shift there.
    is_impatient: bool = False
    # The tolerance of the EPS, where it is not tol.
    krylov_tol: float | None = None
    seed: int = 0
    # The EPS reads the options <prefix>eps_*, and the solver for P(σ) <prefix>st_*.
    prefix: str = ""
    # This rank's rows of vectors to start from.
    initial: np.ndarray | None = None
    # γ in λ = γμ, and this rank's part of D in D·P·D. Chosen from the problem unless given.
    gamma: float | None = None
    diagonal: np.ndarray | None = None
    # The user's own M for the assembled pencil.
    M: Any = None
    # Called after each restart with (iterations, converged count, eigenvalue approximations, error estimates).
    monitor: Callable[[int, int, np.ndarray, np.ndarray], object] | None = None
    # Called after each restart with (iterations, max_it, converged count, nev). True ends the solve with what it has.
    stop: Callable[[int, int, int, int], bool] | None = None
    # Told of each phase, and of each change in the converged count.
    progress: Callable[[str], object] | None = None

    @property
    def risk(self) -> float | None:
        """That of the check for completeness, or None for no check."""
        risk = RISKS[self.thorough]
        return risk and risk * self.risk_share


def require_callable_progress(progress: object) -> None:
    if progress is not None and not callable(progress):
        raise InputError(f"progress must be a function that takes a line of text, such as print, not {progress!r}")
