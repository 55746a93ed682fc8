"""The search for the lowest modes by Davidson's method."""

from __future__ import annotations

from functools import partial

import numpy as np

from ..davidson.estimates import Goal, State
from ..davidson.load import Load, sketch
from ..davidson.lowest import Lowest, columns_for
from ..davidson.measures import by_sketch
from ..davidson.subspace import Subspace
from ..davidson.window import GUARDS
from ..krylov.found import Ending, Found
from ..linear.approximation import Approximation
from ..linear.workspace import Workspace
from ..pairs.eigenpairs import Eigenpairs
from ..parallel.collective import agreed, largest
from ..parallel.memory import memory_per_rank
from ..problem.selection import Selection

# The eigenvalues are to be right to this share of tol, so that their estimates are within tol.
AIM = 0.1
# Beyond so many eigenvalues in the window, the dense projected problem takes seconds at each step.
MOST = 400
# What a row of the subspace, of the residuals and of the vectors takes for each pair at the peak.
_BYTES_PER_PAIR = 200
# Room is reserved for so many columns for each pair. It takes no memory until it is used.
_ROOM = 16


def window_for(selection: Selection) -> Selection:
    """The first window: about the target if that is real, and else about 0 and out to it."""
    if selection.target.imag == 0:
        return Selection(selection.target, selection.nev, reach=selection.reach)
    return Selection(0j, selection.nev, reach=abs(selection.target))


def davidson_search(work: Workspace, most: float) -> Found | None:
    """Collective. The pairs are in the balanced units of their ``inverse``. ``most`` eigenvalues may lie in the window.

    If it fails, that is None where the EPS can take over, and else a `ConvergenceError`.
    """
    selection, controls, window = work.selection, work.controls, window_for(work.selection)
    inverse, may_decline = Approximation(work, window.target.real), controls.method == "auto"
    if may_decline and not inverse.may_be_definite:
        return None
    work, problem = inverse.work.balanced, inverse.work.balanced.problem
    inverse.choose(columns_for(window.nev))
    room = -largest(work.comm, -memory_per_rank(work.comm) / max(work.P.layout.local_size, 1))
    most = min(most, MOST, float(room) / _BYTES_PER_PAIR)
    if may_decline and window.nev > most and not inverse.is_last_resort:
        return None
    parities = inverse.parities if problem.structure.star == "T" else {}
    space = Subspace(problem, inverse.shift.diagonal, is_real=problem.terms.matrices.is_real, parities=parities)
    space.reserve(_ROOM * (window.nev + GUARDS))
    load = None if controls.risk is None else Load(space, controls.risk, controls.seed)
    if load is None:
        sketch(space, controls.seed)
    measure = partial(by_sketch, holds_left=controls.left)
    lowest = Lowest(space, load, inverse, work, measure, most, on_step=partial(_report, work))
    state = lowest.converged(
        Goal(controls.tol, AIM, window=window, is_rough=True, is_joint=True), lowest.started(window)
    )
    if state is None:
        if may_decline and not inverse.is_last_resort:
            return None
        raise inverse.failure(lowest.cause)

    values = state.ritz.pairs.values
    choose = selection.chosen if selection.region is None else selection.order
    chosen = agreed(work.comm, choose(values[: state.ritz.wanted]))
    C, Z = state.ritz.pairs.take(chosen).vectors
    errors = (state.estimates.truncation + state.assessment.noise)[chosen]
    pairs = Eigenpairs(values[chosen], space.right_vectors(C), space.left_vectors(Z), error_estimates=errors)
    radius = None if load is None else load.radius - abs(selection.target - window.target)
    others = np.delete(values, chosen)
    return Found(pairs, others, Ending.CONVERGED, lowest.steps, inverse.shift, radius, inverse, state.pieces)


def _report(work: Workspace, state: State) -> None:
    wanted = state.ritz.wanted
    if state.has_converged and work.controls.risk is not None:
        work.report("checking that no eigenvalue is missing")
    else:
        work.report(f"{np.count_nonzero(state.estimates.needs[:wanted] <= 1)} of {wanted} converged")
