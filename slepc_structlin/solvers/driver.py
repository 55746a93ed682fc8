"""From a structured polynomial to checked eigenpairs: search, refine, pair."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ..algebra.mobius import INFINITY
from ..algebra.structure import Structure
from ..errors import InputError, SingularError
from ..parallel.collective import collectively, on_root
from ..parallel.events import event
from ..parallel.factorization import Factorization
from ..parallel.options import option
from ..polynomial.detection import StructuredPolynomial
from ..polynomial.scaling import largest_tropical_root
from . import dense
from .assembled import assembled_candidates
from .krylov import krylov_candidates, subspace_size
from .left import condition_numbers, left_vectors, same
from .pairing import exact_mirrors, symmetrized
from .realness import make_real
from .refinement import Pairs, null_vectors
from .request import Request, Solution
from .workspace import EPSILON, Candidates, Factors, Workspace

_SEARCHES: dict[str, Callable[[Workspace], Candidates]] = {
    "krylov": krylov_candidates,
    "assembled": assembled_candidates,
    "dense": dense.dense_candidates,
}
# Pencils up to this order are solved in full.
_SMALL = 200
_SKEW = Structure.named("T-skew-symmetric")


def find_eigenpairs(problem: StructuredPolynomial, request: Request, factorization: Factorization) -> Solution:
    """Collective. The wanted eigenpairs. The caller owns the factorization, and may pass it again to save work."""
    request = _settled(problem, request)
    with problem.given.products() as products:
        work = Workspace(problem, request, products, Factors(problem, factorization))
        with event("Iterate"):
            found = _SEARCHES[request.method](work)
        with event("Refine"):
            work.report("checking")
            pairs = Pairs(work, found.values, found.vectors)
            good, complete = _checked(pairs, found)
        with event("Pair"):
            _restore_symmetry(pairs, good, found.shift)
        good = good[request.order(pairs.values[good])]
        solution = _solution(pairs, good, found, complete)
    if request.method != "krylov":
        with collectively(work.comm):
            if request.monitor is not None:
                count = len(solution.eigenvalues)
                request.monitor(found.iterations, count, solution.eigenvalues.copy(), solution.backward_errors.copy())
    return solution


def _settled(problem: StructuredPolynomial, request: Request) -> Request:
    """The request, with the method chosen and a thorough search where the structure doubles every eigenvalue."""
    P, method = problem.given, request.method
    if _SKEW in problem.found and P.n % 2:
        raise SingularError(
            f"a skew-symmetric polynomial of odd order (n = {P.n}) is singular for every λ: call eigenstructure(), "
            "which finds its minimal indices and its true eigenvalues"
        )
    order, thorough = max(P.degree, 1) * P.n, request.thorough or _SKEW in problem.found
    nev = min(request.nev, order + 1)
    ncv = max(request.ncv, nev + 2) if request.ncv else subspace_size(nev)
    if method == "auto":
        other_solver = option(request.prefix + "eps_type") not in (None, "krylovschur")
        small = order <= max(_SMALL, min(2 * ncv, dense.LIMIT))
        method = "assembled" if request.M is not None or other_solver else "dense" if small else "krylov"
    if method == "dense" and order > dense.LIMIT:
        raise InputError(f"the dense method stops at pencils of order {dense.LIMIT}, and this has {order}: use 'auto'")
    if method == "assembled" and request.thorough:
        raise InputError("thorough=True needs the default method: do without method='assembled', M= and -eps_type")
    if method == "assembled" and thorough:
        method = "dense" if order <= _SMALL else "krylov"  # one Krylov sequence would find one copy of each
    return replace(request, method=method, thorough=thorough, ncv=ncv if request.ncv else None)


def _checked(pairs: Pairs, found: Candidates) -> tuple[np.ndarray, bool]:
    """Refine the pairs. Returns those that meet the tolerance, and whether no wanted eigenvalue is missing."""
    work, request = pairs.work, pairs.work.request
    real = _without_stand_ins(pairs)
    for j in pairs.failing(real):
        # Without a constant term, only an exact zero has a small backward error.
        if work.P.norms[0] == 0 and abs(pairs.values[j]) <= 1e-6 * (abs(found.shift) or np.abs(pairs.values).max()):
            pairs.values[j] = 0
    wanted = real[: request.nev]
    if found.weights is not None:
        pairs.correct(wanted, found.weights)
    for j in pairs.failing(wanted):
        if np.isfinite(pairs.values[j]):
            pairs.newton(j)
        pairs.move(j, pairs.values[j])
    failed = pairs.failing(wanted)
    # A spare pair must not take the place of a wanted one that failed.
    usable = wanted if len(failed) else real
    return np.setdiff1d(usable, pairs.failing(usable)), found.complete and len(failed) == 0


def _without_stand_ins(pairs: Pairs) -> np.ndarray:
    """The pairs that are no rounded infinite eigenvalue. If infinity is the target, those become exact instead.

    A huge eigenvalue is such a stand-in if errors the size of its backward error could move it by its own size.
    """
    work, values = pairs.work, pairs.values
    wants_infinity = bool(np.isinf(work.request.target))
    horizon = 100 * largest_tropical_root(work.P.norms)
    limit = np.inf
    for j in np.argsort(np.abs(values), kind="stable"):
        if horizon < abs(values[j]) < np.inf and (j < work.request.nev or not wants_infinity):
            null = null_vectors(work, values[j], pairs.vectors[:, j])
            if null is not None:
                x, y = (vector[:, None] for vector in null)
                error = max(work.products.backward_errors(values[[j]], x)[0], EPSILON)
                if condition_numbers(work, values[[j]], x, y)[0] * error > 1e-2:
                    limit = abs(values[j])
                    break
    infinite = np.abs(values) >= limit
    if wants_infinity:
        values[infinite] = INFINITY
        return np.arange(len(values))
    return np.flatnonzero(~infinite)


def _restore_symmetry(pairs: Pairs, among: np.ndarray, shift: complex) -> None:
    work = pairs.work
    residuals = replace(pairs.residuals, factors=pairs.residuals.factors[among])
    scale = 0.0 if np.isinf(work.request.target) else abs(shift)
    exact = on_root(
        work.comm, lambda: symmetrized(work.problem, pairs.values[among], residuals, work.request.tol, scale)
    )
    for j, value in zip(among, exact, strict=True):
        pairs.move(j, value)
    if work.P.is_real:
        make_real(pairs, among)


def _solution(pairs: Pairs, good: np.ndarray, found: Candidates, complete: bool) -> Solution:
    work, request = pairs.work, pairs.work.request
    Y = conditions = None
    chosen = good[: request.nev]
    if request.left:
        # The left vector of one copy of an eigenvalue may be the right vector of a copy that was not asked for.
        spares = [j for j in good[request.nev :] if same(pairs.values[chosen], pairs.values[j], 1e-9).any()]
        columns = np.array([*chosen, *spares], dtype=int)
        search = _SEARCHES["dense" if request.method == "dense" else "krylov"]
        with event("Left"):
            Y, converged = left_vectors(work, pairs.values[columns], pairs.vectors[:, columns], search)
            kept = np.flatnonzero(converged[: len(chosen)])
            complete, chosen, Y = complete and len(kept) == len(chosen), chosen[kept], Y[:, kept]
            conditions = condition_numbers(work, pairs.values[chosen], pairs.vectors[:, chosen], Y)
    values = pairs.values[chosen]
    return Solution(
        eigenvalues=values,
        mirrors=exact_mirrors(work.problem.structure, values),
        vectors=pairs.vectors[:, chosen],
        backward_errors=pairs.errors[chosen],
        left_vectors=Y,
        condition_numbers=conditions,
        method=request.method,
        iterations=found.iterations,
        failure=_failure(pairs, len(chosen), found, complete),
        stopped=found.stopped,
    )


def _failure(pairs: Pairs, count: int, found: Candidates, complete: bool) -> str | None:
    request = pairs.work.request
    if count >= request.nev and found.unfinished:
        return f"the thorough search did not end in {found.iterations} iterations: raise max_it or ncv"
    if count >= request.nev or complete or found.stopped:
        return None
    opening = f"only {count} of {request.nev} eigenpairs reached a backward error of {request.tol:.1e}"
    missed = pairs.errors[pairs.errors > request.tol]
    if len(missed) and missed.min() < 100 * EPSILON:
        return f"{opening}. Rounding limits the next to {missed.min():.1e}: raise tol"
    return (
        f"{opening} in {found.iterations} iterations. Eigenvalues that crowd together, or lie far from the target, "
        "converge slowly: move the target nearer to them, ask for fewer, or raise ncv or max_it"
    )
