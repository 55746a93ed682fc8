"""What each kind of event looks at."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from ...pairs.symmetry import CONJUGATION, Symmetry
from ...pairs.vibration import CONJUGATE, DOUBTFUL, UNPHYSICAL, Premises

IMAGINARY_AXIS = Symmetry(negates=True, conjugates=True)
# The window reaches this many times as far as an order line, which covers damping ratios up to 0.55 on it.
_PAST_THE_LINE = 1.2

# From eigenvalues and their slopes to a signed distance and its slope.
Height = Callable[[np.ndarray, np.ndarray], tuple[np.ndarray, np.ndarray]]


@dataclass(frozen=True)
class Question:
    """An event is where a height of an eigenvalue passes ``order``·|p|, or where two meet on the line and leave it."""

    # What `Track.events` knows it by.
    name: str
    # Those of the events at which the state begins, and ends, as the parameter rises.
    kinds: tuple[str, str]
    heights: tuple[Height, ...]
    # The reflection in the line.
    line: Symmetry | None = None
    # Whether it is the structure's own, so that two of one sign characteristic cannot leave it.
    has_signs: bool = False
    # Whether two that are off the line can throw each other across it.
    has_loss: bool = False
    order: float | None = None
    # From the target and the point of the order line to the distance between them.
    distance: Callable[[complex, complex], float] | None = None

    @property
    def is_of_waves(self) -> bool:
        return self.kinds[0] == "cut-off"

    @property
    def title(self) -> str:
        return f"{self.kinds[0]}s" + ("" if self.order is None else f" of order {self.order:g}")

    def reach(self, parameter: float, target: complex) -> float:
        """Within this distance of the target the question concerns every eigenvalue."""
        if self.distance is None or self.order is None:
            return 0.0
        return _PAST_THE_LINE * self.distance(target, 1j * self.order * abs(parameter))


def critical_speeds(order: float, premises: Premises, line: Symmetry | None) -> Question:
    """|Im λ| = order·|p|."""
    signs = (1,) if order == 0 or premises.negative_frequencies == UNPHYSICAL else (1, -1)
    # For real matrices either of the two lines tells all.
    choose = min if premises.negative_frequencies == CONJUGATE else max
    return Question(
        f"order {order:.15g}",
        ("critical speed", "critical speed"),
        tuple(partial(_component, 1j * sign) for sign in signs),
        line=None if order else CONJUGATION,
        has_signs=line == CONJUGATION,
        order=order,
        distance=lambda target, point: choose(abs(sign * point - target) for sign in signs),
    )


def onsets(premises: Premises, line: Symmetry | None, mirror: Symmetry) -> Question:
    """Where a mode counts as growing, by the rules of `pairs.vibration`: its mirror's growth counts too."""
    rules: list[Callable] = [_component] * (premises.negative_frequencies != UNPHYSICAL)
    rules += [_hysteretic_growth] * (premises.negative_frequencies in (UNPHYSICAL, DOUBTFUL))
    directions = (1, -1) if mirror.negates and line != IMAGINARY_AXIS else (1,)
    heights = [partial(rule, direction) for rule in rules for direction in directions]
    is_lossless = line == IMAGINARY_AXIS
    return Question("onsets", ("onset", "recovery"), tuple(heights), IMAGINARY_AXIS, is_lossless, not is_lossless)


def cutoffs(line: Symmetry) -> Question:
    """Where a wave comes onto the structure's line, or leaves it."""
    return Question("cutoffs", ("cut-off", "cut-off"), (partial(offset, line),), line, has_signs=True)


def offset(line: Symmetry, z: np.ndarray, slopes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The signed distance from the line."""
    if line.inverts:
        return np.abs(z) - 1, (slopes * np.exp(-1j * np.angle(z))).real
    return _component(1 if line.negates else 1j, z, slopes)


def gap(line: Symmetry, z: np.ndarray, other: np.ndarray) -> np.ndarray:
    """A signed distance along the line."""
    return (z * other.conj()).imag if line.inverts else (z - other).imag if line.negates else (z - other).real


def discriminant(line: Symmetry, z: np.ndarray, slopes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For the two eigenvalues along the last axis: the square of half their difference, less that of their mean offset.

    It is smooth where they meet, negative while both are on the line or on one side, and positive for mirrors.
    """
    half, rate = (z[..., 0] - z[..., 1]) / 2, (slopes[..., 0] - slopes[..., 1]) / 2
    if line.inverts:  # sinh² of half the difference of the logarithms
        product, growth = z.prod(axis=-1), (slopes / z).sum(axis=-1)
        return (half**2 / product).real, (half * (2 * rate - half * growth) / product).real
    (mean, drift), sign = offset(line, z.mean(axis=-1), slopes.mean(axis=-1)), 1 if line.negates else -1
    return sign * (half**2).real - mean**2, 2 * (sign * (half * rate).real - mean * drift)


def _component(direction: complex, z: np.ndarray, slopes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    return (z * np.conj(direction)).real, (slopes * np.conj(direction)).real


def _hysteretic_growth(sign: int, z: np.ndarray, slopes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A mode of negative frequency counts only once it grows faster than it oscillates, as in buckling."""
    z, slopes = sign * z, sign * slopes
    return z.real + (z.imag < 0) * z.imag, slopes.real + (z.imag < 0) * slopes.imag
