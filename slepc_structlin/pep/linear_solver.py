"""The ST's own KSP, lent to the structured path."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager

from ..parallel.bindings import PETSc, SLEPc
from ..parallel.factorization import Factorization
from ..parallel.options import pushed_options


class LinearSolver:
    """Keeps the symbolic analysis from solve to solve, until the user chooses another solver. Collective."""

    def __init__(self) -> None:
        self.factorization: Factorization | None = None
        self._choice: tuple[object, ...] = ()

    @contextmanager
    def using(self, st: SLEPc.ST) -> Iterator[Factorization]:
        """The factorization through the ST's KSP, which is a direct solver unless the user has said otherwise."""
        ksp = st.getKSP()
        pc, prefix = ksp.getPC(), ksp.getOptionsPrefix() or ""
        if ksp.getType() in (None, "preonly") and pc.getType() in (None, "lu", "cholesky"):
            ksp.setType("preonly")
            pc.setType(pc.getType() or "lu")
        if self.factorization is None or self._choice != _choice(ksp):
            self.destroy()
            ksp.reset()  # SLEPc's own solver may have left its factors there
            self.factorization = Factorization(prefix, ksp)
        try:
            # The ST makes a zero pivot fatal, but here it only moves the shift.
            with pushed_options({prefix + "ksp_error_if_not_converged": "false"}):
                yield self.factorization
        finally:
            self._choice = _choice(ksp)

    def destroy(self) -> None:
        """Free the factors. The KSP stays the user's."""
        if self.factorization is not None:
            self.factorization.destroy()
        self.factorization = None


def _choice(ksp: PETSc.KSP) -> tuple[object, ...]:
    pc = ksp.getPC()
    return ksp.handle, ksp.getOptionsPrefix(), ksp.getType(), pc.handle, pc.getType(), pc.getFactorSolverType()
