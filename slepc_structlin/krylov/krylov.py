"""The Krylov method: choose a shift, search there, and move it if the search says so."""

from __future__ import annotations

from functools import partial

import numpy as np

from ..linear.shift import Move, Shift, choose_shift
from ..linear.workspace import Workspace
from ..pairs.eigenpairs import Eigenpairs
from ..parallel import tall
from ..parallel.bindings import COMPLEX_BUILD
from ..parallel.collective import agreed
from ..parallel.leader import led
from . import opening
from .found import Ending, Found
from .loop import RitzPairs, search_at_shift
from .operator import Operator
from .run import Budget, subspace_size
from .schur import RealSchurFailure

# A singular target needs a second shift, a cluster there a third, and a poor γ one more.
_MOST_SHIFTS = 4
# Discs at a crowd take about a thousand steps and ten factorizations. A search that needs a tenth of that for one digit
# will cost more.
_STEPS_PER_DIGIT = 100
# A solve is bound by memory, so that its flops are this many times dearer than a factorization's.
_SPARSE = 10


def krylov_search(work: Workspace, shift: Shift | None = None, known: Found | None = None) -> Found:
    """Collective. Approximations of the wanted eigenpairs.

    A ``shift`` that is given alone stays. Pairs that are ``known`` at that shift are only checked, if a solve confirms
    them. If not, the search starts from them.
    """
    selection, controls = work.selection, work.controls
    moves = _MOST_SHIFTS - 1 if shift is None or known is not None else 0
    is_impatient = controls.is_impatient and shift is None and selection.region is None
    shift = shift or choose_shift(work)  # this also refuses a singular constant
    if shift.chart.degree == 0:
        nothing = np.zeros(0, dtype=complex)
        pairs = Eigenpairs(nothing, np.zeros((work.P.layout.local_size, 0), complex), error_estimates=nothing.real)
        return Found(pairs, nothing, Ending.EXHAUSTED, 0, shift, np.inf)
    ncv = controls.ncv or subspace_size(selection.nev)
    budget = Budget(ncv, controls.max_it or max(100, 2 * shift.chart.degree * work.P.n // ncv))  # SLEPc's default
    if is_impatient and (solver := work.factors.factorization).is_direct:
        flops = solver.factor_flops / solver.factorizations, _SPARSE * solver.solve_flops / solver.solves
        budget.patience = _STEPS_PER_DIGIT + flops[0] / max(flops[1], 1)

    def operator_at(shift: Shift) -> Operator:
        """Blocks of real data stay real in a complex build too, at a quarter of the flops."""
        by_blocks = known is None and agreed(work.comm, opening.suits(work, shift, budget))
        return Operator(work, shift, in_complex=COMPLEX_BUILD and not by_blocks)

    operator = operator_at(shift)
    while True:
        start = _first_vector(operator) if known is None else _known_vectors(operator, known.pairs)
        try:
            ritz, budget = led(work.comm, operator, partial(_lead, start, budget, known is not None, moves > 0))
        except RealSchurFailure:
            operator = Operator(work, operator.shift, in_complex=True)
            continue
        if isinstance(ritz, Move):
            operator, moves = operator_at(choose_shift(work, ritz)), moves - 1
            continue
        X = operator.eigenvectors(ritz.thetas, ritz.vectors).astype(complex, copy=False)
        pairs = Eigenpairs(ritz.values, X, error_estimates=ritz.errors)
        iterations = budget.iterations + (0 if known is None else known.iterations - 1)
        return Found(pairs, ritz.others, ritz.ending, iterations, operator.shift, ritz.checked_radius)


def _lead(
    start: np.ndarray, budget: Budget, is_known: bool, may_move: bool, operator: Operator
) -> tuple[RitzPairs | Move, Budget]:
    """The other ranks need the budget back too, for a search at the next shift."""
    return search_at_shift(operator, start, budget, is_known=is_known, may_move=may_move), budget


def _first_vector(operator: Operator) -> np.ndarray:
    work, shift = operator.work, operator.shift
    if work.controls.initial is not None:
        x = np.column_stack([work.controls.initial]).sum(axis=1, keepdims=True) / shift.diagonal
        x = x if operator.dtype is complex else x.real + x.imag
        if 0 < tall.norm(work.comm, x) < np.inf:
            return operator.start(x)
    return operator.start(shift.start)


def _known_vectors(operator: Operator, pairs: Eigenpairs) -> np.ndarray:
    return operator.linearized(operator.shift.thetas(operator.shift.chart.eigenvalues(pairs.values)), pairs.right)
