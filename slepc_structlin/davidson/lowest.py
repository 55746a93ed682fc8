"""The eigenvalues at the low end of a spectrum, by Davidson's method alone. P is never factored at the target.

The window lies about a real centre, so that real data keep a real subspace. It widens until it holds what is wanted.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from functools import partial
from math import ceil

import numpy as np
import scipy.linalg

from ..linear.approximation import Approximation
from ..linear.preconditioner import Preconditioner
from ..linear.workspace import Workspace
from ..pairs.dense import padded
from ..pairs.eigenpairs import Eigenpairs
from ..parallel.collective import agreed, on_root
from ..problem.selection import TIE, Selection
from .estimates import Goal, State
from .load import Load, gaussian_loads
from .loop import iterate
from .measures import Measure
from .progress import Progress
from .restart import block_of, restart, restarted
from .ritz import Ritz, selected_pairs
from .subspace import Subspace
from .window import GUARDS


@dataclass(frozen=True)
class _Tuning:
    # The start is a block Krylov space of T·P_d, with so many columns for each mode.
    start: int
    # A step gains up to this factor on a residual.
    gain: float
    # The subspace restarts at so many columns for each pair.
    capacity: float
    # The limit on the steps, unless the user has set one. A good run takes five with factors, and fifteen without.
    most_steps: int
    # That on the rounds of the check, of which a good run takes one, and three.
    most_rounds: int


_WITH_FACTORS = _Tuning(start=3, gain=10, capacity=6, most_steps=50, most_rounds=3)
_WITH_A_CYCLE = _Tuning(start=2, gain=3, capacity=3, most_steps=500, most_rounds=30)
# Wider blocks cost less for each column, and narrower ones need fewer columns.
_WIDTH = 8
# Pairs that are done get so many more steps at most for the sake of their certificate.
_MOST_JOINT_STEPS = 10
# The answer to each column of the load takes about so many more.
_PER_LOAD = 12
# A good multigrid is applied to about so many columns for each pair, and to so many for the check, in so many steps.
_COLUMNS_PER_PAIR, _COLUMNS_TO_CHECK, _USUAL_STEPS = 8, 50, 15


def columns_for(count: int) -> float:
    """About how many a good multigrid is applied to for so many eigenvalues."""
    return _COLUMNS_PER_PAIR * (count + GUARDS) + _COLUMNS_TO_CHECK


@dataclass
class Lowest:
    """The iteration for the selection of a workspace, on a subspace and with a load. Every method is collective."""

    space: Subspace
    load: Load | None
    inverse: Approximation
    work: Workspace
    measure: Measure
    # So many eigenvalues may lie in the window.
    most: float
    # Whether the subspace may restart, after which no coordinates but the last state's are valid.
    may_restart: bool = True
    on_step: Callable[[State], object] = id
    steps: int = 0
    # Why it has failed, and whether that is for too many eigenvalues.
    cause: str = ""
    is_too_high: bool = False
    # The last state, if it has failed in the check alone.
    unchecked: State | None = None
    _joint_steps: int = field(default=0, init=False)
    _earlier: np.ndarray | None = field(default=None, init=False)

    @property
    def _tuning(self) -> _Tuning:
        return _WITH_FACTORS if self.inverse.is_factored else _WITH_A_CYCLE

    def started(self, window: Selection) -> Eigenpairs:
        """Fill the empty subspace, and return what an extraction may start from.

        The sequence begins with the check's loads, and so answers them on its way.
        """
        space, count, T = self.space, window.nev + GUARDS, self._preconditioner()
        P = space.problem.given
        # Two conjugates, or the two roots of one λ², share their columns.
        columns = self._tuning.start * ceil(count / min(P.degree, 2))
        R = gaussian_loads(space, self.work.controls.seed, _WIDTH)
        for block in reversed(range(ceil(columns / _WIDTH))):
            size = len(space)
            space.extend(T.apply(R))
            if block:
                R = P.products.times(P.degree, np.ascontiguousarray(space.V[:, size:]))
        if len(space) == 0 and self.inverse.goes_over_to_factors(np.inf):
            return self.started(window)
        scale = on_root(space.comm, partial(_scale, space.small[: P.degree + 1], count))
        values = window.target + scale * np.exp(2j * np.pi * (np.arange(count) + 0.5) / count)
        return Eigenpairs(values, np.eye(len(space), count, dtype=complex))

    def converged(self, goal: Goal, start: Eigenpairs) -> State | None:
        """The state whose window holds what is wanted, checked if there is a load. None if it fails."""
        progress, name = Progress(self._tuning.most_rounds), self.inverse.name
        if len(self.space) == 0:
            self.cause = f"the preconditioner '{name}' gives no finite vector"
        while not self.cause:
            before, state = self.steps, None
            for state in self._states(goal, start):
                start = state.ritz.start
                if state.ritz.wanted > self.most:
                    self.cause = f"more than {self.most:.0f} eigenvalues lie below the last that is wanted"
                    self.is_too_high = True
                    break
                if wider := agreed(self.space.comm, _widened(goal.window, self.work.selection, state.ritz)):
                    goal = replace(goal, window=wider)
                    break
                if self._is_done(state):
                    self._joint_steps += 1
                    if state.is_joint or self._joint_steps > _MOST_JOINT_STEPS:
                        return state
                elif self._changes_course(progress, state):
                    progress = Progress(self._tuning.most_rounds)
                    break
            else:
                if state is not None and self._is_done(state):
                    return state
                # Pairs that seemed to have stalled get another start, for as long as that leads anywhere.
                if self.steps <= before + 1 and not self.inverse.goes_over_to_factors(np.inf):
                    self.cause = f"the preconditioner '{name}' adds nothing to the subspace"
        return None

    def _states(self, goal: Goal, start: Eigenpairs) -> Iterator[State]:
        assert goal.window is not None
        extract = partial(selected_pairs, selection=goal.window, tol=goal.tol)
        goal, shrink = replace(goal, gain=self._tuning.gain, is_frugal=True), self._shrunk if self.may_restart else None
        for state in iterate(self.space, extract, self.measure, self._preconditioner, goal, start, self.load, shrink):
            self.steps += 1
            self.on_step(state)
            yield state

    def _is_done(self, state: State) -> bool:
        return state.has_converged and (state.is_complete or self.load is None)

    def _preconditioner(self) -> Preconditioner:
        return self.inverse.preconditioner(is_balanced=self.work.problem is self.inverse.work.factors.problem)

    def _changes_course(self, progress: Progress, state: State) -> bool:
        """Whether to go over to factors, or to give up."""
        to_go, max_it = agreed(self.space.comm, progress.steps_to_go(state)), self.work.controls.max_it
        is_hopeless = self.steps >= max_it if max_it else progress.steps + to_go / 2 > self._tuning.most_steps
        columns = np.inf if is_hopeless else to_go / _USUAL_STEPS * columns_for(state.ritz.wanted)
        if not (max_it and is_hopeless) and self.inverse.goes_over_to_factors(columns):
            return True
        if is_hopeless:
            self.unchecked, what = (state, "the check") if state.has_converged else (None, "Davidson's method")
            how = "has reached max_it" if max_it else "gains too little"
            self.cause = f"{what} {how} with '{self.inverse.name}', after {self.steps} steps"
        return is_hopeless

    def _shrunk(self, ritz: Ritz) -> Ritz:
        """After a restart, if the subspace is full. It keeps the last step's vectors too, as conjugate gradients do."""
        space, capacity = self.space, self._tuning.capacity * len(ritz.pairs)
        if self._earlier is not None and len(space) > capacity + _PER_LOAD * space.loads.shape[1]:
            latest = block_of(space, ritz.pairs, ritz.wanted)
            U = restart(space, latest, [self._earlier], [], int(capacity / 2), 2, space.pieces, self.load)
            if self.load is not None:
                self.load.restarted(U)
            start = Eigenpairs(ritz.start.values, U.conj().T @ padded(ritz.start.right, len(U)))
            ritz = replace(ritz, pairs=restarted(space, ritz.pairs, U), start=start)
        self._earlier = block_of(space, ritz.pairs.take(slice(ritz.wanted)), ritz.wanted)
        return ritz


def _scale(small: np.ndarray, count: int) -> float:
    """About the size of the eigenvalue of that rank, from the two outer coefficients."""
    degree = len(small) - 1
    with np.errstate(all="ignore"):
        sizes = np.sort(np.abs(scipy.linalg.eigvals(small[0], small[degree]))) if small.size else np.zeros(0)
    sizes = sizes[np.isfinite(sizes) & (sizes > 0)][: ceil(count / degree)]
    return float(sizes[-1] ** (1 / degree)) if len(sizes) else 1.0


def _widened(window: Selection | None, selection: Selection, ritz: Ritz) -> Selection | None:
    """A window with more eigenvalues, if this one does not hold the disc of the nev nearest the target."""
    if window is None or selection.target == window.target:
        return None
    values = ritz.pairs.values[: ritz.wanted]
    room = max(window.distances(values).max(), window.reach) - abs(selection.target - window.target)
    lacking = selection.nev - np.count_nonzero(selection.distances(values) <= (1 + TIE) * room)
    return replace(window, nev=ritz.wanted + int(lacking)) if lacking > 0 else None
