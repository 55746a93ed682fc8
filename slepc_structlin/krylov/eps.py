"""SLEPc's Krylov–Schur EPS on the coordinate vectors of the fused operator. They are short, so one rank runs it."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import ExitStack
from functools import cache
from typing import Any, TypeVar

import numpy as np

from ..errors import InputError
from ..parallel.bindings import PETSC_ERRORS, PETSc, SLEPc, petsc_message, quiet_eigenvalues
from ..parallel.collective import abort_if_out_of_memory
from ..parallel.matrix import destroying
from .found import Ending
from .run import Outcome, Run
from .schur import KrylovSchur, RealSchurFailure
from .tolerance import least_tolerance

T = TypeVar("T")
Reason = SLEPc.EPS.ConvergedReason
# The EPS never stops by its own count: the run's budget does that.
_UNLIMITED = 2**30


def run_eps(run: Run, start: np.ndarray) -> Outcome:
    """The last decomposition of the run from that column, and the verdict on it."""
    context = _Context(run)
    with ExitStack() as stack:
        eps = context.create_eps(stack, start)
        try:
            with quiet_eigenvalues():
                eps.solve()
        except PETSC_ERRORS as error:
            if "trexc" not in petsc_message(error):
                raise
            raise RealSchurFailure from None
    if context.failures:
        raise context.failures.pop()
    assert context.outcome is not None
    return context.outcome


class _Context:
    """The EPS's Python matrix and its callbacks."""

    def __init__(self, run: Run) -> None:
        self._run, self._operator = run, run.operator
        self.failures: list[BaseException] = []
        self.outcome: Outcome | None = None

    def create_eps(self, stack: ExitStack, start: np.ndarray) -> SLEPc.EPS:
        run, degree = self._run, self._operator.degree
        # No compression leaves Q with more columns than this.
        columns = self._operator.basis.size + (degree + 2) * (run.ncv + 4)
        matrix = PETSc.Mat().createPython((columns * degree,) * 2, self, PETSc.COMM_SELF)
        stack.enter_context(destroying(matrix)).setUp()
        eps = stack.enter_context(destroying(SLEPc.EPS().create(PETSc.COMM_SELF)))
        eps.setOptionsPrefix(run.controls.prefix or None)
        eps.setOperators(matrix)
        with destroying(eps.getST()) as st:
            st.setOptionsPrefix("structlin_identity_")  # the user's -st_* options are for P(σ)
        try:
            eps.setFromOptions()
        except PETSC_ERRORS as error:
            raise InputError(f"SLEPc refuses an -eps_* option ({petsc_message(error)}): correct it") from error
        eps.setType(SLEPc.EPS.Type.KRYLOVSCHUR)
        eps.setProblemType(SLEPc.EPS.ProblemType.NHEP)
        eps.setDimensions(run.count, run.ncv, run.ncv)
        eps.setTolerances(least_tolerance(run.controls), _UNLIMITED)
        eps.setKrylovSchurLocking(False)
        eps.setKrylovSchurRestart(run.keep)
        eps.setWhichEigenpairs(SLEPc.EPS.Which.LARGEST_MAGNITUDE)
        if not run.wants_largest:
            eps.setEigenvalueComparison(self._comparison())
            eps.setWhichEigenpairs(SLEPc.EPS.Which.USER)
        eps.setStoppingTest(self._stopping_test)
        eps.setMonitor(lambda *arguments: self._guarded(self._after_restart, arguments[0]))
        with destroying(matrix.createVecRight()) as vector:
            _store(start[:, 0], vector)
            eps.setInitialSpace(vector)
        # Rounding brings the locked vectors back into the basis unless the EPS itself keeps them out.
        locked = [stack.enter_context(destroying(matrix.createVecRight())) for _ in range(len(run.locked))]
        for z, vector in zip(run.locked.Z.T, locked, strict=True):
            _store(z, vector)
        if locked:
            eps.setDeflationSpace(locked)
        return eps

    def mult(self, mat: PETSc.Mat, x: PETSc.Vec, y: PETSc.Vec) -> None:
        # After a failure the zero vector makes Arnoldi break down, and the stopping test then ends the run.
        y.zeroEntries()
        self._guarded(lambda: _store(self._run.step(self._native(x.array_r[: self._operator.length]).copy()), y))

    def _native(self, X: np.ndarray) -> np.ndarray:
        """In a complex build the vectors of a real operator have no imaginary part, until the first restart."""
        return X.real if self._operator.dtype is float else X

    def _stopping_test(self, eps: SLEPc.EPS, restarts: int, limit: int, converged: int, nev: int) -> int:
        self.outcome = self._guarded(self._outcome, eps, converged)
        if self.outcome is None and not self.failures:
            return Reason.CONVERGED_ITERATING
        if self.outcome is not None and self.outcome[1].ending is Ending.NEARLY_CONVERGED:
            return Reason.CONVERGED_USER
        return Reason.CONVERGED_TOL if converged >= nev else Reason.DIVERGED_ITS

    def _outcome(self, eps: SLEPc.EPS, converged: int) -> Outcome | None:
        """The decomposition and its verdict, if the run ends here. The EPS has sorted its Schur form, not its basis."""
        with destroying(eps.getDS()) as ds, destroying(eps.getBV()) as bv:
            size = ds.getDimensions()[0]
            T, b = np.split(_entries(ds, SLEPc.DS.MatType.A, size + 1, size), [size])
            # After a breakdown the EPS would go on from random coordinates, which mean nothing here.
            b = b[: int(size == self._run.ncv and converged < size and b.any())]
            verdict = self._run.verdict(T, b)
            if verdict.ending is None:
                return None
            V, u = np.split(self._columns(bv, size + len(b)), [size], axis=1)
            Q = _entries(ds, SLEPc.DS.MatType.Q, size, size)
            if self._run.is_brief:  # Arnoldi's own form, which is real if the operator is
                return KrylovSchur(*map(self._native, (V, Q @ T @ Q.conj().T, u, b @ Q.conj().T))), verdict
            return KrylovSchur(V @ Q, T, u, b), verdict

    def _after_restart(self, eps: SLEPc.EPS) -> None:
        if self.outcome is not None:
            return
        eps.setKrylovSchurRestart(self._run.keep)
        with destroying(eps.getBV()) as bv, destroying(eps.getDS()) as ds:
            kept = ds.getDimensions()[0]
            if self._run.needs_room(kept):
                live, Z = self._run.compress(self._columns(bv, kept + 1)), self._run.locked.Z
                # The deflation space stands before column 0.
                for j, v in enumerate([*Z.T, *live.T], -Z.shape[1]):
                    column = bv.getColumn(j)
                    _store(v, column)
                    bv.restoreColumn(j, column)

    def _columns(self, bv: SLEPc.BV, count: int) -> np.ndarray:
        V = np.empty((self._operator.length, count), dtype=PETSc.ScalarType)
        for j in range(count):
            column = bv.getColumn(j)
            V[:, j] = column.array_r[: len(V)]
            bv.restoreColumn(j, column)
        return V

    def _comparison(self) -> Callable[..., int]:
        @cache
        def keys(*thetas: complex) -> list[tuple[float, float]]:
            # A real build keeps conjugates together, so the better one speaks for both.
            rows = np.array([thetas] if self._operator.dtype is complex else [thetas, np.conj(thetas)])
            best = self._guarded(lambda: self._run.keys(rows.ravel()).reshape(rows.shape).min(axis=0))
            return [(0.0 if best is None else float(best[j]), -abs(theta)) for j, theta in enumerate(thetas)]

        def compare(first: complex, second: complex, *extra: object) -> int:
            s, t = complex(first), complex(second)
            a, b = keys(s, t) if self._run.selection.key_is_rank else keys(s) + keys(t)
            return (a > b) - (a < b)

        return compare

    def _guarded(self, callback: Callable[..., T], *arguments: Any) -> T | None:
        """An exception must not cross SLEPc, which could then not be destroyed."""
        try:
            return None if self.failures else callback(*arguments)
        except BaseException as error:
            abort_if_out_of_memory(error)
            self.failures.append(error)
            return None


def _store(v: np.ndarray, vector: PETSc.Vec) -> None:
    entries = vector.array_w
    entries[: len(v)], entries[len(v) :] = v, 0


def _entries(ds: SLEPc.DS, which: int, rows: int, columns: int) -> np.ndarray:
    mat = ds.getMat(which)
    entries = np.empty((rows, columns), dtype=PETSc.ScalarType)
    # petsc4py 3.24 shapes its own array in a way that NumPy 2.5 deprecates.
    mat.getValues(np.arange(rows, dtype=PETSc.IntType), np.arange(columns, dtype=PETSc.IntType), entries)
    ds.restoreMat(which, mat)
    return entries
