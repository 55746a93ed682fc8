"""The eigenvalues at the low end of a spectrum, by Davidson's method alone. P is never factored at the target.

The window lies about a real centre, so that real data keep a real subspace. It widens until it holds what is wanted.
"""

from __future__ import annotations

from collections.abc import Callable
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


_WITH_FACTORS, _WITH_A_CYCLE = (
    _Tuning(3, 10.0, 6.0, 30),
    _Tuning(2, 3.0, 3.0, 500),
)
# Wider blocks cost less for each column, and narrower ones need fewer columns.
_WIDTH = 8
# Pairs that are done get so many more steps at most for the sake of their certificate.
_MOST_JOINT_STEPS = 10
# The answer to each column of the load takes about so many more.
_PER_LOAD = 12
# A good multigrid is applied to about so many columns for each pair, and to so many for the check.
_COLUMNS_PER_PAIR, _COLUMNS_TO_CHECK = 8, 50
_USUAL_STEPS = 15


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
    # Why it has failed.
    cause: str = ""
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
        scale = on_root(space.comm, partial(_scale, space.small[: P.degree + 1], count))
        values = window.target + scale * np.exp(2j * np.pi * (np.arange(count) + 0.5) / count)
        return Eigenpairs(values, np.eye(len(space), count, dtype=complex))

    def converged(self, goal: Goal, start: Eigenpairs) -> State | None:
        """The state whose window holds what is wanted, checked if there is a load. None if it fails."""
        space, inverse, progress, joint_steps = self.space, self.inverse, Progress(), 0
        assert goal.window is not None
        shrink = self._shrunk if self.may_restart else None
        if len(space) == 0 and not inverse.goes_over_to_factors(np.inf):
            self.cause = f"the preconditioner '{inverse.name}' gives no finite vector"
        elif len(space) == 0:
            start = self.started(goal.window)
        while not self.cause:
            goal, before = replace(goal, gain=self._tuning.gain, is_frugal=True), self.steps
            window = goal.window
            assert window is not None
            extract = partial(selected_pairs, selection=window, tol=goal.tol)
            for state in iterate(space, extract, self.measure, self._preconditioner, goal, start, self.load, shrink):
                self.steps, start = self.steps + 1, state.ritz.start
                self.on_step(state)
                if state.ritz.wanted > self.most:
                    self.cause = f"more than {self.most:.0f} eigenvalues lie below the last that is wanted"
                    break
                if wider := agreed(space.comm, _widened(window, self.work.selection, state.ritz)):
                    goal = replace(goal, window=wider)
                    break
                if state.has_converged and (state.is_complete or self.load is None):
                    if state.is_joint or joint_steps == _MOST_JOINT_STEPS:
                        return state
                    joint_steps += 1
                    continue
                if self._changes_course(agreed(space.comm, progress.steps_to_go(state)), state.ritz.wanted):
                    progress = Progress()
                    break
            else:
                if joint_steps and state.has_converged and (state.is_complete or self.load is None):
                    return state
                # Pairs that seemed to have stalled get another start, for as long as that leads anywhere.
                if self.steps <= before + 1 and not inverse.goes_over_to_factors(np.inf):
                    self.cause = f"the preconditioner '{inverse.name}' adds nothing to the subspace"
        return None

    def _preconditioner(self) -> Preconditioner:
        return self.inverse.preconditioner(is_balanced=self.work.problem is self.inverse.work.factors.problem)

    def _changes_course(self, to_go: float, count: int) -> bool:
        """Whether to go over to factors, or to give up, if it would take so many more steps."""
        limit = self.work.controls.max_it or self._tuning.most_steps
        is_hopeless = self.steps >= limit or (self.work.controls.max_it is None and to_go > 2 * limit)
        if self.inverse.goes_over_to_factors(
            np.inf if is_hopeless else (1 + to_go) / _USUAL_STEPS * columns_for(count)
        ):
            self.steps = min(self.steps, limit - _WITH_FACTORS.most_steps)
            return True
        if is_hopeless:
            self.cause = f"Davidson's method gains too little with '{self.inverse.name}', after {self.steps} steps"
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


def _widened(window: Selection, selection: Selection, ritz: Ritz) -> Selection | None:
    """A window with more eigenvalues, if this one does not hold the disc of the nev nearest the target."""
    if selection.target == window.target:
        return None
    values = ritz.pairs.values[: ritz.wanted]
    room = max(window.distances(values).max(), window.reach) - abs(selection.target - window.target)
    lacking = selection.nev - np.count_nonzero(selection.distances(values) <= (1 + TIE) * room)
    return replace(window, nev=ritz.wanted + int(lacking)) if lacking > 0 else None
