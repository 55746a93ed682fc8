"""What the steps of one solve share."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from ..parallel.collective import Comm, collectively
from ..parallel.factorization import Factorization, ZeroPivot
from ..polynomial.detection import StructuredPolynomial
from ..polynomial.polynomial import Polynomial, Products
from .request import Request

if TYPE_CHECKING:
    from .shift import Shift

EPSILON = float(np.finfo(float).eps)


class Factors:
    """The factorization, which remembers what it holds so that nothing is factored twice in a row."""

    def __init__(self, problem: StructuredPolynomial, factorization: Factorization) -> None:
        self._problem, self.factorization = problem, factorization
        self._weights: np.ndarray | None = None
        self._singular: set[tuple[complex, ...]] = set()
        # The shift that a search settled on, and the steps that it took. They guide the search on the transpose.
        self.settled: tuple[Shift | None, int] = (None, 0)

    def of(self, weights: np.ndarray) -> Factorization:
        """Collective. The factorization of Σ weights[i]·P_i."""
        if tuple(weights) in self._singular:
            raise ZeroPivot("P(σ) is singular")
        if self._weights is None or not np.array_equal(weights, self._weights):
            self.forget()
            try:
                self._problem.factor_sum(self.factorization, weights)
            except ZeroPivot:
                self._singular.add(tuple(weights))
                raise
            self._weights = weights
        return self.factorization

    def forget(self) -> None:
        self._weights = None


@dataclass(frozen=True)
class Workspace:
    """The problem, or its plain transpose, with the request and the means to multiply and to solve."""

    problem: StructuredPolynomial
    request: Request
    products: Products
    factors: Factors

    @property
    def P(self) -> Polynomial:
        return self.problem.given

    @property
    def comm(self) -> Comm:
        return self.P.comm

    @property
    def T(self) -> Workspace:
        """The transposed problem, whose right eigenvectors are the conjugates of the left ones."""
        quiet = replace(self.request, monitor=None, stop=None, initial=None)
        return replace(self, products=self.products.T, request=quiet)

    def solve(self, weights: np.ndarray, B: np.ndarray) -> np.ndarray:
        """Collective. (Σ weights[i]·P_i)⁻¹·B."""
        return self.factors.of(weights).solve(B, transpose=self.products.transposed)

    def report(self, text: str) -> None:
        """Collective. Tell the user of progress."""
        with collectively(self.comm):
            if self.request.progress is not None:
                self.request.progress(text)


@dataclass
class Candidates:
    """Approximate eigenpairs, as a method hands them over: in any order, and with errors not yet checked."""

    values: np.ndarray
    vectors: np.ndarray
    # The point that was inverted about, and the weights of the factorization there.
    shift: complex = 0j
    weights: np.ndarray | None = None
    iterations: int = 0
    # Whether every wanted eigenvalue is among them, even if they are fewer than nev.
    complete: bool = False
    stopped: bool = False
    # Whether the iterations ran out during a thorough search.
    unfinished: bool = False
    # The settings that were used, by their names in `Solution`.
    used: dict[str, Any] = field(default_factory=dict)
