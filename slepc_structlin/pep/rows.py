"""The user's rows, and those of them that are solved for."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..errors import InputError
from ..parallel.bindings import COMPLEX_BUILD, PETSc
from ..parallel.collective import collectively
from ..parallel.layout import Layout


@dataclass(frozen=True)
class UserRows:
    """``kept`` marks this rank's rows that stay when decoupled ones are dropped. Otherwise it marks all."""

    layout: Layout
    kept: np.ndarray

    def restricted(self, vectors: list[np.ndarray], name: str) -> np.ndarray:
        """Collective. The kept rows of the user's vectors, as columns."""
        with collectively(self.layout.comm):
            if any(len(v) != self.layout.local_size for v in vectors):
                raise InputError(f"{name} is not laid out like the rows of the matrices: use P0.createVecRight()")
            if not all(np.isfinite(v).all() for v in vectors):
                raise InputError(f"{name} holds NaN or inf: every entry must be finite")
        return np.column_stack(vectors)[self.kept]

    def padded(self, X: np.ndarray) -> np.ndarray:
        """A vector or block of the kept rows, with zeros in the others."""
        full = np.zeros((len(self.kept), *X.shape[1:]), dtype=X.dtype)
        full[self.kept] = X
        return full

    def fill(self, x: np.ndarray, Vr: PETSc.Vec | None, Vi: PETSc.Vec | None) -> None:
        """Store a vector as SLEPc does: split in a real build, and whole in Vr in a complex one."""
        for vec, part in zip((Vr, Vi), (x, 0 * x) if COMPLEX_BUILD else (x.real, x.imag), strict=True):
            if vec is None or (isinstance(vec, PETSc.Vec) and not vec.handle):
                continue
            if not isinstance(vec, PETSc.Vec) or not np.array_equal(vec.getOwnershipRanges(), self.layout.offsets):
                raise InputError("the vector to fill must be a Vec laid out like the matrices: use P0.createVecRight()")
            vec.array_w[:] = self.padded(part)
