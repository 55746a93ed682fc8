"""Restores the symmetry of the spectrum, which an eigensolver keeps only to its own accuracy."""

from __future__ import annotations

from itertools import product
from typing import NamedTuple

import numpy as np
from scipy.sparse.csgraph import connected_components

from ..algebra.mobius import mobius_map
from ..algebra.structure import IDENTITY, NEGATION, REVERSAL, Structure
from ..polynomial.detection import StructuredPolynomial
from .residuals import Residuals
from .workspace import EPSILON

# No eigenvalue moves further than this, relatively, unless the tolerance is coarser still.
_REACH = 1e-4
# A move that multiplies the backward error by less than this is within the noise.
_NOISE = 1e3
# Eigenvalues this close, relatively, may be copies of one.
COPIES = 1e-9


class Symmetry(NamedTuple):
    """A map of the spectrum to itself. These maps commute, and each is its own inverse."""

    negates: bool = False
    inverts: bool = False
    conjugates: bool = False

    @staticmethod
    def of(structure: Structure) -> Symmetry:
        return Symmetry(structure.J == NEGATION, structure.J == REVERSAL, structure.star == "H")

    def then(self, other: Symmetry) -> Symmetry:
        return Symmetry(*(a != b for a, b in zip(self, other, strict=True)))

    def __call__(self, values: np.ndarray | complex) -> np.ndarray:
        J = np.array(NEGATION if self.negates else IDENTITY) @ (REVERSAL if self.inverts else IDENTITY)
        return mobius_map(J, np.conj(values) if self.conjugates else values)

    def fixed_point_near(self, value: complex) -> complex:
        """Averaging with the image lands on an axis at once, and is Newton's iteration for the unit circle and ±1."""
        for _ in range(5):
            value = (value + complex(self(value))) / 2
        return value


CONJUGATION = Symmetry(conjugates=True)


def symmetries(problem: StructuredPolynomial) -> list[Symmetry]:
    """The group that the mirrors generate, without the identity. The reflections in a line come first."""
    group = {Symmetry(), *map(Symmetry.of, problem.all_structures())}
    for _ in range(2):
        group = {a.then(b) for a, b in product(group, group)}
    return sorted(group - {Symmetry()}, key=lambda s: (not s.conjugates, s.inverts, s.negates))


def symmetrized(
    problem: StructuredPolynomial, values: np.ndarray, residuals: Residuals, tol: float, scale: float
) -> np.ndarray:
    """The eigenvalues, with partners made exact images, and those without a separate partner put on the line.

    Moves are measured against the eigenvalue itself, or against ``scale`` if that is larger.
    """
    finite = np.flatnonzero(np.isfinite(values))
    reach = max(_REACH, min(1e3 * tol, 1e-2)) * np.maximum(np.abs(values), scale)
    result = _copies_made_equal(values, residuals)
    for symmetry in symmetries(problem):
        hermitian = next((s for s in problem.all_structures() if s.star == "H" and Symmetry.of(s) == symmetry), None)
        images, before = symmetry(result), result.copy()
        for j in finite:
            distance = abs(images[j] - before[j]) / 2
            if 0 < distance <= reach[j] and not (symmetry.inverts and distance > 1e-2):
                fixed = symmetry.fixed_point_near(before[j])
                partner = (np.abs(before - images[j]) < distance / 5).any()
                if _belongs_at(fixed, before[j], partner, hermitian, residuals, j):
                    result[before == before[j]] = fixed
    distinct, first, copies = np.unique(result, return_index=True, return_inverse=True)
    return _paired(symmetries(problem), distinct, residuals.errors(values)[first], reach[first] / 10)[copies]


def _copies_made_equal(values: np.ndarray, residuals: Residuals) -> np.ndarray:
    """Rounding splits a multiple eigenvalue, across the symmetry line too. The mean of the pieces is more accurate."""
    result, errors = values.copy(), residuals.errors(values)
    count, labels = connected_components(same(values[:, None], values, COPIES) & np.isfinite(values), directed=False)
    for label in np.flatnonzero(np.bincount(labels, minlength=count) > 1):
        members = np.flatnonzero(labels == label)
        mean = values[members].mean()
        if all(residuals.error(j, mean) <= 30 * max(errors[members].max(), EPSILON) for j in members):
            result[members] = mean
    return result


def _belongs_at(
    fixed: complex, value: complex, partner: bool, hermitian: Structure | None, residuals: Residuals, j: int
) -> bool:
    """Whether an eigenvalue near its own image is that image.

    Under H the scalar polynomial x^H·P(λ)·x has the structure too. For an eigenvalue off the line, however little, it
    has a root there and one at the mirror. A lone root proves that the eigenvalue is on the line.
    """
    distance = abs(fixed - value)
    if distance <= 8 * EPSILON * abs(value):
        return True
    if hermitian is not None:
        scalar = hermitian.project(residuals.scalar_polynomial(j)[:, None, None]).ravel()
        roots = np.roots(scalar[::-1])
        nearest, second = np.sort(np.append(np.abs(roots - fixed), [np.inf, np.inf]))[:2]
        if second > 10 * (nearest + distance) and nearest < max(1e3 * distance, 1e-8 * abs(value)):
            return True
        partner = partner or bool((np.abs(roots - value) < distance / 5).any())
    return not partner and residuals.error(j, fixed) <= _NOISE * max(residuals.error(j, value), EPSILON)


def _paired(group: list[Symmetry], values: np.ndarray, errors: np.ndarray, reach: np.ndarray) -> np.ndarray:
    """Join eigenvalues into orbits, best match first, and make each orbit the images of its most accurate member."""
    finite = np.flatnonzero(np.isfinite(values))
    matches = []
    for symmetry in group:
        images = symmetry(values[finite])
        mismatch = np.abs(images[:, None] - values[finite])
        close = (mismatch <= reach[finite]) & (mismatch < np.abs(images - values[finite])[:, None] / 2)
        matches += [(mismatch[a, b] / reach[finite[b]], finite[a], finite[b], symmetry) for a, b in np.argwhere(close)]

    # An orbit maps each member to the symmetry that takes a common origin to it.
    orbits = {j: {j: Symmetry()} for j in finite}
    for _, j, k, symmetry in sorted(matches):
        turn = orbits[j][j].then(symmetry).then(orbits[k][k])
        joined = orbits[j] | {member: turn.then(own) for member, own in orbits[k].items()}
        places = np.array([own.then(joined[j])(values[j]) for own in joined.values()])
        collisions = np.abs(places[:, None] - places) <= 8 * EPSILON * np.abs(places)
        if orbits[j] is not orbits[k] and collisions.sum() == len(places):
            orbits.update(dict.fromkeys(joined, joined))

    result = values.copy()
    for j, orbit in orbits.items():
        best = min(orbit, key=lambda member: (errors[member], member))
        result[j] = orbit[j].then(orbit[best])(values[best])
    return result


def exact_mirrors(structure: Structure, values: np.ndarray) -> np.ndarray:
    """Each eigenvalue's mirror. 1/(1/λ) need not be λ, so a mirror that is among the values is taken from there."""
    mirrors = structure.mirror(values)
    for j in np.flatnonzero(np.isfinite(mirrors)):
        distances = np.abs(values - mirrors[j])
        if 0 < distances.min() <= 8 * EPSILON * abs(mirrors[j]):
            mirrors[j] = values[distances.argmin()]
    return mirrors


def same(a: np.ndarray, b: np.ndarray | complex, rtol: float) -> np.ndarray:
    """Whether eigenvalues agree to that relative tolerance. Two infinite ones do."""
    with np.errstate(invalid="ignore"):
        return (np.isinf(a) & np.isinf(b)) | (np.abs(a - b) <= rtol * np.minimum(np.abs(a), np.abs(b)))
