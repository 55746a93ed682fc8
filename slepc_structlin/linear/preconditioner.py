"""An approximation of P(σ)⁻¹, on whose accuracy the speed of an iteration depends, but never its answer."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..parallel.bindings import COMPLEX_BUILD
from .factorization import Solve
from .shift import Shift
from .workspace import Workspace


@dataclass(frozen=True)
class Preconditioner:
    """Unlike an `Inverse`, it need not belong to the problem that it is used on: one nearby will do."""

    shift: Shift
    # Whether it takes real vectors to real ones.
    is_real: bool
    _solve: Solve
    # Whether it is known to be its own transpose.
    is_symmetric: bool = False

    @classmethod
    def at(cls, work: Workspace, shift: Shift) -> Preconditioner:
        """Collective. From the factors of that workspace's problem at the shift, which must stay in place."""
        solve = work.in_units(work.factors.solver(shift.weights))
        return cls(shift, work.P.is_real and np.isrealobj(shift.weights), solve)

    def apply(self, R: np.ndarray, *, transpose: bool = False) -> np.ndarray:
        """Collective. T·R, or the same with the plain transpose of T."""
        if not (COMPLEX_BUILD and self.is_real and np.isrealobj(R)):
            return self._solve(R, transpose=transpose)
        # Two real right-hand sides travel as one complex one.
        pairs = np.zeros((len(R), -(-R.shape[1] // 2)), dtype=complex)
        pairs.view(float)[:, : R.shape[1]] = R
        return np.ascontiguousarray(self._solve(pairs, transpose=transpose)).view(float)[:, : R.shape[1]]
