"""What a search hands on."""

from __future__ import annotations

from dataclasses import dataclass
from enum import Enum, auto

import numpy as np

from ..linear.approximation import Approximation
from ..linear.shift import Shift
from ..pairs.eigenpairs import Eigenpairs


class Ending(Enum):
    """Why a search, or one run of its eigensolver, ended."""

    # It has all that was asked for.
    CONVERGED = auto()
    # A run has it roughly, and leaves its last steps to the check, or the assembled pencil to the fused operator.
    NEARLY_CONVERGED = auto()
    # There is no further finite eigenvalue or, for a run, none that its start vector holds.
    EXHAUSTED = auto()
    OUT_OF_ITERATIONS = auto()
    # A run is slow, and should go on with a larger basis.
    CRAMPED = auto()
    # An impatient search gains too little to end in good time. Its caller will go nearer.
    CRAWLING = auto()
    # By the user's stopping test.
    STOPPED = auto()
    # The Ritz values show that another shift or scaling is needed.
    BAD_SHIFT = auto()


@dataclass(frozen=True)
class Found:
    """Approximate eigenpairs, best first: at most nev, and those that tie with the last.

    Their ``error_estimates`` are the search's own. They know nothing of the rounding in P(σ)⁻¹.
    """

    pairs: Eigenpairs
    # Approximations, some of them rough, of the eigenvalues that come next.
    others: np.ndarray
    ending: Ending
    iterations: int
    # Where P is factored. None after QZ.
    shift: Shift | None = None
    # Within this distance of the target, in the chart's variable, the factored matrix has no eigenvalue but the pairs
    # and the others. None if unchecked.
    checked_radius: float | None = None
    # If Davidson's method has found them: its preconditioner. P itself is then not factored at the shift.
    inverse: Approximation | None = None
    # Into how many pieces it has seen that the products must be cut.
    pieces: int = 1
