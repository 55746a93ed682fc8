"""Targets that need no solve, because the spectrum's symmetry carries another target's pairs to them."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ..algebra.structure import Structure
from ..polynomial.detection import StructuredPolynomial
from ..polynomial.polynomial import weight
from ..solvers.request import Request
from .result import Result

# Targets this close, relatively, are one: a range and its reflection differ by rounding.
_SAME_TARGET = 1e-12


@dataclass(frozen=True)
class Relation:
    name: str
    conjugates: bool
    mirrors: bool

    def image(self, structure: Structure, points: np.ndarray) -> np.ndarray:
        points = structure.mirror(points) if self.mirrors else points
        return _conjugate(points) if self.conjugates else points


# The cheapest first: a mirror needs left vectors.
_RELATIONS = (
    Relation("repeat", False, False),
    Relation("conjugate", True, False),
    Relation("mirror", False, True),
    Relation("conjugate mirror", True, True),
)


def families(problem: StructuredPolynomial, targets: np.ndarray) -> dict[int, dict[int, Relation]]:
    """The targets that must be solved, each with the later ones that follow from it."""
    relations = [r for r in _RELATIONS if problem.given.is_real or not r.conjugates]
    found: dict[int, dict[int, Relation]] = {}
    waiting = np.ones(len(targets), dtype=bool)
    images = [relation.image(problem.structure, targets) for relation in relations]
    for t in range(len(targets)):
        if not waiting[t]:
            continue
        waiting[t], found[t] = False, {}
        for relation, image in zip(relations, images, strict=True):
            near = np.isinf(targets) if np.isinf(image[t]) else abs(targets - image[t]) <= _SAME_TARGET * abs(image[t])
            found[t] |= {int(other): relation for other in np.flatnonzero(near & waiting)}
            waiting &= ~near
    return found


def derived(source: Result, relation: Relation, target: complex) -> Result | None:
    """Collective. The image of the source's pairs, with errors measured anew. None if it cannot serve the target."""
    assert source._problem is not None
    P, structure = source._problem.given, source.structure
    values, mirrors = source.eigenvalues, source.mirrors
    X, Y, conditions = source.eigenvectors, source.left_eigenvectors, source.condition_numbers
    if relation.mirrors:
        if source.mirror_eigenvectors is None:
            return None
        values, mirrors = mirrors, values
        X, Y = source.mirror_eigenvectors, structure.conjugate(X.conj())
        if conditions is not None:  # ‖P_i‖_∞ and ‖P_i^⋆‖_∞ may differ
            before, after = weight(P.norms, mirrors), weight(P.norms, values)
            conditions = conditions * np.divide(after, before, out=np.ones(len(values)), where=before > 0)
    if relation.conjugates:
        values, mirrors, X, Y = _conjugate(values), _conjugate(mirrors), X.conj(), None if Y is None else Y.conj()
    with P.products() as products:
        errors = products.backward_errors(values, X if source._kept is None else X[source._kept])
    order = Request(target=target).order(values)
    if len(order) < len(values) or not (errors <= source.tol).all():
        return None
    return replace(
        source,
        target=target,
        eigenvalues=values[order],
        mirrors=mirrors[order],
        eigenvectors=X[:, order],
        backward_errors=errors[order],
        left_eigenvectors=None if Y is None else Y[:, order],
        condition_numbers=None if conditions is None else conditions[order],
        statistics={},
    )


def _conjugate(points: np.ndarray) -> np.ndarray:
    return points.conj() + 0j  # no negative zeros
