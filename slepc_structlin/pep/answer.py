"""The outcome of a structured solve, in SLEPc's order and conventions."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np

from ..errors import InputError
from ..parallel.bindings import COMPLEX_BUILD, PETSc
from ..parallel.layout import Layout
from ..polynomial.detection import StructuredPolynomial
from ..solvers.request import Request, Solution
from .state import Base

if TYPE_CHECKING:
    from ..certificates.certificate import Certificate

# Two computed values this close, relative to their size, are taken for one eigenvalue.
_SAME = 1e-8


@dataclass
class Answer:
    """``solution`` is the driver's. SLEPc's pair i is its pair ``source[i]``, conjugated where ``conjugated[i]``."""

    problem: StructuredPolynomial
    request: Request
    solution: Solution
    reason: int
    which: int
    source: np.ndarray
    conjugated: np.ndarray
    certificates: dict[str, Certificate] = field(default_factory=dict)

    @classmethod
    def of(
        cls, problem: StructuredPolynomial, request: Request, solution: Solution, reason: int, which: int, paired: bool
    ) -> Answer:
        """With ``paired``, each complex eigenvalue is followed by its conjugate, the upper one first."""
        values = solution.eigenvalues
        entries = _conjugate_pairs(values) if paired else [(i, False) for i in range(len(values))]
        source, conjugated = np.array(entries, dtype=int).reshape(-1, 2).T
        return cls(problem, request, solution, reason, which, source, conjugated.astype(bool))

    def __len__(self) -> int:
        return len(self.source)

    @property
    def eigenvalues(self) -> np.ndarray:
        return self.arranged(self.solution.eigenvalues)

    def arranged(self, data: np.ndarray) -> np.ndarray:
        """Data of the solution, with one entry or column for each pair, in SLEPc's order."""
        chosen = data[..., self.source]
        return np.where(self.conjugated, chosen.conj() + 0.0, chosen)

    def entry(self, data: np.ndarray, i: int) -> np.ndarray:
        """The same for pair i alone."""
        if not 0 <= i < len(self):
            raise InputError(f"there is no eigenpair {i}: the index must be below getConverged(), which is {len(self)}")
        chosen = data[..., self.source[i]]
        return chosen.conj() + 0.0 if self.conjugated[i] else chosen

    def errors(self, etype: int) -> np.ndarray:
        """SLEPc's error of that type for each of the solution's pairs."""
        backward, size = self.solution.backward_errors, np.abs(self.solution.eigenvalues)
        if etype == Base.ErrorType.BACKWARD:
            return backward
        if etype not in (Base.ErrorType.ABSOLUTE, Base.ErrorType.RELATIVE):
            raise InputError(f"unknown error type {etype!r}: use PEP.ErrorType.ABSOLUTE, RELATIVE or BACKWARD")
        with np.errstate(all="ignore"):  # an eigenvalue may be 0 or ∞
            residuals = backward * np.polyval(self.problem.given.norms[::-1], size)
            errors = residuals / size if etype == Base.ErrorType.RELATIVE else residuals
        return np.where(backward == 0, 0.0, np.where(np.isnan(errors), np.inf, errors))


def fill(x: np.ndarray, Vr: PETSc.Vec | None, Vi: PETSc.Vec | None, layout: Layout) -> None:
    """Store a vector as SLEPc does: split in a real build, and whole in Vr in a complex one."""
    for vec, part in zip((Vr, Vi), (x, 0 * x) if COMPLEX_BUILD else (x.real, x.imag), strict=True):
        if vec is None or (isinstance(vec, PETSc.Vec) and not vec.handle):
            continue
        if not isinstance(vec, PETSc.Vec) or not np.array_equal(vec.getOwnershipRanges(), layout.offsets):
            raise InputError("the vector to fill must be a Vec laid out like the matrices: use P0.createVecRight()")
        vec.array_w[:] = part


def _conjugate_pairs(values: np.ndarray) -> list[tuple[int, bool]]:
    entries: list[tuple[int, bool]] = []
    awaited: list[complex] = []  # conjugates that are listed already
    for i, z in enumerate(values):
        twins = [w for w in awaited if w.imag * z.imag > 0 and abs(w - z) <= _SAME * abs(z)]
        if z.imag == 0:
            entries.append((i, False))
        elif twins:
            awaited.remove(min(twins, key=lambda w: abs(w - z)))
        else:
            entries += [(i, z.imag < 0), (i, z.imag > 0)]
            awaited.append(z.conjugate())
    return entries
