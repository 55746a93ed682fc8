"""Where to invert, and how to scale there."""

from __future__ import annotations

from dataclasses import dataclass, replace
from math import comb

import numpy as np

from ..algebra.mobius import powers, quotient, real_if_exact
from ..errors import SingularError
from ..parallel import tall
from ..parallel.factorization import ZeroPivot
from ..polynomial.scaling import balancing, largest_tropical_root, power_of_two, smallest_tropical_root
from .workspace import EPSILON, Workspace

# Relative steps away from a target at which P is singular. The last ones tell a singular polynomial.
_OFFSETS = (0.0, 1.1e-6, 1.3e-4, 1.7e-2, 0.73, -2.9)
# Eigenvalues beyond this many times the largest tropical root may be stand-ins for infinity.
HORIZON = 100

SINGULAR = (
    "P(λ) is singular for every λ, so every number is an eigenvalue. Remove the unknowns that no equation holds, or "
    "call eigenstructure(), which handles singular polynomials"
)


class Chart:
    """The variable t in which the target is finite: λ itself, or 1/λ if the target is ∞."""

    def __init__(self, work: Workspace) -> None:
        P = work.P
        self.is_reversed = bool(np.isinf(work.request.target))
        self.target = 0j if self.is_reversed else complex(work.request.target)
        used = np.flatnonzero(P.norms)
        # Which P_i multiplies each power of t. Zero coefficients at the far end would only add points at t = ∞.
        self.terms = np.arange(used[-1], used[0] - 1, -1) if self.is_reversed else np.arange(used[-1] + 1)
        self.degree = len(self.terms) - 1
        self.norms = P.norms[self.terms]
        self.horizon = HORIZON * max(map(largest_tropical_root, (self.norms, P.bulk_norms[self.terms])))
        self._grade = P.grade

    def eigenvalues(self, t: np.ndarray) -> np.ndarray:
        return quotient(np.where(np.isinf(t), 0, 1), np.where(np.isinf(t), 1, t)) if self.is_reversed else t

    def weights(self, t: complex) -> np.ndarray:
        """The weight of each P_i in the polynomial at t, normalized as `powers` is."""
        values = powers(real_if_exact(t), self.degree)
        weights = np.zeros(self._grade + 1, dtype=values.dtype)
        weights[self.terms] = values
        return weights


@dataclass(frozen=True)
class Shift:
    """A point t = σ at which P is invertible, with the scaling t = γμ and D·P·D for the eigenvalues near it."""

    chart: Chart
    sigma: complex | float
    gamma: float
    diagonal: np.ndarray | None
    # A vector that is rich in the eigenvectors near σ.
    start: np.ndarray

    @property
    def weights(self) -> np.ndarray:
        return self.chart.weights(self.sigma)

    @property
    def eigenvalue_scale(self) -> float:
        """γ as a value of λ."""
        return 1 / self.gamma if self.chart.is_reversed else self.gamma

    @property
    def point(self) -> complex:
        """The shift as a value of λ."""
        return complex(self.chart.eigenvalues(np.array(complex(self.sigma))))


def choose_shift(work: Workspace, chart: Chart, near: complex | None = None, gamma: float | None = None) -> Shift:
    """Collective. Factor at the target (or at ``near``), or as close to it as P is invertible.

    γ is estimated unless it is given.
    """
    centre = chart.target if near is None else near
    natural = smallest_tropical_root(work.P.bulk_norms[chart.terms])
    diagonal = work.request.diagonal
    if diagonal is None:
        diagonal = balancing(work.P, np.abs(chart.weights(gamma or abs(centre) or natural)))
    for offset in _OFFSETS:
        step = abs(centre) if centre and abs(offset) < 1e-3 else max(abs(centre), natural)
        try:
            shift = _probed(work, chart, real_if_exact(centre + offset * step), diagonal)
            return replace(shift, gamma=float(power_of_two(gamma))) if gamma else shift
        except ZeroPivot:
            continue
    raise SingularError(SINGULAR)


def _probed(work: Workspace, chart: Chart, sigma: complex | float, diagonal: np.ndarray | None) -> Shift:
    """Two steps of inverse iteration show whether P(σ) is singular, and about how far the nearest eigenvalue is."""
    D = 1.0 if diagonal is None else diagonal
    weights = chart.weights(sigma)
    size = np.abs(weights) @ work.P.norms
    if size == 0:
        raise ZeroPivot("P(σ) is zero")
    work.report("factorizing")
    x = tall.random_vector(work.P.layout, work.request.seed)
    for _ in range(2):
        x = work.solve(weights, x * (size / tall.norm(work.comm, x)) / D) / D
        growth = tall.norm(work.comm, x)
        if not growth < 1 / (4 * EPSILON):
            raise ZeroPivot("P(σ) is singular")

    # The Taylor coefficients of P at σ, applied to x, make a scalar polynomial whose least root is that distance.
    products = [work.products.times(i, D * x) if work.P.norms[i] else 0 * x for i in chart.terms]
    scaled = weights[chart.terms]
    taylor = [size]
    for j in range(1, chart.degree + 1):
        term = sum(comb(i, j) * scaled[i - j] * products[i] for i in range(j, chart.degree + 1))
        taylor.append(tall.norm(work.comm, D * term))
    # The other wanted eigenvalues are further away, and too small a γ does more harm than too large a one.
    reach = 2 * np.sqrt(work.request.nev) * smallest_tropical_root(np.array(taylor))
    gamma = float(power_of_two(max(abs(sigma), reach)))
    if work.request.gamma is not None:
        gamma = 1 / work.request.gamma if chart.is_reversed else work.request.gamma
    return Shift(chart, sigma, gamma, diagonal, x)
