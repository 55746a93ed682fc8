"""The ST's own KSP, lent to the structured path."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from typing import NamedTuple

from ..parallel.bindings import PETSc, SLEPc
from ..parallel.factorization import Factorization, direct_solver
from ..parallel.matrix import destroying
from ..parallel.options import option, pushed_options

_DIRECT = ("lu", "cholesky")


class _Choice(NamedTuple):
    ksp: int
    prefix: str
    ksp_type: str | None
    pc: int
    pc_type: str | None
    package: str | None
    package_option: str | None


class LinearSolver:
    """Keeps the symbolic analysis from solve to solve, until the user chooses another solver. Collective.

    Borrowed handles are destroyed and not just dropped. A traceback may keep one alive on a single rank, and the ranks
    would then free the object at different times.
    """

    def __init__(self) -> None:
        self.factorization: Factorization | None = None
        self._ksp = PETSc.KSP()
        self._last: _Choice | None = None  # as the last solve left it
        self._before_slepc: _Choice | None = None  # what the user had chosen, if the last solve was SLEPc's

    @contextmanager
    def using(self, pep: SLEPc.PEP) -> Iterator[Factorization]:
        """The factorization through the ST's KSP, which is a direct solver unless the user has said otherwise."""
        with destroying(pep.getST().getKSP()) as ksp, destroying(ksp.getPC()) as pc:
            prefix = ksp.getOptionsPrefix() or ""
            if self.factorization is None or self._last != _choice(ksp, pc):
                self._start(ksp, pc)
                self._ksp = pep.getST().getKSP()
                self.factorization = Factorization(prefix, self._ksp)
            try:
                # The ST makes a zero pivot fatal, but here it only moves the shift.
                with pushed_options({prefix + "ksp_error_if_not_converged": "false"}):
                    yield self.factorization
            finally:
                self._last, self._before_slepc = _choice(ksp, pc), None

    @contextmanager
    def yielded(self, pep: SLEPc.PEP) -> Iterator[None]:
        """Let SLEPc's own solver set the KSP up. What it fills in will not pass for a choice of the user's."""
        self.destroy()
        with destroying(pep.getST().getKSP()) as ksp, destroying(ksp.getPC()) as pc:
            chosen = self._users_choice(ksp, pc)
            try:
                yield
            finally:
                self._last, self._before_slepc = _choice(ksp, pc), chosen

    def destroy(self) -> None:
        """Free the factors. The KSP stays the user's."""
        if self.factorization is not None:
            self.factorization.destroy()
            self._ksp.destroy()
        self.factorization = None

    def _users_choice(self, ksp: PETSc.KSP, pc: PETSc.PC) -> _Choice:
        now = _choice(ksp, pc)
        return self._before_slepc if self._before_slepc is not None and now == self._last else now

    def _start(self, ksp: PETSc.KSP, pc: PETSc.PC) -> None:
        """Empty the KSP, and fill in what the user has left open."""
        chosen, last = self._users_choice(ksp, pc), self._last
        has_met_a_matrix = last is not None or _holds_matrix(pc)
        self.destroy()
        ksp.reset()  # SLEPc's own solver may have left its factors there
        if chosen.ksp_type in (None, "preonly") and chosen.pc_type in (None, *_DIRECT):
            ksp.setType("preonly")
            pc.setType(chosen.pc_type or "lu")
        if pc.getType() not in _DIRECT or not has_met_a_matrix:
            return
        # A PC that meets a matrix settles on the ordering for its package of that moment, PETSc's own if it has none
        # yet, and keeps it for good. Under MUMPS that ordering makes many times the fill.
        package = chosen.package_option or chosen.package or direct_solver(ksp.getComm().getSize())
        pc.setFactorSolverType(package)
        if last is None or (last.pc, last.pc_type, last.package) != (pc.handle, pc.getType(), package):
            pc.setFactorOrdering("nd" if package == "petsc" else "external")


def _choice(ksp: PETSc.KSP, pc: PETSc.PC) -> _Choice:
    prefix = ksp.getOptionsPrefix() or ""
    package_option = option(prefix + "pc_factor_mat_solver_type")
    return _Choice(ksp.handle, prefix, ksp.getType(), pc.handle, pc.getType(), pc.getFactorSolverType(), package_option)


def _holds_matrix(pc: PETSc.PC) -> bool:
    """Asking makes an empty PC create a matrix without a type, which a reset removes."""
    operator, preconditioner = pc.getOperators()
    with destroying(operator), destroying(preconditioner):
        return preconditioner.getType() is not None
