"""The eigenvalues at the low end of a spectrum, by Davidson's method alone. P(σ) itself is never factored.

The window lies about a real centre, so that real data keep a real subspace. It widens until it holds what is wanted.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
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
from .measures import by_sketch
from .restart import block_of, restart, restarted
from .ritz import Ritz, selected_pairs
from .subspace import Subspace
from .window import GUARDS, counted
import os
E=lambda k,d: type(d)(os.environ.get(k,d))

# The start is a block Krylov space of T·P_d, with so many blocks if T is exact, and with so many if it is a cycle.
_BLOCKS = (E("B0",3), E("B1",2))
# A step gains up to this factor on a residual, likewise.
_GAINS = (E("G0",30.), E("G1",10.))
# The subspace restarts at so many columns for each pair, likewise.
_CAPACITIES = (E("C0",6.), E("C1",4.))
# A good multigrid takes about so many steps, and the check so many columns.
_USUAL_STEPS, _FOR_THE_CHECK = 14, 70
# The rate of convergence is that of the later half of the steps, once there are so many.
_SETTLED = 5
# The limits on the steps, unless the user has set one: with factors a good run takes five.
_MOST_STEPS = (30, 300)


def columns_for(count: int) -> float:
    """About how many a good multigrid is applied to for so many eigenvalues."""
    return _USUAL_STEPS * (count + GUARDS) / 2 + _FOR_THE_CHECK


def window_for(selection: Selection) -> Selection:
    """The first window: about the target if that is real, and else about 0, out to it."""
    target = selection.target
    if selection.region is not None:
        return Selection(0j, 1, reach=selection.reach)
    if target.imag == 0:
        return Selection(target, selection.nev, reach=selection.reach)
    return Selection(0j, selection.nev, reach=abs(target) + selection.reach)


def started(space: Subspace, inverse: Approximation, work: Workspace, window: Selection) -> Eigenpairs:
    """Collective. Fill the empty subspace, and return what an extraction may start from.

    The sequence begins with the check's loads, and so answers them on its way.
    """
    P, T, count = space.problem.given, inverse.preconditioner(work), window.nev + GUARDS
    # Two conjugates, or two roots of one λ², share their columns.
    R = gaussian_loads(space, work.controls.seed, max(ceil(count / min(P.degree, 2)), E("W",8)))
    for _ in range(_BLOCKS[not inverse.is_factored]):
        size = len(space)
        space.extend(T.apply(R))
        R = P.products.times(P.degree, np.ascontiguousarray(space.V[:, size:]))
    scale = on_root(space.comm, partial(_scale, space.small, count))
    values = window.target + scale * np.exp(2j * np.pi * (np.arange(count) + 0.5) / count)
    return Eigenpairs(values, np.eye(len(space), count, dtype=complex))


def _scale(small: np.ndarray, count: int) -> float:
    """About the size of the eigenvalue of that rank, from the two outer terms."""
    degree = np.flatnonzero(small.any(axis=(1, 2)))[-1]
    with np.errstate(all="ignore"):
        sizes = np.sort(np.abs(scipy.linalg.eigvals(small[0], small[degree])))
    sizes = sizes[np.isfinite(sizes) & (sizes > 0)][: ceil(count / degree)]
    return float(sizes[-1] ** (1 / degree)) if len(sizes) else 1.0


class Lowest:
    """The iteration on one problem. Every method is collective.

    ``most`` eigenvalues may lie in the window. With ``may_restart`` no coordinates but the last state's stay valid.
    """

    def __init__(
        self, space: Subspace, load: Load | None, inverse: Approximation, work: Workspace, *, most: int, may_restart: bool
    ) -> None:
        self._space, self._load, self._inverse, self._work = space, load, inverse, work
        self._most, self._may_restart = most, may_restart
        self.steps = 0
        # Why it has failed.
        self.cause = ""
        self._earlier: np.ndarray | None = None

    def converged(self, goal: Goal, start: Eigenpairs, on_step: Callable[[State], object] = id) -> State | None:
        """The state whose window holds the wanted eigenvalues, checked if there is a load. None if it fails."""
        work, inverse, space = self._work, self._inverse, self._space
        window, digits = goal.window, list[float]()
        assert window is not None
        while True:
            is_rough, first_step = not inverse.is_factored, self.steps
            now = replace(goal, window=window, gain=_GAINS[is_rough], is_frugal=True)
            extract = partial(selected_pairs, selection=window, tol=goal.tol)
            shrink = self._shrunk if self._may_restart else None
            precondition = partial(inverse.preconditioner, work)
            count = 0
            for state in iterate(space, extract, by_sketch, precondition, now, start, self._load, shrink):
                self.steps, start, ritz = self.steps + 1, state.ritz.start, state.ritz
                on_step(state)
                if E("DBG",0): print(self.steps, len(space), ritz.wanted, ritz.is_from_the_pencil, space.pieces, work.factors.factorization.solves, "%.2f"%_digits_to_go(state), "%.1e %.1e"%(state.assessment.errors[:ritz.wanted].max(), state.estimates.needs.max()), state.load_need, state.estimates.active.sum())
                if ritz.wanted > self._most:
                    self.cause = f"more than {self._most} eigenvalues lie as near {window.target:g} as the wanted ones"
                    return None
                if (wider := agreed(space.comm, _widened(window, work.selection, ritz))) is not None:
                    window, digits = wider, []
                    break
                if state.has_converged and (state.is_complete or self._load is None):
                    return state
                digits, count = (digits if ritz.wanted <= count else []), max(count, ritz.wanted)
                digits.append(_digits_to_go(state))
                steps = agreed(space.comm, _steps_to_go(digits))
                limit = work.controls.max_it or _MOST_STEPS[is_rough]
                is_hopeless = self.steps >= limit or (steps > 3 * limit and len(digits) > 2 * _SETTLED)
                columns = np.inf if is_hopeless else steps / _USUAL_STEPS * columns_for(ritz.wanted)
                if steps and inverse.goes_over_to_factors(columns) or is_hopeless and inverse.goes_over_to_factors(columns):
                    digits = []
                    break
                if is_hopeless:
                    self.cause = f"Davidson's method gains too little with this preconditioner, after {self.steps} steps"
                    return None
            else:
                if self.steps <= first_step + 1 and not inverse.goes_over_to_factors(np.inf):
                    self.cause = "the preconditioner brings nothing new to the subspace"
                    return None

    def _shrunk(self, ritz: Ritz) -> Ritz:
        """After a restart, if the subspace is full. It keeps the last step's vectors too, as conjugate gradients do."""
        space, wanted = self._space, ritz.pairs.take(np.arange(ritz.wanted))
        capacity = _CAPACITIES[not self._inverse.is_factored] * len(ritz.pairs)
        if self._earlier is not None and len(space) > capacity + 10 * space.loads.shape[1]:
            latest = block_of(space, ritz.pairs, ritz.wanted)
            U = restart(space, latest, [self._earlier], [], int(capacity / 2), 2, space.pieces, self._load)
            if self._load is not None:
                self._load.restarted(U)
            start = replace(ritz.start, right=U.conj().T @ padded(ritz.start.right, len(U)), left=None)
            ritz = replace(ritz, pairs=restarted(space, ritz.pairs, U), start=start)
            wanted = restarted(space, wanted, U)
        self._earlier = block_of(space, wanted, ritz.wanted)
        return ritz


def _widened(window: Selection, selection: Selection, ritz: Ritz) -> Selection | None:
    """A window with more eigenvalues, if this one does not hold the disc of the nev nearest the target."""
    if selection.region is not None or selection.target == window.target:
        return None
    values = ritz.pairs.values[: ritz.wanted]
    room = max(window.distances(values).max(), window.reach) - abs(selection.target - window.target)
    lacking = selection.nev - np.count_nonzero(selection.distances(values) <= (1 + TIE) * room)
    return replace(window, nev=ritz.wanted + int(lacking)) if lacking > 0 else None


def _digits_to_go(state: State) -> float:
    """Of the residuals of the wanted pairs, in the mean; or of the load's."""
    needs = np.clip(np.nan_to_num(state.estimates.needs[: state.ritz.wanted], nan=np.inf), 1, 1e16)
    return float(np.log10(needs).mean())


def _steps_to_go(digits: list[float]) -> float:
    """At the rate that has been observed. 0 while that is not known."""
    if len(digits) < _SETTLED or not digits[-1]:
        return 0.0
    half = len(digits) // 2
    rate = (digits[-1 - half] - digits[-1]) / half
    return digits[-1] / rate if rate > 0 else np.inf
