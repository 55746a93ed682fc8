"""The one factorization of a track: exact at the point where it was made, and a preconditioner at the others."""

from __future__ import annotations

import numpy as np

from ..davidson.window import clear_shift
from ..linear.approximation import Approximation
from ..linear.factorization import Factorization
from ..linear.preconditioner import Preconditioner
from ..linear.shift import Move, Shift, choose_shift
from ..linear.workspace import Workspace
from ..problem.controls import Controls
from ..problem.detection import verified
from ..problem.problem import Problem
from ..problem.selection import Selection

# The full matrix may be factored this near an eigenvalue, in radii of the window.
_CLEARANCE = 1e-3


class LaggedFactors:
    """Every method is collective."""

    def __init__(self, controls: Controls, factorization: Factorization) -> None:
        self._controls, self._factorization = controls, factorization
        # Whose matrix is factored, the means to solve with it, and at which shift.
        self._held: tuple[Problem, Workspace, Shift | Approximation] | None = None

    @property
    def multigrid(self) -> tuple[Workspace, Approximation] | None:
        """What is held, if that is a cycle and no factors. It is not collective."""
        if self._held is not None and isinstance(inverse := self._held[2], Approximation) and not inverse.is_factored:
            return self._held[1], inverse
        return None

    def workspace(self, point: Problem, selection: Selection) -> Workspace:
        """The means to factor anew. The present factors count as lost."""
        self._held = None
        return Workspace.of(verified(point), selection, self._controls, self._factorization)

    def keep(self, point: Problem, work: Workspace, source: Shift | Approximation) -> None:
        """Go on with the factors that this workspace has made at that shift, or with its approximation."""
        self._held = point, work, source

    def renew(self, point: Problem, selection: Selection, values: np.ndarray) -> None:
        """Factor the point's own matrix, near the target and clear of these eigenvalues."""
        if self._held is None or self._held[0] is not point:
            work = self.workspace(point, selection)
            sigma = work.comm.bcast(clear_shift(selection, values, _CLEARANCE)[0])
            gamma = work.comm.bcast(max(abs(sigma), float(np.median(np.abs(values - sigma)))))
            self._held = point, work, choose_shift(work, Move(sigma, gamma))

    def preconditioner(self, point: Problem, selection: Selection, values: np.ndarray) -> Preconditioner:
        """From the factors of any earlier point, and only failing those from this one's."""
        if self._held is None:
            self.renew(point, selection, values)
        assert self._held is not None
        _, work, source = self._held
        return (
            source.preconditioner(is_balanced=False)
            if isinstance(source, Approximation)
            else Preconditioner.at(work, source)
        )
