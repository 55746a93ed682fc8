"""How long an iteration will still take, by the rate of convergence that it has shown."""

from __future__ import annotations

import numpy as np

from .estimates import State

# The rate is that of the later half of the steps, once there are so many.
_SETTLED = 5
# While a lower mode comes in, the residuals stand still. So for the first steps the forecast is at most the second.
_PATIENCE, _EARLY_FORECAST = 40, 60
# No residual has more digits to gain.
_MOST_DIGITS = 16


class Progress:
    """The digits that the wanted residuals lack, in the mean, at each step since their number last grew."""

    def __init__(self, most_rounds: int) -> None:
        """A check that has not passed after so many rounds of expansions is held up by rounding."""
        self._most_rounds = most_rounds
        self._digits: list[float] = []
        self._count = 0

    @property
    def steps(self) -> int:
        return len(self._digits)

    def steps_to_go(self, state: State) -> float:
        """After this one. It is 0 while the rate is not known, and while only the check is left."""
        if (count := state.ritz.wanted) > self._count:
            self._digits, self._count = [], count
        needs = np.nan_to_num(state.estimates.needs[:count], nan=np.inf)
        self._digits.append(digits := float(np.log10(needs.clip(1, 10.0**_MOST_DIGITS)).mean()))
        if digits == 0:
            return 0.0 if self._digits.count(0) <= self._most_rounds else np.inf
        if self.steps < _SETTLED:
            return 0.0
        half = self.steps // 2
        rate = (self._digits[-1 - half] - digits) / half
        steps = digits / rate if rate > 0 else np.inf
        return steps if self.steps >= _PATIENCE else min(steps, _EARLY_FORECAST)
