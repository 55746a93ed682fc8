"""Structured problems of any size, built rank by rank from formulas, each with its exact spectrum.

Example::

    with gallery.membrane(100_000) as problem:
        result = solve(problem, target=problem.target)
        exact = problem.exact_eigenvalues(count=len(result.eigenvalues))
"""

from __future__ import annotations

from typing import Any

from ..errors import InputError
from ._kronecker import kronecker_sum
from ._models import damped, membrane, rotor, waveguide
from ._problem import Problem

__all__ = ["NAMES", "Problem", "damped", "example", "kronecker_sum", "membrane", "rotor", "waveguide"]

_MODELS: dict[str, Any] = {"membrane": membrane, "rotor": rotor, "waveguide": waveguide, "damped": damped}
NAMES = tuple(_MODELS)


def example(name: str, n: int, comm: Any = None) -> Problem:
    """Collective. The problem of one of ``NAMES``, of order about n, with its default parameters."""
    if name not in NAMES:
        raise InputError(f"the gallery has no problem {name!r}: choose one of {', '.join(NAMES)}")
    return _MODELS[name](n, comm=comm)
