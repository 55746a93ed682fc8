"""One 2×2 matrix, a sign and a star describe every structure: P^⋆ = sign·M_J[P]."""

from __future__ import annotations

import re
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from ..errors import InputError
from .mobius import mobius_map, mobius_matrix, mobius_transform

Involution = tuple[tuple[int, int], tuple[int, int]]

IDENTITY: Involution = ((1, 0), (0, 1))
NEGATION: Involution = ((-1, 0), (0, 1))
REVERSAL: Involution = ((0, 1), (1, 0))

_KINDS = {
    (IDENTITY, 1): "symmetric",
    (IDENTITY, -1): "skew-symmetric",
    (REVERSAL, 1): "palindromic",
    (REVERSAL, -1): "anti-palindromic",
    (NEGATION, 1): "even",
    (NEGATION, -1): "odd",
}
_ALIASES = {"hermitian": "hsymmetric", "skewhermitian": "hskewsymmetric", "gyroscopic": "even"}


@dataclass(frozen=True, repr=False)
class Structure:
    """The identity P^⋆ = sign·M_J[P], where ⋆ is the transpose ("T") or the conjugate transpose ("H")."""

    J: Involution
    sign: int
    star: str

    def __str__(self) -> str:
        return f"{self.star}-{_KINDS[self.J, self.sign]}"

    def __repr__(self) -> str:
        return f"Structure.named({str(self)!r})"

    @staticmethod
    def named(name: str | Structure) -> Structure:
        """The structure of that name, in any letter case. A name without a star is taken under T."""
        return readings(name)[0]

    @property
    def A(self) -> np.ndarray:
        """The matrix with M_A[P] = P^⋆ for odd grade. For even grade −I acts as I, so the sign stays separate."""
        return self.sign * np.array(self.J)

    def with_star(self, star: str) -> Structure:
        return replace(self, star=star)

    def conjugate(self, X: np.ndarray) -> np.ndarray:
        """The entrywise part of ⋆: the conjugate under H, and X itself under T."""
        return X.conj() if self.star == "H" else X

    def adjoint(self, X: np.ndarray) -> np.ndarray:
        """X^⋆, over the last two axes."""
        return self.conjugate(np.swapaxes(X, -1, -2))

    def mirror(self, eigenvalues: ArrayLike) -> np.ndarray:
        """The partner that the structure gives each eigenvalue."""
        return mobius_map(self.J, self.conjugate(np.asarray(eigenvalues, dtype=complex)))

    def partners(self, grade: int) -> list[tuple[int, int]]:
        """For each i, the (j, s) with P_i^⋆ = s·P_j."""
        signed_permutation = self.sign * mobius_matrix(self.J, grade)
        return [(int(np.flatnonzero(row)[0]), int(row.sum())) for row in signed_permutation]

    def reflect(self, P: ArrayLike) -> np.ndarray:
        """sign·M_J[P]^⋆, which equals P exactly when P has the structure."""
        return self.sign * self.adjoint(mobius_transform(self.J, P))

    def project(self, P: ArrayLike) -> np.ndarray:
        """The structured polynomial nearest to P."""
        return (np.asarray(P) + self.reflect(P)) / 2


STRUCTURES = tuple(Structure(J, sign, star) for star in "TH" for J, sign in _KINDS)


def readings(name: str | Structure) -> list[Structure]:
    """The structures that a name may mean: one, or both stars where it gives none."""
    key = _letters(str(name))
    key = _ALIASES.get(key, key)
    matches = [s for s in STRUCTURES if key in (_letters(str(s)), _letters(str(s))[1:])]
    if not matches:
        raise InputError(
            f"unknown structure {name!r}: use T- or H- followed by one of {', '.join(_KINDS.values())} "
            f"(or {', '.join(['hermitian', 'skew-hermitian', 'gyroscopic'])})"
        )
    return matches


def _letters(name: str) -> str:
    return re.sub(r"[-_\s]", "", name.lower())
