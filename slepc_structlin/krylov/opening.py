"""The opening of a search: a few steps of the EPS, and then block steps until the wanted eigenvalues are rough.

A few right-hand sides cost MUMPS little more than one. The block starts as the check's Gaussian vectors, so the check
is done when the eigenvalues are. The opening does not restart, and leaves a hard search to the EPS.
"""

from __future__ import annotations

import numpy as np

from ..linear.shift import Move, Shift
from ..linear.workspace import Workspace
from ..parallel.bindings import COMPLEX_BUILD
from .arnoldi import BlockArnoldi
from .completeness import FASTEST, gaussian_width
from .operator import Operator
from .run import CREDIBLE, Budget, proposed_move

# The EPS hands over after so many steps.
FIRST_STEPS = 6
# Below this order, or for fewer eigenvalues, the work on a longer basis costs more than the solves that it saves.
_LEAST_ORDER, _LEAST_COUNT = 4000, 8
# For more eigenvalues than this, so does the dense work without restarts.
_MOST_COUNT = 300
# The opening does the work of about so many iterations.
_ITERATIONS = 4
# A block gets one more vector from each of these counts of eigenvalues on, since they then set the number of steps.
_WIDER_FROM = (30, 100, 200)
# The wanted eigenvalues are rough, as a rule, after so many vectors for each and so many block steps. A search that
# needs more than the second pair is a hard one.
_USUAL, _MOST = (2.1, 8), (3, 30)
# The Ritz values are next looked at when their residuals may have come down to this.
_NEARLY_DONE = 1e-8


def suits(work: Workspace, shift: Shift, budget: Budget) -> bool:
    """Whether blocks pay, and the user has left the start, the size of the basis and the end to us."""
    selection, controls = work.selection, work.controls
    may_grow = controls.ncv is None or controls.may_raise_ncv or selection.region is not None
    is_cold = controls.initial is None or work.transposed  # right vectors are only a guess at the left ones
    is_free = may_grow and is_cold and controls.stop is None and budget.iterations + _ITERATIONS <= budget.max_it
    pays = work.P.n >= _LEAST_ORDER and _LEAST_COUNT <= selection.nev <= _MOST_COUNT
    # A shift that has stepped aside is beside a cluster, and will as a rule move again.
    is_plain = selection.key is None and shift.sigma == shift.chart.target
    return is_free and pays and is_plain and work.factors.factorization.takes_blocks


def first_vectors(operator: Operator) -> np.ndarray:
    """The Gaussian block. The EPS starts from its first column."""
    nev = operator.work.selection.nev
    width = gaussian_width(operator, 1 + int(np.searchsorted(_WIDER_FROM, nev, side="right")))
    width += width % 2 * (COMPLEX_BUILD and operator.dtype is float)  # two real right-hand sides travel as one
    operator.reserve(2 * int(np.dot(_MOST, (nev, width))))
    return operator.gaussian(0, width)


def roughly_converged(arnoldi: BlockArnoldi, may_move: bool) -> bool | Move:
    """Take block steps until the wanted Ritz values are credible, or show a better shift. False for a hard search."""
    operator = arnoldi.locked.operator
    selection, shift = operator.work.selection, operator.shift
    width, wanted, digits = arnoldi.c.shape[1], selection.nev if selection.region is None else 0, 0.0
    while arnoldi.size < (most := np.dot(_MOST, (wanted, width))):
        goal = min(max(np.dot(_USUAL, (wanted, width)), arnoldi.size + digits / FASTEST), most)
        while arnoldi.size < goal and arnoldi.pending == width:
            arnoldi.step(np.ones(width, dtype=bool))
        thetas = arnoldi.ritz_pairs()[0]
        values = shift.eigenvalues(thetas)
        chosen, order = selection.chosen(values), np.lexsort((-np.abs(thetas), selection.keys(values)))
        wanted, worst = len(chosen), arnoldi.errors()[chosen].max(initial=0.0)
        if may_move and (move := proposed_move(operator, thetas[order], min(selection.nev, wanted + 1))):
            return move
        # A space that runs out, and copies of the target, which stall, are for a run to tell.
        distances = shift.chart.distances(values[chosen])
        is_odd = wanted and (distances.max() >= shift.chart.horizon or shift.is_at_the_target(distances.max()))
        if arnoldi.pending < width or is_odd or not np.isfinite(worst):
            return False
        if worst <= CREDIBLE:
            return True
        digits = np.log10(worst / _NEARLY_DONE)
    return False
