"""Left vectors after the fact: the class learns that they are wanted only when they are asked for."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..errors import ConvergenceError
from ..parallel.events import event
from ..parallel.factorization import Factorization
from ..polynomial.detection import StructuredPolynomial
from ..solvers.dense import dense_candidates
from ..solvers.krylov import krylov_candidates
from ..solvers.left import condition_numbers, left_vectors
from ..solvers.realness import make_real
from ..solvers.refinement import Pairs
from ..solvers.request import Request, Solution
from ..solvers.workspace import Factors, Workspace


def with_left_vectors(
    problem: StructuredPolynomial, request: Request, solution: Solution, factorization: Factorization
) -> Solution:
    """Collective. The same pairs, with their left vectors and condition numbers."""
    values, X = solution.eigenvalues, solution.vectors
    search = dense_candidates if solution.method == "dense" else krylov_candidates
    with event("Left"), problem.given.products() as products:
        work = Workspace(problem, request, products, Factors(problem, factorization))
        Y, converged = left_vectors(work, values, X, search)
        if not converged.all():
            raise ConvergenceError(
                f"only {converged.sum()} of {len(values)} left eigenvectors reached a backward error of "
                f"{request.tol:.1e}: solve again with a larger tol, ncv or max_it"
            )
        if problem.given.is_real:
            transposed = Pairs(work.T, values, Y.conj())
            make_real(transposed, np.flatnonzero(values.imag == 0))
            Y = transposed.vectors.conj()
        return replace(solution, left_vectors=Y, condition_numbers=condition_numbers(work, values, X, Y))
