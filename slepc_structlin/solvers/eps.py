"""SLEPc's Krylov–Schur EPS on the coordinate vectors of the fused operator."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import ExitStack
from functools import cache
from typing import Any

import numpy as np

from ..errors import InputError
from ..parallel.bindings import PETSC_ERRORS, PETSc, SLEPc, petsc_message, quiet_eigenvalues
from ..parallel.collective import abort_if_out_of_memory
from ..parallel.matrix import destroying
from .run import Run


class RealSchurFailure(Exception):
    """LAPACK could not swap two nearly equal 2×2 blocks, as multiple complex eigenvalues give in real arithmetic."""


def run_eps(run: Run, start: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Collective. A stack Z of orthonormal vectors, and the T with S·Z = Z·T to the tolerance."""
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
        count = eps.getConverged()
        with destroying(eps.getBV()) as bv, destroying(eps.getDS()) as ds:
            return context.read(bv, count), run.work.comm.bcast(_projected_matrix(ds, count))


class _Context:
    """The EPS's Python matrix and its callbacks. The coordinates are few, and live on rank 0."""

    def __init__(self, run: Run) -> None:
        self._run, self._inverse, self._comm = run, run.inverse, run.work.comm
        # No compression leaves Q larger than this.
        self._rows = run.inverse.basis.rank + run.inverse.degree * (run.ncv + 2) + 2 * run.ncv + 8
        self.failures: list[BaseException] = []

    def create_eps(self, stack: ExitStack, start: np.ndarray) -> SLEPc.EPS:
        run, length = self._run, self._rows * self._inverse.degree
        sizes = (length if self._comm.rank == 0 else 0, length)
        operator = stack.enter_context(destroying(PETSc.Mat().createPython((sizes, sizes), self, self._comm)))
        operator.setUp()
        eps = stack.enter_context(destroying(SLEPc.EPS().create(self._comm)))
        eps.setOptionsPrefix(run.work.request.prefix or None)
        eps.setOperators(operator)
        with destroying(eps.getST()) as st:
            st.setOptionsPrefix("structlin_identity_")  # the user's -st_* options are for P(σ)
        try:
            eps.setFromOptions()
        except PETSC_ERRORS as error:
            raise InputError(f"SLEPc refuses an -eps_* option ({petsc_message(error)}): correct it") from error
        eps.setType(SLEPc.EPS.Type.KRYLOVSCHUR)
        eps.setProblemType(SLEPc.EPS.ProblemType.NHEP)
        eps.setDimensions(run.count, run.ncv, run.ncv)
        eps.setTolerances(run.tol, 2**30)
        eps.setKrylovSchurLocking(False)
        eps.setKrylovSchurRestart(run.keep)
        eps.setTrackAll(True)
        eps.setWhichEigenpairs(SLEPc.EPS.Which.LARGEST_MAGNITUDE)
        if not run.wants_largest:
            eps.setEigenvalueComparison(_comparison(run))
            eps.setWhichEigenpairs(SLEPc.EPS.Which.USER)
        eps.setStoppingTest(self._stopping_test)
        eps.setMonitor(lambda *arguments: self._guarded(self._after_restart, *arguments))
        with destroying(operator.createVecRight()) as vector:
            self._store(start, vector)
            eps.setInitialSpace(vector)
        return eps

    def mult(self, mat: PETSc.Mat, x: PETSc.Vec, y: PETSc.Vec) -> None:
        # After a failure the zero vector makes Arnoldi break down, and the stopping test then ends the run.
        y.zeroEntries()
        self._guarded(lambda: self._store(self._run.step(self._comm.bcast(self._unpacked(x))), y))

    def read(self, bv: SLEPc.BV, count: int) -> np.ndarray:
        stack = np.zeros((count, self._inverse.basis.rank, self._inverse.degree), dtype=self._inverse.dtype)
        for j in range(count):
            column = bv.getColumn(j)
            if self._comm.rank == 0:
                stack[j] = self._unpacked(column)
            bv.restoreColumn(j, column)
        return self._comm.bcast(stack)

    def _stopping_test(self, eps: SLEPc.EPS, restarts: int, limit: int, converged: int, nev: int) -> int:
        reasons = SLEPc.EPS.ConvergedReason
        with destroying(eps.getDS()) as ds:
            # After a breakdown EPS would go on from random coordinates, which mean nothing here.
            self._guarded(self._run.decide, converged, ds.getDimensions()[0] < self._run.ncv)
        if self._run.is_over or self.failures:
            return reasons.CONVERGED_TOL if converged >= nev else reasons.DIVERGED_ITS
        return reasons.CONVERGED_ITERATING

    def _after_restart(self, eps: SLEPc.EPS, restarts: int, converged: int, thetas: Any, errors: Any) -> None:
        run = self._run
        run.observe(converged, np.array(thetas, dtype=complex), np.array(errors))
        if run.is_over:
            return
        eps.setKrylovSchurRestart(run.keep)
        with destroying(eps.getBV()) as bv, destroying(eps.getDS()) as ds:
            kept = ds.getDimensions()[0]
            for j, V in enumerate(run.compress(self.read(bv, kept + 1)) if run.needs_room(kept) else []):
                column = bv.getColumn(j)
                self._store(V, column)
                bv.restoreColumn(j, column)

    def _unpacked(self, vector: PETSc.Vec) -> np.ndarray:
        return vector.array_r.reshape(-1, self._inverse.degree)[: self._inverse.basis.rank].copy()

    def _store(self, V: np.ndarray, vector: PETSc.Vec) -> None:
        entries = vector.array_w
        if self._comm.rank == 0:
            entries[: V.size], entries[V.size :] = V.ravel(), 0

    def _guarded(self, callback: Callable[..., None], *arguments: Any) -> None:
        """An exception must not cross SLEPc, which could then not be destroyed. Those caught are on every rank."""
        try:
            if not self.failures:
                callback(*arguments)
        except BaseException as error:
            abort_if_out_of_memory(error)
            self.failures.append(error)


def _comparison(run: Run) -> Callable[..., int]:
    @cache
    def rank(theta: complex) -> tuple[float, float]:
        # A real build keeps conjugates together, so the better one speaks for both.
        return float(
            run.rank(np.array([theta] if run.inverse.dtype is complex else [theta, theta.conjugate()])).min()
        ), -abs(theta)

    def compare(first: complex, second: complex, *extra: object) -> int:
        a, b = rank(complex(first)), rank(complex(second))
        return (a > b) - (a < b)

    return compare


def _projected_matrix(ds: SLEPc.DS, count: int) -> np.ndarray:
    if count == 0:
        return np.zeros((0, 0))
    mat = ds.getMat(SLEPc.DS.MatType.A)
    indices = np.arange(count, dtype=PETSc.IntType)
    T = np.empty((count, count), dtype=PETSc.ScalarType)
    mat.getValues(indices, indices, T)  # petsc4py 3.24 shapes its own array in a way that NumPy 2.5 deprecates
    ds.restoreMat(SLEPc.DS.MatType.A, mat)
    return T
