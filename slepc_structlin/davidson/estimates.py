"""Error estimates from the assessments of a growing subspace, and which pairs it should still grow for."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..linear.preconditioner import Preconditioner
from ..pairs.eigenpairs import SAFETY, PerPair
from ..pairs.newton import EPSILON
from ..pairs.pairing import matching
from ..parallel.product import GAIN_PER_PIECE
from ..problem.selection import Selection
from .assessment import SECOND_ORDER_MARGIN, Assessment
from .ritz import Ritz
from .window import window_radius
from .zero import zero_modes

# No expansion takes an error below this many times the rounding.
_WITHIN_NOISE = 3
# With a left vector this much worse than the right one the error falls slowly, and tol itself is the aim.
_ONE_SIDED = 1e4
# Once the changes shrink by less than this, the preconditioner has nothing more to give.
_STALLED = 0.7
# An expansion shows the whole error if the next eigenvalue is this share of the distance to the shift away. In the
# tightest crowd tried it showed a hundredth.
WIDE_GAP, _MOST_SLUGGISH = 0.01, 100
# The first expansion mostly takes out far modes. It takes a second to show what a rough left vector leaves, or
# the part of a neighbour within this share.
_CLOSE = 0.05
# A guard's error may be this share of its distance from the window.
_GUARD_ERROR = 0.01
# An eigenvalue below this share of the window's radius, as near a cut-off, needs no more digits than one of that size.
_SMALL = 1e-3
# Products get more pieces if their rounding could move an eigenvalue by this share of what is allowed.
TOLERABLE_NOISE = 0.1
# Three pieces leave the products more accurate than the vectors that they multiply.
_MOST_PIECES = 3


@dataclass(frozen=True)
class Goal:
    """Each wanted pair is to have a backward error of tol, and an eigenvalue right to ``aim`` times tol, relatively."""

    tol: float
    aim: float
    tolerable_noise: float = TOLERABLE_NOISE
    # The selection whose window the guards surround, if there are any.
    window: Selection | None = None
    # Whether an expansion takes only the principal parts of the residuals. Its change may not show the whole error.
    is_frugal: bool = False
    # No such expansion gains more than this, so a residual that is further from its goal counts no more.
    gain: float = 1e3
    # Whether like problems follow on the same subspace, so that an expansion now can save one then.
    looks_ahead: bool = False
    # Whether a refinement follows, to which accurate products and the telling of zero from soft modes are left.
    is_rough: bool = False
    # Whether the pairs must meet tol together too. That needs a sketch.
    is_joint: bool = False
    # What an earlier iteration has shown of the truncation of each pair.
    known: np.ndarray | float = np.inf

    def allowed(self, ritz: Ritz) -> np.ndarray:
        """The error that each eigenvalue may have."""
        values, wanted = ritz.pairs.values, ritz.wanted
        if self.window is None:
            return self.tol * np.abs(values)
        allowed = self.tol * np.maximum(np.abs(values), _SMALL * window_radius(self.window, values))
        distances = self.window.distances(values)
        allowed[wanted:] = np.maximum(allowed[wanted:], _GUARD_ERROR * (distances[wanted:] - distances[wanted - 1]))
        return allowed


@dataclass(frozen=True)
class Estimates(PerPair):
    """How far each pair has come."""

    # The error that is due to the subspace.
    truncation: np.ndarray
    # Of the eigenvalue, under the last expansion for its sake; inf if there was none.
    change: np.ndarray
    # By what factor the residual must still shrink. Up to 1 it has met the goal.
    needs: np.ndarray
    # Whether expansions have ceased to help, and whether the next one is for its sake.
    stalled: np.ndarray
    active: np.ndarray
    # Whether it is zero, as far as the rounding of the matrices lets one tell.
    is_zero: np.ndarray


@dataclass(frozen=True)
class State:
    """One step of the iteration. ``pieces`` is the least number that its products needed."""

    ritz: Ritz
    assessment: Assessment
    estimates: Estimates
    pieces: int
    # Whether a check has shown that the subspace lacks no wanted eigenvalue.
    is_complete: bool = False
    # False while the pairs have a `joint_shortfall`.
    is_joint: bool = True

    @property
    def has_converged(self) -> bool:
        return bool((self.estimates.needs[: self.ritz.wanted] <= 1).all())


def judged(
    goal: Goal, ritz: Ritz, now: Assessment, pieces: int, last: State | None, T: Preconditioner | None
) -> tuple[Estimates, int]:
    """The estimates, and into how many pieces the products must be cut. These have had ``pieces``.

    Unless this is the first state, T has expanded the subspace since the ``last`` one.
    """
    is_wanted, is_zero = np.arange(len(now.pairs)) < ritz.wanted, np.zeros(len(now.pairs), dtype=bool)
    is_zero[is_wanted] = zero_modes(now, ritz.wanted, ritz.others)
    if last is None or T is None:
        truncation, change = first_truncation(now, ritz.discrepancy, goal.known), np.full(len(is_zero), np.inf)
        stalled = np.zeros_like(is_zero)
    else:
        # P(σ)⁻¹ hardly tells an eigenvalue from a near neighbour, so there an expansion shows little of the error.
        crowding = WIDE_GAP * T.shift.reach(now.pairs.values) / np.maximum(ritz.gaps, np.finfo(float).tiny ** 0.5)
        crowding[is_zero] = 0
        is_hidden = ((crowding > WIDE_GAP / _CLOSE) | (is_one_sided(now) & ~is_zero)) & (not goal.is_frugal)
        truncation, change, stalled = _after_expansion(now, last, crowding.clip(1, _MOST_SLUGGISH), is_hidden)

    # From a rough start, guards sink slowly for a while. They are what brings the lower modes in.
    allowed, stalled = goal.allowed(ritz), stalled & (is_wanted | (not goal.is_rough))
    # Where the second order gains nothing, a pair that is within tol to first order is not worth a first solve.
    is_slow = is_one_sided(now) | (np.isinf(change) & (now.second_order >= now.right_bound))
    likely = np.minimum(truncation, now.second_order / SECOND_ORDER_MARGIN)
    noise = _WITHIN_NOISE * (now.noise + np.where(is_zero, now.resolution + now.step, 0))
    with np.errstate(all="ignore"):
        excess = np.fmin(likely / (np.where(is_slow, 1, goal.aim) * allowed), truncation / noise)
    needs, residual_needs = (
        np.sqrt(np.where(np.isnan(excess), 1, excess)),
        np.where(is_wanted, now.errors / goal.tol, 0),
    )
    active = ((needs > 1) & ~stalled) | (residual_needs > 1)
    estimates = Estimates(truncation, change, np.maximum(needs, residual_needs), stalled, active, is_zero)

    # No piece takes away the rounding outside the products. A zero mode has no digits to win, but plain products
    # would hide a soft mode among them.
    plain = now.product_noise / GAIN_PER_PIECE ** (pieces - 1)
    counts = is_wanted & ~is_zero & (plain + now.product_noise >= now.noise)
    is_enough = [
        (plain * GAIN_PER_PIECE**k <= goal.tolerable_noise * allowed)[counts].all() for k in range(_MOST_PIECES - 1)
    ]
    pieces = 1 + max([*is_enough, True].index(True), int(is_zero.any()))
    return estimates.take(ritz.originals), pieces


def first_truncation(
    now: Assessment, discrepancy: np.ndarray | float, known: np.ndarray | float = np.inf
) -> np.ndarray:
    """Before any expansion. Where the left vector is rough, a value that lies ``discrepancy`` away may be better."""
    bound = np.where(now.second_order < now.right_bound, now.second_order, np.maximum(now.right_bound, discrepancy))
    return np.maximum(np.minimum(bound, known), _far_from_normal(now))


def _far_from_normal(now: Assessment) -> np.ndarray:
    """The error where nothing bounds the second order, and else 0. Expansions can then stall at a wrong value."""
    bound = np.maximum(now.right_bound, now.left_bound)
    return np.where(np.isinf(now.second_order) & (bound > SAFETY * now.resolution), bound, 0)


def _after_expansion(
    now: Assessment, last: State, sluggishness: np.ndarray, is_hidden: np.ndarray
) -> tuple[np.ndarray, ...]:
    """The truncation, the change and the stalls. The change under a pair's own expansion is the error that it had."""
    values, earlier = now.pairs.values, last.assessment.pairs.values
    places = matching(values, earlier)
    is_known, before = places >= 0, last.estimates.take(places)
    moved = np.where(is_known, np.abs(values - earlier[places]), np.inf)
    # In a crowd a change that happens to be lost in the noise shows no more than the noise does.
    with np.errstate(invalid="ignore"):
        change = moved + np.where(sluggishness > 1, np.maximum(moved, now.noise) * (sluggishness - 1), 0)
    stalled = is_known & np.where(before.active, change > _STALLED * before.change, before.stalled)
    is_shown = before.active & ~(is_hidden & np.isinf(before.change))
    bound = np.where(is_shown, change + np.where(stalled, before.change, 0), before.truncation + moved)
    truncation = np.maximum(np.minimum(bound, now.second_order), _far_from_normal(now))
    return truncation, np.where(before.active | ~is_known, change, before.change), stalled


def error_estimates(now: Assessment, truncation: np.ndarray) -> np.ndarray:
    """The distance of each eigenvalue from the true one: what the residual shows, what it cannot, and rounding."""
    with np.errstate(invalid="ignore"):
        estimates = now.step + truncation + np.maximum(now.noise, EPSILON * np.abs(now.pairs.values))
    return np.where(np.isnan(estimates), np.inf, estimates)


def is_one_sided(now: Assessment) -> np.ndarray:
    """Which pairs have a left vector far worse than their right one."""
    return now.left_bound > _ONE_SIDED * now.right_bound
