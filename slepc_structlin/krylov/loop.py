"""The search at one shift: runs of the EPS, each followed by the check, until nothing wanted is missing.

All of this runs on the leading rank, on coordinate vectors.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
import scipy.linalg

from ..algebra.decompositions import stable_svd
from ..linear.shift import Move
from ..pairs.dense import padded
from ..parallel.bindings import COMPLEX_BUILD
from ..problem.controls import RISKS
from ..problem.selection import TIE
from . import opening
from .arnoldi import BlockArnoldi
from .completeness import Check, Effort, check
from .complex_schur import run_complex
from .eps import run_eps
from .found import Ending
from .operator import Operator
from .run import Budget, Outcome, Run, Verdict, subspace_size
from .schur import KrylovSchur, PartialSchur, ritz_values

# The first check may take this many steps, or three times ncv, which bounds its memory. Later and thorough ones may
# take some times more, before they settle for a smaller disc.
_CHECK_STEPS, _LONGER = 100, 3
# Known eigenvectors that are independent by less than this belong to one Jordan chain. The check finds the rest of it.
_INDEPENDENT = 1e-4
# A Ritz value with this relative residual is an eigenvalue, as far as the tolerance can tell.
_PROOF = 1e-8
# So many copies of an eigenvalue are a large cluster. From afar each takes a dozen steps, and from nearby one or two.
LARGE_CLUSTER = 16


@dataclass(frozen=True)
class RitzPairs:
    """`Found`, with the vectors still as coordinates."""

    thetas: np.ndarray
    values: np.ndarray
    vectors: np.ndarray
    errors: np.ndarray
    others: np.ndarray
    ending: Ending
    checked_radius: float | None


def search_at_shift(
    operator: Operator, start: np.ndarray, budget: Budget, *, is_known: bool, may_move: bool
) -> RitzPairs | Move:
    """The wanted Ritz pairs, or else a better shift. With ``is_known``, the columns of ``start`` are eigenvectors.

    Invariant: S·Z = Z·T + R for the locked vectors Z, with R within the tolerance, and ``rest`` is a Krylov
    decomposition of S without them. Each round locks more, or is the last.
    """
    locked, count, round_ = PartialSchur(operator), operator.work.selection.nev, 0
    may_open = not is_known and opening.suits(operator.work, operator.shift, budget)
    checked = _by_blocks(locked, budget, may_move) if may_open else None
    if isinstance(checked, Move):
        return checked
    while True:
        round_, before, has_all = round_ + 1, len(locked), False
        if checked is None:
            if round_ == 1 and is_known and _lock_if_invariant(locked, start):
                rest, verdict = KrylovSchur.empty(), Verdict(len(locked), Ending.CONVERGED)
            else:
                rest, verdict = _run_and_lock(locked, budget, count, start, may_move and round_ == 1)
            if verdict.move is not None and verdict.ending is Ending.BAD_SHIFT:
                return verdict.move
            if verdict.ending is Ending.STOPPED or verdict.ending is Ending.CRAWLING:
                return _ritz_pairs(locked, Check.skipped(rest), verdict.ending)
            if verdict.ending is Ending.CRAMPED:
                budget.is_hard, count = True, max(count - verdict.converged, 1)
                start = rest.V[:, :count]
                continue
            checked, has_all = _after_a_run(locked, rest, verdict, budget, before, is_first=round_ == 1)

        count = max(_missing(locked), checked.unfinished.shape[1])
        if has_all or (count == 0 and (budget.is_spent or not checked.should_go_on)):
            return _ritz_pairs(locked, checked, Ending.EXHAUSTED if _missing(locked) else Ending.CONVERGED)
        is_blocked = _last_worth_refining(locked.operator, locked.thetas, checked) is not None
        if budget.is_spent or is_blocked or (round_ > 1 and len(locked) == before):
            return _ritz_pairs(locked, checked, Ending.OUT_OF_ITERATIONS)
        start = padded(checked.unfinished, operator.length) if checked.unfinished.size else operator.fresh_start(round_)
        start, count, checked = locked.deflated(start), count or (operator.work.selection.nev + 1) // 2, None


def _by_blocks(locked: PartialSchur, budget: Budget, may_move: bool) -> Check | Move | None:
    """The first round, from the opening to the check. If it finishes nothing, the EPS must begin again alone."""
    G, steps = opening.first_vectors(locked.operator), opening.FIRST_STEPS
    arnoldi = BlockArnoldi(locked, _outcome(Run(locked, budget, steps - 1, steps, False, is_brief=True), G[:, :1])[0])
    arnoldi.follow(padded(G, locked.operator.length), held=1)
    if (rough := opening.roughly_converged(arnoldi, may_move)) is not True:
        return rough or None
    checked = _checked(arnoldi, budget, locked.operator.work.controls.risk)
    if len(locked) or not checked.should_go_on:
        return checked
    budget.checks = 0
    return None


def _after_a_run(
    locked: PartialSchur, rest: KrylovSchur, verdict: Verdict, budget: Budget, before: int, *, is_first: bool
) -> tuple[Check, bool]:
    """The check, if one is due, and whether all finite eigenvalues are locked. So many were ``before`` the run."""
    operator = locked.operator
    is_finite = np.abs(operator.shift.points(locked.thetas[before:])) < operator.shift.chart.horizon
    ran_out = verdict.ending is Ending.EXHAUSTED or not is_finite.all()
    has_all = len(locked) >= operator.degree * operator.work.P.n or (not is_first and ran_out and not is_finite.any())
    # A Krylov space that runs out has met only one copy of each eigenvalue, so then there is a check in any case.
    risk = operator.work.controls.risk or (RISKS[None] if ran_out else None)
    is_due = verdict.ending is Ending.NEARLY_CONVERGED or (risk is not None and (has_all or not _missing(locked)))
    return _checked(BlockArnoldi(locked, rest), budget, risk) if is_due else Check.skipped(rest), has_all


def _missing(locked: PartialSchur) -> int:
    """How many of the nev are not locked yet. Within a radius, it is for the check to say if there are more."""
    selection, shift = locked.operator.work.selection, locked.operator.shift
    return max(selection.nev - len(selection.order(shift.eigenvalues(locked.thetas))), 0) * np.isinf(selection.radius)


def _last_worth_refining(operator: Operator, thetas: np.ndarray, checked: Check) -> int | None:
    """If an impatient search of a disc has not got past a large cluster, the count that ends with a sample of it."""
    selection, shift = operator.work.selection, operator.shift
    if not operator.work.controls.is_impatient or selection.region is None:
        return None
    values = shift.eigenvalues(thetas)
    values = values[selection.chosen(values)]
    widths = TIE * np.maximum(np.abs(values), shift.reach(values))
    is_large = (np.abs(values - values[:, None]) <= widths).sum(axis=0) >= LARGE_CLUSTER
    places = np.flatnonzero(is_large & (shift.chart.distances(values) + 2 * widths >= (checked.radius or 0.0)))
    return int(places[:LARGE_CLUSTER][-1]) + 1 if len(places) else None


def _run_and_lock(
    locked: PartialSchur, budget: Budget, count: int, start: np.ndarray, may_move: bool
) -> tuple[KrylovSchur, Verdict]:
    """One run for ``count`` more eigenvalues, from the sum of the columns of ``start``."""
    if COMPLEX_BUILD and locked.operator.dtype is float:  # this EPS restarts on complex Schur vectors
        locked.operator.go_complex()
    start = start.sum(axis=1, keepdims=True)
    start = start if locked.operator.dtype is complex else start.real + start.imag
    start = locked.compress(start) if budget.steps else start
    ncv = budget.roomy_ncv if budget.is_hard else min(budget.ncv, subspace_size(count)) if len(locked) else budget.ncv
    found, verdict = _outcome(Run(locked, budget, min(count, ncv - 1), ncv, may_move), start)
    k = 0 if verdict.ending is Ending.NEARLY_CONVERGED else verdict.converged
    locked.lock(found.V[:, :k], found.T[:k, :k], found.u @ found.b[:, :k])
    return found.after(k), verdict


def _outcome(run: Run, start: np.ndarray) -> Outcome:
    return (run_complex if run.operator.dtype is complex and not COMPLEX_BUILD else run_eps)(run, start)


def _lock_if_invariant(locked: PartialSchur, vectors: np.ndarray) -> bool:
    """Lock the span of eigenvectors that another method has found, if one block solve confirms them."""
    vectors = vectors / np.linalg.norm(vectors, axis=0)
    if locked.operator.dtype is float:
        vectors = np.hstack([vectors.real, vectors.imag])
    Z, sizes, _ = stable_svd(vectors)
    images = locked.operator.apply(Z := Z[:, sizes > _INDEPENDENT])
    Z = padded(Z, len(images))
    T, U = scipy.linalg.schur(Z.conj().T @ images)
    residuals = images @ U - Z @ U @ T
    if ritz_values(T, residuals)[1].max() > TIE / 10:
        return False
    locked.lock(Z @ U, T, residuals)
    return True


def _checked(arnoldi: BlockArnoldi, budget: Budget, risk: float | None) -> Check:
    """Run the check, and tell the user's monitor of what it locks."""
    locked = arnoldi.locked
    operator, before = locked.operator, len(locked)
    selection, controls = operator.work.selection, operator.work.controls
    if risk is not None:
        operator.report("checking that no eigenvalue is missing")
    steps = max(_CHECK_STEPS, 3 * budget.ncv) * (_LONGER if controls.thorough or budget.checks else 1)
    checked = check(arnoldi, Effort(risk, steps, budget.draws, not (budget.checks and budget.draws)))
    if budget.checks and not checked.should_go_on:
        # The first suspects have come to nothing. Far from normality a Ritz value can look better than it is.
        checked = replace(checked, unfinished=checked.unfinished[:, checked.errors[checked.is_wanted] <= _PROOF])
    budget.checks, budget.draws = budget.checks + 1, checked.draws
    if len(locked) > before:
        values = operator.shift.eigenvalues(np.append(locked.thetas, checked.thetas))
        errors = np.append(ritz_values(locked.T, locked.R)[1], checked.errors)
        order = selection.order(values)
        order = order[np.argsort(order >= len(locked), kind="stable")]
        operator.monitor(budget.iterations, int((order < len(locked)).sum()), values[order], errors[order])
    return checked


def _ritz_pairs(locked: PartialSchur, checked: Check, ending: Ending) -> RitzPairs:
    selection, shift = locked.operator.work.selection, locked.operator.shift
    thetas, vectors, errors = locked.eigenpairs()
    values = shift.eigenvalues(thetas)
    chosen = selection.chosen(values)[: _last_worth_refining(locked.operator, thetas, checked)]
    with np.errstate(all="ignore"):  # θ or t may be 0
        errors = errors * shift.gamma / np.abs(thetas) * (np.abs(values) ** 2 if shift.chart.is_reversed else 1)
    unconverged = shift.eigenvalues(checked.thetas[shift.are_meaningful(checked.thetas, checked.errors)])
    others = np.append(np.delete(values, chosen), unconverged)
    return RitzPairs(thetas[chosen], values[chosen], vectors[:, chosen], errors[chosen], others, ending, checked.radius)
