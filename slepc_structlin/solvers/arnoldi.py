"""One run of SLEPc's Krylov–Schur EPS on the coordinate vectors of the fused operator."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np

from ..algebra.structure import NEGATION
from ..errors import InputError
from ..parallel.bindings import COMPLEX_BUILD, PETSC_ERRORS, PETSc, SLEPc, petsc_message
from ..parallel.collective import abort_if_out_of_memory, anywhere, collectively, on_root
from ..parallel.matrix import destroying
from .inverse import Inverse

# EPS tests convergence only when it restarts. Restarts that keep nearly everything make it test every few steps.
_KEEP_EARLY, _KEEP_LATE = 0.9, 0.6
# A Ritz value this far below the largest drowns in the latter's rounding.
_DROWNED = 1e-7


@dataclass
class Budget:
    """Counts operator applications in SLEPc's iterations: ncv make the first one, and ncv/2 each later one."""

    ncv: int
    max_it: int
    steps: int = 0

    @property
    def iterations(self) -> int:
        return 1 + max(0, 2 * (self.steps - self.ncv) // self.ncv)

    @property
    def is_spent(self) -> bool:
        return self.iterations >= self.max_it


class Arnoldi:
    """Finds an invariant subspace of the deflated operator. It is the context of the EPS's Python matrix.

    The coordinates are few, and live on rank 0. In a real build with a complex shift the EPS sees the real form of the
    operator, with real and imaginary parts interleaved; its spectrum also holds each θ's conjugate.
    """

    def __init__(self, inverse: Inverse, budget: Budget, count: int, tol: float, largest: float) -> None:
        self._inverse, self._budget, self._tol, self._largest = inverse, budget, tol, largest
        self._work, self._comm = inverse.work, inverse.work.comm
        self._is_real_form = inverse.dtype is complex and not COMPLEX_BUILD
        # A quarter turn makes the θ of the imaginary axis real, so that they are their own conjugates.
        turned = self._is_real_form and inverse.shift.sigma.real == 0
        self._phase = 1j if turned and any(s.J == NEGATION for s in self._work.problem.found) else 1
        self._copies = 2 if self._is_real_form and self._phase == 1 else 1
        self._nev, self._ncv = self._copies * count, self._copies * budget.ncv
        self._rows = inverse.basis.rank + inverse.degree * (self._ncv + 2) + 2 * self._ncv + 8
        self._compress_at = inverse.basis.rank + self._ncv + self._slack
        self._failure: BaseException | None = None
        self._key_failures: list[Exception] = []
        self._is_over = self._ran_out = False
        self._reported, self._errors = (0, -1), np.zeros(0)
        # The latest approximations, converged or not, and why the run ended early if it did.
        self.thetas = np.zeros(0, dtype=complex)
        self.stopped = self.drowned = self.broke_down = False

    @property
    def _slack(self) -> int:
        return max(self._ncv // 4, 8)

    def run(self, start: np.ndarray, gives_up: Callable[[np.ndarray], bool]) -> tuple[np.ndarray, np.ndarray]:
        """Collective. A stack Z of orthonormal vectors, and the T with S·Z = Z·T to the tolerance.

        ``gives_up`` sees the approximations of θ, and may end the run.
        """
        self._gives_up = gives_up
        self._inverse.basis.reserve(self._compress_at + 1)
        with ExitStack() as stack:
            eps = self._create(stack, start)
            eps.solve()
            if self._failure is not None:
                self._raise_failure()
            count = eps.getConverged()
            with destroying(eps.getBV()) as bv, destroying(eps.getDS()) as ds:
                Z, T = self._read(bv, count), self._comm.bcast(_projected_matrix(ds, count))
        return (
            on_root(self._comm, lambda: _complex_form(Z, T / self._phase, self._tol)) if self._is_real_form else (Z, T)
        )

    def _raise_failure(self) -> None:
        failures, self._failure = [self._failure], None
        self._key_failures.clear()
        raise failures.pop()  # type: ignore[misc]  # no name may hold it: see `collectively`

    def mult(self, mat: PETSc.Mat, x: PETSc.Vec, y: PETSc.Vec) -> None:
        # After a failure the zero vector makes Arnoldi break down, and the stopping test then ends the run.
        y.zeroEntries()
        self._guarded(self._step)(x, y)

    def _step(self, x: PETSc.Vec, y: PETSc.Vec) -> None:
        V = self._comm.bcast(self._unpacked(x.array_r) if self._comm.rank == 0 else None)
        self._budget.steps += 1
        self._store(self._phase * self._inverse.deflated(self._inverse.apply(V)), y)
        self._ran_out |= self._inverse.basis.idle > self._inverse.degree + 1

    def _create(self, stack: ExitStack, start: np.ndarray) -> SLEPc.EPS:
        length = self._rows * self._inverse.degree * (2 if self._is_real_form else 1)
        sizes = (length if self._comm.rank == 0 else 0, length)
        operator = stack.enter_context(destroying(PETSc.Mat().createPython((sizes, sizes), self, self._comm)))
        operator.setUp()
        eps = stack.enter_context(destroying(SLEPc.EPS().create(self._comm)))
        eps.setOptionsPrefix(self._work.request.prefix or None)
        eps.setOperators(operator)
        with destroying(eps.getST()) as st:
            st.setOptionsPrefix("structlin_identity_")  # the user's -st_* options are for P(σ)
        try:
            eps.setFromOptions()
        except PETSC_ERRORS as error:
            raise InputError(f"SLEPc refuses an -eps_* option ({petsc_message(error)}): correct it") from error
        eps.setType(SLEPc.EPS.Type.KRYLOVSCHUR)
        eps.setProblemType(SLEPc.EPS.ProblemType.NHEP)
        eps.setDimensions(self._nev, self._ncv, self._ncv)
        eps.setTolerances(self._tol, 2**30)
        eps.setKrylovSchurLocking(False)
        eps.setKrylovSchurRestart(_KEEP_EARLY)
        eps.setWhichEigenpairs(SLEPc.EPS.Which.LARGEST_MAGNITUDE)
        if self._work.request.key is not None or self._inverse.shift.sigma != self._inverse.shift.chart.target:
            eps.setEigenvalueComparison(self._comparison())
            eps.setWhichEigenpairs(SLEPc.EPS.Which.USER)
        eps.setTrackAll(True)
        eps.setStoppingTest(self._stopping_test)
        eps.setMonitor(self._guarded(self._after_restart))
        with destroying(operator.createVecRight()) as vector:
            self._store(start, vector)
            eps.setInitialSpace(vector)
        return eps

    def _comparison(self) -> Callable[..., int]:
        @cache
        def rank(theta: complex) -> tuple[float, float]:
            thetas = np.array([theta] if COMPLEX_BUILD else [theta, theta.conjugate()]) / self._phase
            with np.errstate(all="ignore"):
                ranks = self._work.request.ranks(self._inverse.eigenvalues(thetas))
            return float(np.nan_to_num(ranks, nan=np.inf, posinf=np.inf).min()), -abs(theta)

        def compare(first: complex, second: complex, *extra: object) -> int:
            try:
                a, b = rank(complex(first)), rank(complex(second))
            except Exception as error:  # the user's key failed, perhaps on this rank alone
                self._key_failures.append(error)
                return 0
            return (a > b) - (a < b)

        return compare

    def _stopping_test(self, eps: SLEPc.EPS, restarts: int, limit: int, converged: int, nev: int) -> int:
        reasons = SLEPc.EPS.ConvergedReason
        self._guarded(self._ask_user)(converged)
        with destroying(eps.getDS()) as ds:
            self.broke_down = ds.getDimensions()[0] < self._ncv
        if converged < min(nev, len(self.thetas)) and restarts > 2:
            self.drowned = self._is_rounding(slice(converged, None))
        # After a breakdown EPS would go on from random coordinates, which mean nothing here.
        ended = self.broke_down or self.drowned or self.stopped or self._budget.is_spent
        self._is_over = converged >= nev or ended or self._gives_up(self.thetas)
        if self._is_over or self._failure is not None:
            return reasons.CONVERGED_TOL if converged >= nev else reasons.DIVERGED_ITS
        return reasons.CONVERGED_ITERATING

    def _is_rounding(self, rest: slice) -> bool:
        """Whether these Ritz values are lost beside the largest, or stand for ∞ in a Krylov space that has run out.

        Jordan chains at ∞ also give a few Ritz values of any size, which never converge.
        """
        thetas = self.thetas[rest]
        if abs(thetas[0]) <= _DROWNED * max(self._largest, np.abs(self.thetas).max()):
            return True
        huge = np.abs(self._inverse.points(thetas)) > self._inverse.shift.chart.horizon
        return bool(self._ran_out and huge.mean() > 0.5 and (self._errors[rest][~huge] > 1e-4).all())

    def _ask_user(self, converged: int) -> None:
        request, budget, wish = self._work.request, self._budget, False
        with collectively(self._comm):
            for error in self._key_failures:
                raise error
            if request.stop is not None and converged < self._nev and budget.iterations > self._reported[0]:
                wish = request.stop(budget.iterations, budget.max_it, self._found(converged), request.nev)
        self.stopped = anywhere(self._comm, wish)

    def _after_restart(self, eps: SLEPc.EPS, restarts: int, converged: int, thetas: Any, errors: Any) -> None:
        self.thetas, self._errors = np.array(thetas, dtype=complex) / self._phase, np.array(errors)
        state = (self._budget.iterations, self._found(converged))
        if state[1] > self._reported[1]:
            self._work.report(
                f"iterating: {min(state[1], self._work.request.nev)} of {self._work.request.nev} converged"
            )
        if state[0] > self._reported[0] or self._is_over:
            with collectively(self._comm):
                if self._work.request.monitor is not None:
                    self._work.request.monitor(*state, *self._approximations())
        self._reported = (state[0], max(state[1], self._reported[1]))
        if not self._is_over:
            if self._budget.iterations > 4:
                eps.setKrylovSchurRestart(_KEEP_LATE)
            self._make_room(eps)

    def _approximations(self) -> tuple[np.ndarray, np.ndarray]:
        """What a monitor sees. Of a θ and its conjugate in the real form only one is true, and it sees the first."""
        shown = slice(None, None, self._copies)
        return self._inverse.eigenvalues(self.thetas[shown]), self._errors[shown]

    def _found(self, converged: int) -> int:
        return len(self._inverse.locked) + converged // self._copies

    def _make_room(self, eps: SLEPc.EPS) -> None:
        with destroying(eps.getBV()) as bv, destroying(eps.getDS()) as ds:
            kept = ds.getDimensions()[0]
            if self._inverse.basis.rank + self._ncv - kept <= self._compress_at:
                return
            for j, V in enumerate(self._inverse.compress(self._read(bv, kept + 1))):
                column = bv.getColumn(j)
                self._store(V, column)
                bv.restoreColumn(j, column)
        self._compress_at = max(self._compress_at, self._inverse.basis.rank + self._ncv - kept + self._slack // 2)

    def _read(self, bv: SLEPc.BV, count: int) -> np.ndarray:
        stack = np.zeros((count, self._inverse.basis.rank, self._inverse.degree), dtype=self._inverse.dtype)
        for j in range(count):
            column = bv.getColumn(j)
            if self._comm.rank == 0:
                stack[j] = self._unpacked(column.array_r)
            bv.restoreColumn(j, column)
        return self._comm.bcast(stack)

    def _unpacked(self, entries: np.ndarray) -> np.ndarray:
        return entries.view(self._inverse.dtype).reshape(self._rows, -1)[: self._inverse.basis.rank].copy()

    def _store(self, V: np.ndarray, vector: PETSc.Vec) -> None:
        entries = vector.array_w
        if self._comm.rank == 0:
            entries[:] = 0
            entries.view(self._inverse.dtype)[: V.size] = V.ravel()

    def _guarded(self, callback: Callable[..., None]) -> Callable[..., None]:
        """An exception must not cross SLEPc, which could then not be destroyed. Those caught are on every rank."""

        def guarded(*arguments: Any) -> None:
            try:
                if self._failure is None:
                    callback(*arguments)
            except BaseException as error:
                abort_if_out_of_memory(error)
                self._failure = error

        return guarded


def _projected_matrix(ds: SLEPc.DS, count: int) -> np.ndarray:
    if count == 0:
        return np.zeros((0, 0))
    mat = ds.getMat(SLEPc.DS.MatType.A)
    indices = np.arange(count, dtype=PETSc.IntType)
    T = mat.getValues(indices, indices).reshape(count, count)
    ds.restoreMat(SLEPc.DS.MatType.A, mat)
    return T


def _complex_form(Z: np.ndarray, T: np.ndarray, tol: float) -> tuple[np.ndarray, np.ndarray]:
    """Vectors that are orthonormal over the reals may span a complex space of half their number."""
    if len(Z) == 0:
        return Z, T
    U, sizes, Wh = np.linalg.svd(Z.reshape(len(Z), -1).T, full_matrices=False)
    kept = sizes > min(np.sqrt(tol), 1e-2)
    return U.T[kept].reshape(-1, *Z.shape[1:]), (sizes[kept, None] * Wh[kept]) @ T @ (Wh[kept].conj().T / sizes[kept])
