"""The search for the lowest modes, and when to prefer it to SLEPc's EPS."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..davidson.estimates import Goal, error_estimates
from ..davidson.load import Load, sketch
from ..davidson.lowest import Lowest, columns_for, started, window_for
from ..davidson.subspace import Subspace
from ..krylov.found import Ending, Found
from ..linear.approximation import Approximation
from ..linear.workspace import Workspace
from ..pairs.eigenpairs import Eigenpairs
from ..parallel.collective import agreed


def davidson_search(work: Workspace) -> Found:
    """Collective."""
    problem, controls, window = work.problem, work.controls, window_for(work.selection)
    inverse = Approximation(work, window.target.real, columns_for(window.nev))
    work.report("iterating")
    space = Subspace(problem, inverse.shift.diagonal, is_real=problem.terms.matrices.is_real, parities=inverse.parities if problem.structure.star == "T" else {})
    load = None if controls.risk is None else Load(space, controls.risk, controls.seed, is_narrow=not inverse.is_factored)
    if load is None:
        sketch(space, controls.seed)
    space.reserve(20 * (window.nev + 8))
    start = started(space, inverse, work, window)
    lowest = Lowest(space, load, inverse, work, most=400, may_restart=True)
    state = lowest.converged(Goal(controls.tol, 0.1, window=window, is_rough=True), start)
    if state is None:
        raise inverse.failure(lowest.cause)
    ritz, selection = state.ritz, work.selection
    values = ritz.pairs.values
    chosen = agreed(work.comm, selection.chosen(values[: ritz.wanted]))
    C, Z = ritz.pairs.take(chosen).vectors
    left = space.left_vectors(Z) if (ritz.mirrors < 0).any() or selection.target != window.target else None
    errors = (state.estimates.truncation + state.assessment.noise)[chosen]
    pairs = Eigenpairs(values[chosen], space.right_vectors(C), left, error_estimates=errors)
    radius = None if load is None else load.radius - abs(selection.target - window.target)
    return Found(pairs, np.delete(values, chosen), Ending.CONVERGED, lowest.steps, inverse.shift, radius, inverse, state.pieces)
