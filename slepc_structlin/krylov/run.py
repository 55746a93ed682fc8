"""One run of Krylov–Schur: its operator, when it ends, and what the user hears of it."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from ..linear.shift import Move, better_shift
from .found import Ending
from .operator import Operator
from .schur import KrylovSchur, PartialSchur, ritz_values
from .tolerance import tolerances

# A Ritz value this far below the largest is lost in the latter's rounding.
_LOST_IN_ROUNDING = 1e-7
# A Ritz value with a relative residual below this stands for an eigenvalue. Above, it may still go anywhere.
CREDIBLE = 1e-3
# Residuals below this that no longer fall belong to copies that rounding has scattered. The projection finishes them.
STALLED = 1e-5
# An easy run converges within so many iterations.
_EASY_ITERATIONS = 3
# One that is far from it after so many starts again with more room, at the price of about one.
_CRAMPED = 5
# The share of the basis kept at a restart: the least is SLEPc's practice, the most tests convergence often.
_LEAST_KEPT, _MOST_KEPT = 0.6, 0.9
# Q gets room for so many times what a run needs, so that the check's vectors join it without a copy.
_ROOM = 3
# A test for convergence costs about _TEST_COST·ncv³ and a step about n·(ncv + _SOLVE_COST), in the same unit. Each
# also passes through Python.
_TEST_COST, _SOLVE_COST, _PYTHON_COST = 2, 130, 2e5


def subspace_size(nev: int) -> int:
    """The default ncv. An easy search has rough eigenvalues after so many steps, and a hard one gets twice the room."""
    return max(nev + 12, 3 * nev // 2 + 6)


def steps_per_test(size: int, n: int) -> float:
    """The stride at which the tests of the last size/4 steps cost as much as the steps that go past convergence."""
    test, step = _TEST_COST * size**3 + _PYTHON_COST, n * (size + _SOLVE_COST) + _PYTHON_COST
    return math.sqrt(size / 2 * test / step)


def proposed_move(operator: Operator, thetas: np.ndarray, count: int, *, is_slow: bool = False) -> Move | None:
    """A better shift or scaling for the first ``count`` of these ordered Ritz values, if they need one."""
    may_rescale, radius = operator.work.controls.gamma is None, operator.work.selection.radius
    return better_shift(operator.shift, thetas, count, is_slow=is_slow, may_rescale=may_rescale, radius=radius)


@dataclass
class Budget:
    """Counts operator applications in SLEPc's iterations: ncv make the first one, and ncv/2 each later one."""

    ncv: int
    max_it: int
    # A run gives up after so many steps without another converged value or another digit.
    patience: float = math.inf
    steps: int = 0
    # The last iteration that the user has heard of.
    reported: int = 0
    # How many checks have run, and how many sets of Gaussian vectors they have drawn.
    checks: int = 0
    draws: int = 0
    # Whether a run has found ncv too small.
    is_hard: bool = False

    @property
    def roomy_ncv(self) -> int:
        """The size of the basis for crowded eigenvalues, which pays in solves what it costs in memory."""
        return 2 * self.ncv

    @property
    def iterations(self) -> int:
        return 1 + max(0, 2 * (self.steps - self.ncv) // self.ncv)

    @property
    def is_spent(self) -> bool:
        return self.iterations >= self.max_it


@dataclass(frozen=True)
class Verdict:
    """How many leading Schur vectors have converged, and why the run ends if it does."""

    converged: int
    ending: Ending | None
    move: Move | None = None


Outcome = tuple[KrylovSchur, Verdict]


class Run:
    """The search for ``count`` more eigenvalues of the deflated operator, in a basis of ``ncv`` vectors.

    A brief one ends as soon as that is full, and its decomposition need not be triangular.
    """

    def __init__(
        self, locked: PartialSchur, budget: Budget, count: int, ncv: int, may_move: bool, *, is_brief: bool = False
    ) -> None:
        self.locked, self.count, self.ncv, self.is_brief = locked, count, ncv, is_brief
        self.operator, self.shift = locked.operator, locked.operator.shift
        self.selection, self.controls = self.operator.work.selection, self.operator.work.controls
        self._budget, self._may_move, self._first_step = budget, may_move, budget.steps
        # Q may outgrow the Krylov basis by this much before it is compressed.
        self._slack = max(ncv // 8, 6)
        self._compress_at = self.operator.basis.size + ncv + self._slack
        self.operator.reserve(_ROOM * self._compress_at)
        self._restarts, self._converged, self._is_saturated = 0, -1, False
        # The worst wanted residual when it last halved, and the step at which it did.
        self._progress = (np.inf, budget.steps)
        # The same for the last digit that it gained.
        self._last_digit = self._progress

    @property
    def keep(self) -> float:
        """The share of the basis to keep at a restart.

        Convergence is tested only there, so at first restarts come as often as their dense work stays small.
        """
        if self._budget.iterations > _EASY_ITERATIONS + 1:
            return _LEAST_KEPT
        steps = steps_per_test(self.ncv, self.operator.work.P.n)
        return float(np.clip(1 - steps / max(self.ncv - self._converged, 1), _LEAST_KEPT, _MOST_KEPT))

    @property
    def wants_largest(self) -> bool:
        """Whether `keys` orders the θ by their size alone."""
        return self.selection.key is None and self.shift.sigma == self.shift.chart.target

    def keys(self, thetas: np.ndarray) -> np.ndarray:
        return self.selection.keys(self.shift.eigenvalues(thetas))

    def step(self, v: np.ndarray) -> np.ndarray:
        self._budget.steps += 1
        image = self.locked.apply(v[:, None])[:, 0]
        self._is_saturated |= self.operator.basis.idle > self.operator.degree + 1
        return image

    def verdict(self, T: np.ndarray, b: np.ndarray) -> Verdict:
        """Judge the decomposition before a restart, and tell the user. After a breakdown b has no row."""
        thetas, errors = ritz_values(T, b)
        values, budget = self.shift.eigenvalues(thetas), self._budget
        converged = int(np.argmin(np.append(errors <= tolerances(self.operator, thetas), False)))
        wanted = max(self.count, min(self.selection.with_ties(values, self.count), len(T) - 2))
        if self.selection.radius < np.inf:
            wanted = min(wanted, len(self.selection.order(values)))
        wanted += 0 < wanted < len(T) and T[wanted, wanted - 1] != 0  # conjugates in a real block go together
        self._restarts += 1
        is_news = budget.iterations > budget.reported

        ending, move = None, self._move(thetas, wanted)
        if converged < self.count and is_news and self._user_stops(converged):
            ending = Ending.STOPPED
        elif move is not None:
            ending = Ending.BAD_SHIFT
        elif self.is_brief:
            ending = Ending.NEARLY_CONVERGED
        elif converged >= (min(self.count, wanted) if budget.is_spent else wanted):
            ending = Ending.CONVERGED
        elif len(b) == 0 or self._is_rounding(thetas, errors, converged):
            ending = Ending.EXHAUSTED
        elif self._may_hand_over(values[:wanted], errors[:wanted]):
            ending = Ending.NEARLY_CONVERGED
        elif self._has_stalled(errors[:wanted].max()):
            ending, converged = Ending.CONVERGED, wanted
        elif budget.is_spent:
            ending = Ending.OUT_OF_ITERATIONS
        elif self._is_cramped(errors[:wanted].max()):
            ending = Ending.CRAMPED
        elif self._is_crawling(errors[:wanted].max(), converged):
            ending = Ending.CRAWLING

        found = len(self.locked) + converged
        if converged > self._converged:
            self.operator.report(f"iterating: {min(found, self.selection.nev)} of {self.selection.nev} converged")
        if is_news or ending is not None:
            self.operator.monitor(budget.iterations, found, values, errors)
        self._converged, budget.reported = max(converged, self._converged), budget.iterations
        return Verdict(converged, ending, move)

    def needs_room(self, kept: int) -> bool:
        """Whether Q should be compressed before the basis grows from ``kept`` vectors back to ncv."""
        return self.operator.basis.size + self.ncv - kept > self._compress_at

    def compress(self, live: np.ndarray) -> np.ndarray:
        live = self.locked.compress(live)
        needed = self.operator.basis.size + self.ncv - live.shape[1] + self._slack // 2
        self._compress_at = max(self._compress_at, needed)
        return live

    @property
    def _is_slow(self) -> bool:
        return self._budget.steps - self._first_step > _EASY_ITERATIONS * self.ncv

    def _may_hand_over(self, values: np.ndarray, errors: np.ndarray) -> bool:
        """Whether the check may take the last steps. It does not restart, so only for a first and easy run."""
        is_first = len(self.locked) == self._budget.checks == 0 and not self._budget.is_hard
        is_easy = is_first and not self._is_slow and not self._budget.is_spent
        # Copies of the target stall, which only a run can tell.
        is_cluster = self.shift.is_at_the_target(self.shift.chart.distances(values).max())
        return is_easy and not is_cluster and errors.max() <= CREDIBLE

    def _is_cramped(self, worst: float) -> bool:
        may_grow = (self.controls.ncv is None or self.controls.may_raise_ncv) and not self._budget.is_hard
        return may_grow and worst > STALLED and self._budget.steps - self._first_step > _CRAMPED * self.ncv

    def _is_crawling(self, worst: float, converged: int) -> bool:
        if worst < self._last_digit[0] / 10 or converged > self._converged:
            self._last_digit = (worst, self._budget.steps)
        return self._budget.steps - self._last_digit[1] > max(self._budget.patience, _EASY_ITERATIONS * self.ncv)

    def _user_stops(self, converged: int) -> bool:
        return self.operator.consult(self._budget.iterations, self._budget.max_it, len(self.locked) + converged)

    def _move(self, thetas: np.ndarray, wanted: int) -> Move | None:
        if not self._may_move or self._budget.is_spent:
            return None
        count = min(self.count, wanted + 1)  # in a region the count is only a limit
        return proposed_move(self.operator, thetas, count, is_slow=self._is_slow)

    def _has_stalled(self, worst: float) -> bool:
        if worst < self._progress[0] / 2:
            self._progress = (worst, self._budget.steps)
        return worst <= STALLED and self._budget.steps - self._progress[1] >= 2 * self.ncv

    def _is_rounding(self, thetas: np.ndarray, errors: np.ndarray, converged: int) -> bool:
        """Whether the other Ritz values are lost beside the largest, or stand for ∞ in a space that has run out.

        Jordan chains at ∞ also give a few Ritz values of any size, which never converge.
        """
        if self._restarts < _EASY_ITERATIONS or converged == len(thetas):
            return False
        if abs(thetas[converged]) <= _LOST_IN_ROUNDING * np.abs(np.append(thetas, self.locked.thetas)).max():
            return True
        huge = np.abs(self.shift.points(thetas[converged:])) > self.shift.chart.horizon
        return bool(self._is_saturated and huge.mean() > 0.5 and (errors[converged:][~huge] > CREDIBLE).all())
