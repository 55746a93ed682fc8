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

    def __init__(self) -> None:
        self._digits: list[float] = []
        self._count = 0

    def steps_to_go(self, state: State) -> float:
        """After this one. It is 0 while the rate is not known, and once only the check is left."""
        if (count := state.ritz.wanted) > self._count:
            self._digits, self._count = [], count
        needs = np.nan_to_num(state.estimates.needs[:count], nan=np.inf)
        self._digits.append(digits := float(np.log10(needs.clip(1, 10.0**_MOST_DIGITS)).mean()))
        if len(self._digits) < _SETTLED or digits == 0:
            return 0.0
        half = len(self._digits) // 2
        rate = (self._digits[-1 - half] - digits) / half
        steps = digits / rate if rate > 0 else np.inf
        return steps if len(self._digits) >= _PATIENCE else min(steps, _EARLY_FORECAST)
