"""The check that a disc about the target holds no eigenvalue but those found. It needs no further factorization.

Let S be the deflated operator and G a few Gaussian vectors. The search's Krylov space is extended by G, so that

    S·V = V·H + U·F,    G = V·c + U·p,    with [V, U] orthonormal.

If θ is an eigenvalue of S with the unit left vector w, then w^H·G = w^H·U·ρ(θ), where ρ(θ) = F·(θ − H)⁻¹·c + p. So
‖w^H·G‖ ≤ ‖ρ(θ)‖. But w^H·G is a standard Gaussian vector, whatever S is, and is shorter than some length with a known
small chance. Once ‖ρ‖ is below that length all over the disc, that is the chance that a given eigenvalue in it went
unseen. With no Ritz value in the disc ρ is analytic there, and it is enough to look at the circle.

A few right-hand sides cost little more than one. So the last steps of the search ride in the same block solves, and
each Ritz pair that converges on the way is deflated: its pole leaves ρ.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import gammaincinv

from ..pairs.pairing import close, matching
from ..problem.selection import TIE
from .arnoldi import BlockArnoldi
from .operator import Operator
from .run import CREDIBLE, steps_per_test
from .schur import KrylovSchur, PartialSchur, ritz_values
from .tolerance import tolerances

# Points on the circle, besides the one nearest each Ritz value, where ρ has its peaks.
_ANGLES = np.linspace(0, 2 * np.pi, 32, endpoint=False)
# A pending vector gets the next step if it holds at least this share of the largest residual.
_WORTH_A_STEP = 0.1
# A disc that must not reach a Ritz value ends at this share of the way to it.
_SHORT_OF_IT = 0.95
# If the steps run out, these shares of the radius are tried in turn.
_RETREATS = (1 - 2 * TIE, 1 - 1e-4, 1 - 1e-3, 0.99, 0.97, 0.9, 0.7, 0.5, 0.2)
# Once it has passed, so many bisections look for a wider disc, which leaves room for the drift of the eigenvalues.
_BISECTIONS = 5
# So many further Ritz values, this close to the last wanted one relative to the radius, are copies that rounding has
# scattered, as it does a null space.
_MANY, _CLUSTER = 8, 1e-3
# A Ritz value lies within this many times its residual of the eigenvalue that it converges to, as a rule.
_DRIFT = 10
# One with a relative residual below this was in the space already, and owes nothing to the Gaussian vectors.
_SEEN = 0.05
# The Ritz values are looked at after at most so many block steps, or this share of the basis if that is more.
_LONGEST_STRIDE, _STRIDE_SHARE = 4, 1 / 6
# A residual gains at most about so many digits for each vector, and this factor more than since the last look.
FASTEST, _SPEEDUP = 0.3, 1.1
# Across a wide gap it gains far more, which a small basis shows. So that grows by this share at most, on trust.
_MOST_GROWTH = 1 / 3
# Beside a pole ρ may be of any size, which foretells no more steps than so many digits do.
_MOST_DIGITS = 8
# Eigenvalues this close, relative to their distance from the shift, are mixed by their residuals as copies are.
_MAY_BE_COPIES = 1e-4
# A Gaussian vector shows one more copy of an eigenvalue. While they keep coming, the draws grow by these factors.
_WIDTHS = (1, 1, 1, 2, 4, 8)


@dataclass(frozen=True)
class Effort:
    """How hard one check tries."""

    # None asks only for the last steps of the search.
    risk: float | None
    steps: int
    # How many sets of Gaussian vectors this search has drawn before.
    draws: int
    is_first: bool


@dataclass(frozen=True)
class Check:
    """What a check leaves behind, besides the eigenvalues that it has locked."""

    # Within it, nothing else is missing. None without Gaussian vectors.
    radius: float | None
    # Whether the steps ran out in a first check, or in one that was still locking wanted eigenvalues. A run that locks
    # the next eigenvalues then widens the gap for another.
    should_go_on: bool
    draws: int
    # The Ritz values that are not locked, their relative residuals, and which of them are wanted all the same.
    thetas: np.ndarray
    errors: np.ndarray
    is_wanted: np.ndarray
    # The Ritz vectors of those wanted ones, as columns.
    unfinished: np.ndarray

    @classmethod
    def skipped(cls, rest: KrylovSchur) -> Check:
        return cls(None, False, 0, *ritz_values(rest.T, rest.b), np.zeros(len(rest.T), dtype=bool), rest.V[:, :0])


def gaussian_width(operator: Operator, copies: int = 0) -> int:
    """How many Gaussian vectors vouch for eigenvalues of which they have brought so many copies to light themselves.

    One real vector would need the square of the risk, so real arithmetic takes one more.
    """
    return copies + (1 if operator.dtype is complex else 2)


def check(arnoldi: BlockArnoldi, effort: Effort) -> Check:
    """Extend the decomposition until all wanted eigenvalues have converged and none can be missing, and lock them.

    Gaussian vectors that it follows already serve as the first draw, unless it holds too many copies for them.
    """
    locked, operator = arnoldi.locked, arnoldi.locked.operator
    last_step, draws, count = arnoldi.size + effort.steps, effort.draws, gaussian_width(operator)
    ritz, short, is_settling = _Ritz(arnoldi, locked), None, False
    # The radius that earlier draws have cleared.
    cleared = 0.0
    # How many copies of each eigenvalue the present draw may have brought to light itself.
    width = 0 if effort.risk is None else arnoldi.c.shape[1]
    copies = ritz.multiplicity if gaussian_width(operator, ritz.multiplicity) <= width else 0
    while True:
        before, pace = ritz, _Pace()
        if effort.risk is not None and not ritz.is_at_the_target:
            draws += 1
            if not copies:
                arnoldi.follow(operator.gaussian(draws, count * _WIDTHS[min(draws - effort.draws, len(_WIDTHS)) - 1]))
                ritz = _Ritz(arnoldi, locked, is_settling)
            # The shares of the risk add up to 1. The wider draws, among many copies, are not counted on.
            short = _quantile(effort.risk / (draws * (draws + 1)), width if copies else count, copies, count)
        while not 0 < copies < ritz.multiplicity and (chosen := ritz.worth_a_step(short)).any():
            if arnoldi.size >= last_step and ritz.ends_in_a_cluster and not is_settling:
                # Resolving it would take a step for each of its members, so the disc stops short of it.
                is_settling, last_step = True, last_step + effort.steps // 2
                ritz = _Ritz(arnoldi, locked, is_settling)
                continue
            if arnoldi.size >= last_step:
                go_on = not is_settling and (effort.is_first or bool((ritz.is_wanted & ritz.is_converged).any()))
                return _concluded(arnoldi, ritz, short and max(cleared, ritz.largest_radius(short)), go_on, draws)
            longest = max(_LONGEST_STRIDE, min(_STRIDE_SHARE * arnoldi.size, (last_step - arnoldi.size) / chosen.sum()))
            usual = min(steps_per_test(arnoldi.size, operator.work.P.n), longest)
            for _ in range(pace.stride(arnoldi.size, ritz.missing_digits(short), chosen.sum(), usual)):
                chosen = arnoldi.step(chosen) if chosen.any() else chosen
            ritz = _Ritz(arnoldi, locked, is_settling)
        # What G has brought to light may have further copies, and their left vectors are orthogonal to this G.
        gain = (np.inf if ritz.multiplicity <= copies else 0.0) if copies else ritz.nearest_gain(before)
        if short is None or ritz.is_at_the_target or np.isinf(gain):
            radius = ritz.radius if ritz.is_at_the_target else ritz.widest_radius(short) if short else 0.0
            return _concluded(arnoldi, ritz, effort.risk and radius, False, draws)
        cleared, copies = _SHORT_OF_IT * gain, 0


def _quantile(risk: float, width: int, copies: int, count: int) -> float:
    """‖w^H·G‖² is less with that chance at most, for so many Gaussian vectors, of which ``count`` make a complex one.

    If G has found the copies, the one that is left is the one that it excites least. So the bound is that of the least
    singular value of k = copies + 1 rows. That is at least the least distance of a row from the others, over √k.
    """
    rows = copies + 1
    return float(count * gammaincinv((width - copies) / count, risk / rows) / rows)


class _Pace:
    """When to look at the Ritz values again: when they should be done, by the digits gained since the last look."""

    def __init__(self) -> None:
        self._last: tuple[int, float] | None = None

    def stride(self, size: int, digits: float, width: int, usual: float) -> int:
        """In block steps. It exceeds the usual one only as far as even the fastest convergence needs."""
        least = min(digits / FASTEST, _MOST_GROWTH * size) / width
        rate = FASTEST if self._last is None else _SPEEDUP * (self._last[1] - digits) / (size - self._last[0])
        self._last = size, digits
        return max(round(min(digits / rate / width if rate > 0 else usual, max(usual, least))), 1)


def _concluded(arnoldi: BlockArnoldi, ritz: _Ritz, radius: float | None, should_go_on: bool, draws: int) -> Check:
    unfinished = arnoldi.V @ ritz.vectors[:, ritz.is_open]
    arnoldi.lock(ritz.thetas[ritz.is_converged])
    rest = ~ritz.is_converged
    return Check(radius, should_go_on, draws, ritz.thetas[rest], ritz.errors[rest], ritz.is_open[rest], unfinished)


class _Ritz:
    """The Ritz pairs of the decomposition, the disc that they and the locked ones set, and ρ in partial fractions."""

    def __init__(self, arnoldi: BlockArnoldi, locked: PartialSchur, is_settling: bool = False) -> None:
        self._selection, self._shift = locked.operator.work.selection, locked.operator.shift
        self._is_settling = is_settling
        H, F = np.split(arnoldi.H, [arnoldi.size])
        c, self._p = np.split(arnoldi.c, [arnoldi.size])
        self.thetas, self.vectors = arnoldi.ritz_pairs()
        self._outputs = F @ self.vectors
        try:
            self._inputs = np.linalg.solve(self.vectors, c)
        except np.linalg.LinAlgError:  # an exact Jordan block, which infinite eigenvalues give at θ = 0
            self._inputs = np.linalg.lstsq(self.vectors, c, rcond=None)[0]
        self.errors = arnoldi.errors()
        self._offsets = self._shift.points(self.thetas) - self._shift.chart.target
        self._tolerances = tolerances(locked.operator, self.thetas)
        self.is_converged = self.errors <= self._tolerances

        credible = np.flatnonzero((self.errors <= CREDIBLE) | self.is_converged)
        values = self._shift.eigenvalues(np.append(self.thetas[credible], locked.thetas))
        chosen = self._selection.chosen(values)
        self.is_wanted = np.isin(np.arange(len(H)), credible[chosen[chosen < len(credible)]])
        # Wanted, and yet to converge.
        self.is_open = self.is_wanted & ~self.is_converged
        self._poles = ~self.is_wanted & ~self.is_converged
        last = self._shift.chart.eigenvalues(values[chosen[-1:]])
        spread = _CLUSTER * np.abs(last - self._shift.chart.target)
        is_in_cluster = (np.abs(self._shift.points(self.thetas)[:, None] - last) <= spread).any(axis=1)
        self.ends_in_a_cluster = np.count_nonzero(is_in_cluster & ~self.is_wanted) >= _MANY
        self.radius = self._radius(values[chosen[: self._selection.nev]])
        if is_settling:
            # Any members may stand for the cluster, but no eigenvalue beyond it may take their place.
            found = self._shift.eigenvalues(np.append(self.thetas[self.is_converged], locked.thetas))
            near = np.count_nonzero(self._shift.chart.distances(found) <= (1 + _CLUSTER) * self.radius)
            self.is_open &= ~is_in_cluster | (near < min(self._selection.nev, len(chosen)))
            self.radius *= _SHORT_OF_IT
            self._poles = ~self.is_converged & ~self.is_open

    @property
    def is_at_the_target(self) -> bool:
        return self._shift.is_at_the_target(self.radius)

    @property
    def multiplicity(self) -> int:
        """The most wanted Ritz values that may be copies of one eigenvalue, and at least 1."""
        wanted = self.thetas[self.is_wanted]
        return int(close(wanted[:, None], wanted, _MAY_BE_COPIES).sum(axis=1).max(initial=1))

    def missing_digits(self, short: float | None) -> float:
        """How many the worst open residual, or ρ, has yet to gain."""
        excess = (self.errors / self._tolerances)[self.is_open].max(initial=1.0)
        if short is not None and not self.is_at_the_target:
            excess = max(excess, np.sqrt(self._on_the_circle.sum(axis=1).max() / short))
        return float(min(np.log10(excess), _MOST_DIGITS))

    def worth_a_step(self, short: float | None) -> np.ndarray:
        """The pending vectors that hold most of what is still too large. None, once the check has passed."""
        residuals, chosen = np.abs(self._outputs[:, self.is_open]), np.zeros(len(self._p), dtype=bool)
        if short is not None and not self.is_at_the_target:
            rows = self._on_the_circle
            if not rows.sum(axis=1).max() < short:
                residuals = np.column_stack([residuals, np.sqrt(rows.max(axis=0))])
            residuals = np.hstack(
                [residuals, np.abs(self._outputs[:, self._poles & (abs(self._offsets) <= self.radius)])]
            )
        return (residuals >= _WORTH_A_STEP * residuals.max(axis=0)).any(axis=1) if len(chosen) else chosen

    def widest_radius(self, short: float) -> float:
        """The check has passed. It often does for a wider disc too, which may hold converged eigenvalues."""
        if self._selection.region is not None or self._selection.key is not None or self._is_settling:
            return self.radius
        chart, gain = self._shift.chart, 0.0
        nearest = np.abs(self._offsets[self._poles]).min(initial=abs(chart.target) + chart.horizon)
        low, high = TIE * self.radius, nearest - self.radius
        for _ in range(_BISECTIONS if low < high else 0):
            middle = np.sqrt(low) * np.sqrt(high)
            if self._passes(self.radius + middle, short):
                low = gain = middle
            else:
                high = middle
        return float(self.radius + gain)

    def largest_radius(self, short: float) -> float:
        """One at which the check passes as it stands."""
        nearest = min(self.radius, np.abs(self._offsets[~self.is_converged]).min(initial=np.inf))
        self._poles = ~self.is_converged
        return next((s * nearest for s in _RETREATS if self._passes(s * nearest, short)), 0.0)

    def nearest_gain(self, before: _Ritz) -> float:
        """The distance from the target to the nearest eigenvalue in the disc that has turned up since, or else ∞."""
        is_inside, was_seen = self.is_wanted & (np.abs(self._offsets) <= self.radius), before.errors <= _SEEN
        inside, distances = self.thetas[is_inside], np.abs(self._offsets[is_inside])
        known, drifts = before.thetas[was_seen], np.minimum(_DRIFT * before.errors[was_seen], _SEEN) + TIE
        places = matching(inside, known)
        known, drifts = np.append(known, 0)[places], np.append(drifts, 0)[places]  # −1 stands for no match
        # A copy must not pass for a rough neighbour that it has displaced.
        is_copy = close(inside[:, None], inside, TIE).sum(axis=1) > 1
        is_new = (places < 0) | (np.abs(inside - known) > np.where(is_copy, TIE, drifts) * np.abs(known))
        return float(distances[is_new].min(initial=np.inf))

    def _radius(self, wanted: np.ndarray) -> float:
        """That of the disc which holds the wanted eigenvalues, and those that tie with the last.

        A near copy of the last, if unseen, would leave its error unknown.
        """
        selection, chart = self._selection, self._shift.chart
        distances = chart.distances(wanted)
        radius = distances[distances < abs(chart.target) + chart.horizon].max(initial=0.0) * (1 + TIE)
        if len(wanted) < selection.nev and np.isfinite(selection.radius):
            radius = selection.radius
        if selection.key is None:
            return radius
        # Under another order than distance the disc would hold unwanted eigenvalues, which need not converge.
        own, keys = np.split(selection.keys(np.append(wanted, self._shift.eigenvalues(self.thetas))), [len(wanted)])
        last = own.max(initial=-np.inf)
        unwanted = self._poles & ~(keys < last - TIE * abs(last))
        return min(radius, _SHORT_OF_IT * np.abs(self._offsets[unwanted]).min(initial=np.inf))

    @cached_property
    def _on_the_circle(self) -> np.ndarray:
        return self._squared_rows(self.radius)

    def _passes(self, radius: float, short: float) -> bool:
        return bool(self._squared_rows(radius).sum(axis=1).max() < short)

    def _squared_rows(self, radius: float) -> np.ndarray:
        """The squared norm of each row of ρ (columns), at each point of the circle (rows)."""
        # Clear of the disc a converged pole stays: in a Jordan chain it cancels the huge residue of its partner.
        poles = self._poles | (np.abs(self._offsets) > (1 + _CLUSTER) * radius)
        angles = np.concatenate([_ANGLES, np.angle(self._offsets[self._poles])])
        circle = self._shift.thetas(self._shift.chart.target + radius * np.exp(1j * angles))
        with np.errstate(all="ignore"):  # the circle may meet a Ritz value
            fractions = 1 / (circle[:, None] - self.thetas[poles])
            rho = (fractions[:, None] * self._outputs[:, poles]) @ self._inputs[poles] + self._p
            return np.nan_to_num((np.abs(rho) ** 2).sum(axis=2), nan=np.inf, posinf=np.inf)
