"""Which structures a polynomial has."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..algebra.mobius import powers, real_if_exact
from ..algebra.structure import IDENTITY, REVERSAL, Structure, readings
from ..errors import StructureError
from ..parallel.collective import require_same
from ..parallel.events import event
from ..parallel.factorization import Factorization
from ..parallel.matrix import combination
from .defects import Defects
from .diagnosis import explain
from .intake import Coefficients, as_polynomial
from .polynomial import Polynomial


@dataclass(frozen=True)
class StructuredPolynomial:
    """A polynomial with its structure.

    ``exact`` has ``structure`` to the last bit. It is ``given`` itself unless a defect at rounding level had to be
    projected away; errors are always reported against ``given``. ``found`` lists every structure that holds.
    """

    given: Polynomial
    exact: Polynomial
    structure: Structure
    found: tuple[Structure, ...]

    def factor(self, factorization: Factorization, point: complex) -> None:
        """Collective. Factor P(λ), normalized as `powers` is."""
        self.factor_sum(factorization, powers(real_if_exact(point), self.given.grade))

    def factor_sum(self, factorization: Factorization, weights: np.ndarray) -> None:
        """Collective. Factor Σ weights[i]·P_i, using whatever symmetry the structures give it."""
        factorization.factor(
            combination(weights, self.exact.coefficients),
            self.exact.layout,
            symmetric=self._is_self_adjoint(weights, "T"),
            hermitian=self._is_self_adjoint(weights, "H"),
        )

    def all_structures(self) -> list[Structure]:
        """Those found, and for real data their twins under H."""
        return [*self.found, *(s.with_star("H") for s in self.found if self.given.is_real)]

    def _is_self_adjoint(self, weights: np.ndarray, star: str) -> bool:
        return any(
            all(
                weights[j] == sign * s.conjugate(weights)[i] for i, (j, sign) in enumerate(s.partners(len(weights) - 1))
            )
            for s in self.all_structures()
            if s.star == star
        )


def detect_structure(coeffs: Coefficients, *, comm: Any = None) -> list[Structure]:
    """Collective. Every structure that holds, to rounding; the first is the one that `solve` pairs by.

    Real data reports the T- names. The list is empty if none holds.
    """
    return _holding(Defects(as_polynomial(coeffs, comm)))


def structured(
    coeffs: Coefficients, structure: str | Structure | None = None, comm: Any = None
) -> StructuredPolynomial:
    """Collective. Check the coefficients, and find their structure or verify the declared one."""
    with event("Detect"):
        P = as_polynomial(coeffs, comm)
        require_same(P.comm, structure=structure)
        defects = Defects(P)
        found = _holding(defects)
        wanted = defects.candidates
        if structure is not None:
            wanted = list(dict.fromkeys(s.with_star("T") if P.is_real else s for s in readings(structure)))
        chosen = next((s for s in found if s in wanted), None)
        if chosen is None:
            opening = (
                "no structure holds. The nearest:" if structure is None else "the declared structure does not hold:"
            )
            instead = f" What does hold: {', '.join(map(str, found))}." if found else ""
            raise StructureError(f"{opening} {explain(defects, wanted)}{instead}")
        return StructuredPolynomial(P, defects.projection(chosen), chosen, tuple(found))


def _holding(defects: Defects) -> list[Structure]:
    found = [s for s in defects.candidates if defects.holds(s)]
    # A mirror that is the identity pairs nothing, so those structures come last. An even or odd polynomial that is
    # palindromic too, as [K, G, M] is for K = -M, owes that to its unit of λ.
    return sorted(found, key=lambda s: (s.J == IDENTITY and s.star == "T", s.J == REVERSAL))
