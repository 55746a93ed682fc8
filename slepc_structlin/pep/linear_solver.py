"""The ST's own KSP, lent to the structured path."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager

from ..parallel.bindings import PETSc, SLEPc
from ..parallel.factorization import Factorization
from ..parallel.matrix import destroying
from ..parallel.options import pushed_options


class LinearSolver:
    """Keeps the symbolic analysis from solve to solve, until the user chooses another solver. Collective.

    Borrowed handles are destroyed and not just dropped. A traceback may keep one alive on a single rank, and the ranks
    would then free the object at different times.
    """

    def __init__(self) -> None:
        self.factorization: Factorization | None = None
        self._ksp = PETSc.KSP()
        self._choice: tuple[object, ...] = ()

    @contextmanager
    def using(self, pep: SLEPc.PEP) -> Iterator[Factorization]:
        """The factorization through the ST's KSP, which is a direct solver unless the user has said otherwise."""
        with destroying(pep.getST().getKSP()) as ksp, destroying(ksp.getPC()) as pc:
            prefix = ksp.getOptionsPrefix() or ""
            if ksp.getType() in (None, "preonly") and pc.getType() in (None, "lu", "cholesky"):
                ksp.setType("preonly")
                pc.setType(pc.getType() or "lu")
            if self.factorization is None or self._choice != _choice(ksp, pc):
                self.destroy()
                ksp.reset()  # SLEPc's own solver may have left its factors there
                self._ksp = pep.getST().getKSP()
                self.factorization = Factorization(prefix, self._ksp)
            try:
                # The ST makes a zero pivot fatal, but here it only moves the shift.
                with pushed_options({prefix + "ksp_error_if_not_converged": "false"}):
                    yield self.factorization
            finally:
                self._choice = _choice(ksp, pc)

    def destroy(self) -> None:
        """Free the factors. The KSP stays the user's."""
        if self.factorization is not None:
            self.factorization.destroy()
            self._ksp.destroy()
        self.factorization = None


def _choice(ksp: PETSc.KSP, pc: PETSc.PC) -> tuple[object, ...]:
    return ksp.handle, ksp.getOptionsPrefix(), ksp.getType(), pc.handle, pc.getType(), pc.getFactorSolverType()
