"""`solve`: the eigenpairs nearest a target."""

from __future__ import annotations

import time
import warnings
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from ..algebra.structure import Structure
from ..errors import ConvergenceError, InputError, StructlinWarning
from ..parallel.collective import collectively, require_same
from ..parallel.factorization import Factorization
from ..parallel.matrix import destroying
from ..parallel.options import pushed_options
from ..polynomial.decoupled import without_decoupled
from ..polynomial.detection import StructuredPolynomial, structured
from ..polynomial.intake import Coefficients, as_polynomial
from ..polynomial.polynomial import Polynomial
from ..solvers.driver import find_eigenpairs
from ..solvers.request import METHODS, Request, Solution
from .arguments import as_count, as_target, as_tolerance, database_entries, from_database
from .result import Result


def solve(
    coeffs: Coefficients,
    *,
    target: complex = 0,
    nev: int = 6,
    tol: float = 1e-10,
    structure: str | Structure | None = None,
    left: bool = False,
    thorough: bool = False,
    options: Mapping[str, object] | None = None,
    options_prefix: str = "",
    method: str = "auto",
    ncv: int | None = None,
    max_it: int | None = None,
    seed: int = 0,
    drop_decoupled: bool = False,
    progress: Callable[[str], object] | None = None,
    M: Any = None,
    comm: Any = None,
) -> Result:
    """Collective. The ``nev`` eigenpairs of P(λ) = Σ λ^i·coeffs[i] nearest the target, with their exact symmetry.

    Args:
        coeffs: PETSc matrices, or SciPy or NumPy ones given whole on every rank. Constant first. Never changed.
        target: Any complex number, in real builds too, or ``inf`` for the largest eigenvalues.
        nev: How many eigenpairs. If fewer finite ones exist, they come with a `StructlinWarning`.
        tol: The bound on each pair's backward error against ``coeffs``.
        structure: A name such as "T-even", which is verified. By default it is detected.
        left: Also compute left eigenvectors, the mirrors' eigenvectors and condition numbers.
        thorough: Search again from fresh vectors until no nearer eigenvalue or further copy turns up.
        options: PETSc options for this call, such as ``{"st_ksp_type": "gmres", "eps_monitor": None}``.
        options_prefix: Goes before the name of every option that is read from PETSc's database.
        method: "krylov", "assembled" (EPS on the assembled pencil) or "dense". "auto" chooses.
        ncv: The size of the Krylov subspace.
        max_it: The limit on restarts.
        seed: Of the start vectors, which do not depend on the number of ranks.
        drop_decoupled: Leave out rows that are coupled to no other. Their entries in the vectors are zero.
        progress: Called on every rank with a few words on each phase.
        M: The user's own (M0, M1) for the block Kronecker pencil, as in `linearize`.
        comm: By default that of the PETSc matrices, or else PETSc's world.

    Raises:
        InputError, StructureError, SingularError: On every rank, with the cause and the remedy.
        ConvergenceError: If some pairs fall short of ``tol``. Its ``result`` holds the others.
    """
    started = time.perf_counter()
    is_checked = isinstance(coeffs, StructuredPolynomial)
    P = coeffs.given if is_checked else as_polynomial(coeffs, comm)
    with collectively(P.comm):
        entries = database_entries(options, options_prefix)
        if method not in METHODS:
            raise InputError(f"unknown method {method!r}: use one of {', '.join(METHODS)}")
        if M is not None and (method not in ("auto", "assembled") or drop_decoupled):
            raise InputError("M= describes the assembled pencil of these rows: do without method= and drop_decoupled")
        with pushed_options(entries):
            ncv = from_database(options_prefix + "eps_ncv", int, ncv)
            max_it = from_database(options_prefix + "eps_max_it", int, max_it)
            krylov_tol = from_database(options_prefix + "eps_tol", float, None)
        request = Request(
            target=as_target(target),
            nev=as_count("nev", nev),
            tol=as_tolerance("tol", tol),
            left=bool(left),
            thorough=bool(thorough),
            method=method,
            ncv=None if ncv is None else as_count("ncv", ncv, nev + 1),
            max_it=None if max_it is None else as_count("max_it", max_it),
            seed=as_count("seed", seed, 0),
            prefix=options_prefix,
            krylov_tol=None if krylov_tol is None else as_tolerance("-eps_tol", krylov_tol),
        )
    require_same(P.comm, **vars(request), options=sorted(entries.items()), drop_decoupled=bool(drop_decoupled))
    with collectively(P.comm):
        if progress is not None:
            progress("detecting the structure")

    reduced, kept = without_decoupled(P) if drop_decoupled else (P, None)
    problem = coeffs if is_checked and reduced is P and structure is None else structured(reduced, structure)
    with pushed_options(entries), destroying(Factorization(options_prefix + "st_")) as factorization:
        solution = find_eigenpairs(problem, replace(request, progress=progress, M=M), factorization)
    statistics = {
        "method": solution.method,
        "iterations": solution.iterations,
        "factorizations": factorization.factorizations,
        "solves": factorization.solves,
        "seconds": P.comm.bcast(time.perf_counter() - started),
    }
    result = _result(P, problem, request, solution, None if reduced is P else kept, statistics)
    if solution.failure is not None:
        raise ConvergenceError(solution.failure, result)
    if len(result) < request.nev:
        message = (
            f"{request.nev} eigenvalues were asked for, but there are no more than these {len(result)} finite ones"
        )
        warnings.warn(message, StructlinWarning, stacklevel=2)
    return result


def _result(
    P: Polynomial,
    problem: StructuredPolynomial,
    request: Request,
    solution: Solution,
    kept: np.ndarray | None,
    statistics: Mapping[str, Any],
) -> Result:
    def with_all_rows(X: np.ndarray) -> np.ndarray:
        if kept is None:
            return X
        full = np.zeros((len(kept), X.shape[1]), dtype=X.dtype)
        full[kept] = X
        return full

    return Result(
        structure=problem.structure,
        n=P.n,
        degree=P.grade,
        target=request.target,
        tol=request.tol,
        eigenvalues=solution.eigenvalues,
        mirrors=solution.mirrors,
        eigenvectors=with_all_rows(solution.vectors),
        backward_errors=solution.backward_errors,
        rows=P.layout.rows,
        comm=P.comm,
        left_eigenvectors=None if solution.left_vectors is None else with_all_rows(solution.left_vectors),
        condition_numbers=solution.condition_numbers,
        statistics=statistics,
        _problem=problem,
        _kept=kept,
    )
