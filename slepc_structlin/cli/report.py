"""Sentences that more than one command prints."""

from __future__ import annotations

from ..algebra.structure import IDENTITY, NEGATION
from ..polynomial.detection import StructuredPolynomial


def structure_text(problem: StructuredPolynomial, n: int) -> str:
    """The structure and what it means for the spectrum. ``n`` is the order before any rows were dropped."""
    structure, P = problem.structure, problem.given
    others = [str(other) for other in problem.found if other != structure]
    z = "conj(λ)" if structure.star == "H" else "λ"
    mirror = z if structure.J == IDENTITY else f"-{z}" if structure.J == NEGATION else f"1/{z}"
    partners = [mirror] * (mirror != "λ") + ["conj(λ)"] * P.is_real
    lines = [
        f"structure: {structure}" + (f" (also {', '.join(others)})" if others else ""),
        f"n = {n}, degree {P.grade}, {'real' if P.is_real else 'complex'} coefficients",
    ]
    if partners:
        lines.append(f"each eigenvalue λ comes with {' and '.join(partners)}")
    if n > P.n:
        lines.append(f"decoupled rows left out: {n - P.n}")
    return "\n".join(lines)
