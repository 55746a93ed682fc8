"""One run of Krylov–Schur: its operator, when it ends, and what the user hears of it."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..parallel.collective import anywhere, collectively
from .inverse import Inverse

# A Ritz value this far below the largest drowns in the latter's rounding.
_DROWNED = 1e-7


@dataclass
class Budget:
    """Counts operator applications in SLEPc's iterations: ncv make the first one, and ncv/2 each later one."""

    ncv: int
    max_it: int
    steps: int = 0

    @property
    def iterations(self) -> int:
        return 1 + max(0, 2 * (self.steps - self.ncv) // self.ncv)

    @property
    def is_spent(self) -> bool:
        return self.iterations >= self.max_it


class Run:
    """The search for ``count`` more eigenvalues of the deflated operator. Every method but `rank` is collective.

    ``largest`` is the largest |θ| that is locked. ``gives_up`` sees the Ritz values, and may end the run.
    """

    def __init__(
        self,
        inverse: Inverse,
        budget: Budget,
        count: int,
        tol: float,
        largest: float,
        gives_up: Callable[[np.ndarray], bool],
    ) -> None:
        self.inverse, self.work, self.count, self.ncv, self.tol = inverse, inverse.work, count, budget.ncv, tol
        self._budget, self._largest, self._gives_up = budget, largest, gives_up
        self._slack = max(self.ncv // 8, 6)
        self._compress_at = inverse.basis.rank + self.ncv + self._slack
        inverse.basis.reserve(self._compress_at + 1)
        self._restarts, self._reported, self._ran_out = 0, (0, -1), False
        self._converged = 0
        self._key_failures: list[Exception] = []
        # The latest Ritz values, best first, and why the run ended early if it did.
        self.thetas, self._errors = np.zeros(0, dtype=complex), np.zeros(0)
        self.is_over = self.stopped = self.drowned = self.broke_down = False

    @property
    def keep(self) -> float:
        """The share of the basis to keep at a restart.

        Convergence is tested only there, so at first restarts come as often as their dense work, ncv³, stays small.
        """
        steps = 60 * self.ncv**3 / (self.work.P.n * (self.ncv + 100))
        share = 1 - steps / max(self.ncv - self._converged, 1)
        return float(np.clip(share, 0.6, 0.9)) if self._budget.iterations <= 4 else 0.6

    @property
    def wants_largest(self) -> bool:
        """Whether `rank` orders the θ by their size alone."""
        return self.work.request.key is None and self.inverse.shift.sigma == self.inverse.shift.chart.target

    def rank(self, thetas: np.ndarray) -> np.ndarray:
        """The less, the more a θ is wanted."""
        try:
            with np.errstate(all="ignore"):
                ranks = self.work.request.ranks(self.inverse.eigenvalues(thetas))
        except Exception as error:  # the user's key failed, perhaps on this rank alone
            self._key_failures.append(error)
            return np.zeros(len(thetas))
        return np.where(np.isnan(ranks), np.inf, ranks)

    def step(self, V: np.ndarray) -> np.ndarray:
        self._budget.steps += 1
        image = self.inverse.deflated(self.inverse.apply(V))
        self._ran_out |= self.inverse.basis.idle > self.inverse.degree + 1
        return image

    def decide(self, converged: int, broke_down: bool) -> None:
        """Whether the run is over, before a restart."""
        request, budget, wish = self.work.request, self._budget, False
        with collectively(self.work.comm):
            if self._key_failures:
                raise self._key_failures.pop()
            if request.stop is not None and converged < self.count and budget.iterations > self._reported[0]:
                wish = request.stop(budget.iterations, budget.max_it, self._found(converged), request.nev)
        self.stopped, self.broke_down = anywhere(self.work.comm, wish), broke_down
        if converged < self.count and self._restarts >= 2 and converged < len(self.thetas):
            self.drowned = self._is_rounding(slice(converged, None))
        ended = self.broke_down or self.drowned or self.stopped or budget.is_spent
        self.is_over = converged >= self.count or ended or self._gives_up(self.thetas)

    def observe(self, converged: int, thetas: np.ndarray, errors: np.ndarray) -> None:
        """Take note of the Ritz values after a restart."""
        request, iterations, found = self.work.request, self._budget.iterations, self._found(converged)
        self.thetas, self._errors, self._converged = thetas, errors, converged
        self._restarts += 1
        if found > self._reported[1]:
            self.work.report(f"iterating: {min(found, request.nev)} of {request.nev} converged")
        if iterations > self._reported[0] or self.is_over:
            with collectively(self.work.comm):
                if request.monitor is not None:
                    request.monitor(iterations, found, self.inverse.eigenvalues(thetas), errors)
        self._reported = (iterations, max(found, self._reported[1]))

    def needs_room(self, kept: int) -> bool:
        """Whether Q should be compressed before the basis grows from ``kept`` vectors back to ncv."""
        return self.inverse.basis.rank + self.ncv - kept > self._compress_at

    def compress(self, live: np.ndarray) -> np.ndarray:
        live = self.inverse.compress(live)
        self._compress_at = max(self._compress_at, self.inverse.basis.rank + self.ncv - len(live) + self._slack // 2)
        return live

    def _found(self, converged: int) -> int:
        return len(self.inverse.locked) + converged

    def _is_rounding(self, rest: slice) -> bool:
        """Whether these Ritz values are lost beside the largest, or stand for ∞ in a Krylov space that has run out.

        Jordan chains at ∞ also give a few Ritz values of any size, which never converge.
        """
        thetas = self.thetas[rest]
        if abs(thetas[0]) <= _DROWNED * max(self._largest, np.abs(self.thetas).max()):
            return True
        huge = np.abs(self.inverse.points(thetas)) > self.inverse.shift.chart.horizon
        return bool(self._ran_out and huge.mean() > 0.5 and (self._errors[rest][~huge] > 1e-4).all())
