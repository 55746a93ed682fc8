"""T ≈ P(σ)⁻¹ for the eigenvalues at the low end of a spectrum: by factors or by multigrid, whichever costs less.

The matrix is real where the coefficients are, and symmetric where P_0 is, even if P(σ) is neither.
"""

from __future__ import annotations

from dataclasses import replace
from functools import partial

import numpy as np

from ..errors import ConvergenceError
from ..pairs.balancing import power_of_two
from ..parallel.bindings import COMPLEX_BUILD
from ..parallel.collective import agreed, anywhere, total
from ..parallel.matrix import combination
from ..parallel.memory import memory_per_rank
from ..parallel.options import option
from ..problem.defects import Defects, Demand
from ..problem.motions import Motions
from ..problem.polynomial import Polynomial
from ..problem.problem import Problem
from ..problem.scaling import smallest_tropical_root
from .cycle import Cycle
from .factorization import Factorization, TooLarge, ZeroPivot, direct_solvers
from .mumps import DIRECT, Cost
from .nodes import block_size
from .preconditioner import Preconditioner
from .shift import Chart, Move, Shift, choose_shift, diagonal_at
from .workspace import Workspace

# So much of the highest term makes a free body's P_0 definite beyond its rounding, and lies far below its first mode.
_REGULARIZATION = 1e-12
# Factors with at most so many bytes for each entry of the matrix are cheap, and MUMPS goes on from its analysis.
_LITTLE_FILL = 120
# Beyond this order the analysis, for which one rank holds the whole graph, waits until multigrid has been tried.
_LARGEST_ANALYSED = 250_000
# A column costs so much more by multigrid than by factors, in flops of a factorization for each entry of the matrix.
_FLOPS_PER_COLUMN = 120
# A complex build factors a real matrix in complex arithmetic, while its cycles take two real columns as one.
_COMPLEX_FLOPS = 3
# Multigrid is slow enough for a look at the factors if it has so many times the work of a good run still to do.
_SLOW = 2
# The factors may take this share of the memory. The rest is for the matrices and the vectors.
_FOR_FACTORS = 0.7


class Approximation:
    """Every method is collective. ``columns`` are about how many a good multigrid would be applied to."""

    def __init__(self, work: Workspace, centre: float, columns: float) -> None:
        work = self._work = work.balanced
        P, self._solver, self._columns = work.P, work.factors.factorization, columns
        least = _REGULARIZATION ** (1 / P.degree) * (P.typical_root or smallest_tropical_root(P.bulk_norms))
        sigma = agreed(work.comm, centre if abs(centre) > least else least)
        # The sign in P_iᵀ = ±P_i, where that holds to rounding.
        self.parities = _parities(work.problem)
        self._is_symmetric = self.parities.get(0) == 1
        self._weights = _weights(P, sigma, self.parities, is_regularized=sigma != centre)
        diagonal = diagonal_at(work, P.weights(sigma))
        self.shift = Shift(Chart(work), sigma, float(power_of_two(abs(sigma))), diagonal, np.ones_like(diagonal))
        self._entries = float(total(work.comm, P.coefficients[0].nnz))
        # What the factors would cost, once MUMPS has said so.
        self._cost: Cost | None = None
        # PETSc's, of the last preconditioner.
        self.name = ""
        named = option(self._solver.prefix + "pc_type")
        self._is_the_users = named is not None or self._solver.has_users_ksp
        if self._is_the_users:
            self.is_factored = named in DIRECT or self._solver.has_users_ksp
        elif self._suits_multigrid():
            self.is_factored = P.n <= _LARGEST_ANALYSED and self._factors_pay(columns)
        elif self._factors_pay(np.inf):
            self.is_factored = True
        else:
            self.is_factored = False
            raise self.failure("multigrid needs a symmetric P0 with a positive diagonal, which this is not")

    def preconditioner(self, work: Workspace) -> Preconditioner:
        """In the units of that workspace. It is set up again if other factors have taken its place."""
        solve = self._factors().solve if self.is_factored else self._solver.cycle_of(self._cycle)
        self.name = self._solver.pc_type
        return Preconditioner(self.shift, self._work.P.is_real, work.in_units(solve), self._is_symmetric)

    def goes_over_to_factors(self, columns: float) -> bool:
        """Whether to factor after all, if multigrid would still take so many columns."""
        is_slow = self._cost is not None or columns > _SLOW * self._columns
        if self.is_factored or self._is_the_users or not is_slow:
            return False
        self.is_factored = self._factors_pay(columns)
        return self.is_factored

    def failure(self, cause: str) -> ConvergenceError:
        """The error for an iteration that has failed for that cause."""
        prefix = self._solver.prefix
        if self.is_factored:
            return ConvergenceError(f"{cause}: use the method 'krylov'")
        if self._cost is None:
            return ConvergenceError(f"{cause}: choose a stronger preconditioner, or factors with -{prefix}pc_type lu")
        return ConvergenceError(
            f"{cause}, and factors would take {self._cost.bytes / 1e9:.3g} GB where {self._room() / 1e9:.3g} GB are at "
            f"hand: use more nodes, or factor out of core with -{prefix}pc_type lu -{prefix}mat_mumps_icntl_22 1"
        )

    def _factors_pay(self, columns: float) -> bool:
        """Whether they fit, and cost less than so many columns of multigrid. Cheap ones are made on the way."""
        if "mumps" not in direct_solvers():  # no other tells its cost beforehand
            return columns > self._columns
        if self._cost is None:
            try:
                self._factors(_LITTLE_FILL * self._entries)
                return True
            except TooLarge as error:
                self._cost = error.cost
        flops = self._cost.flops * (_COMPLEX_FLOPS if COMPLEX_BUILD else 1)
        return flops < columns * _FLOPS_PER_COLUMN * self._entries and self._cost.bytes < self._room()

    def _factors(self, room: float | None = None) -> Factorization:
        work = self._work
        if not self._solver.has_factors:
            work.report("factorizing")
        try:
            return work.factors.of(self._weights, is_symmetric=self._is_symmetric, room=room)
        except ZeroPivot:  # the highest term vanishes on the null space too
            self.shift = replace(choose_shift(work, Move(self.shift.sigma)), diagonal=self.shift.diagonal)
            self._weights, self._is_symmetric = self.shift.weights, False
            return work.factors.of(self._weights)

    def _room(self) -> float:
        return _FOR_FACTORS * float(total(self._work.comm, memory_per_rank(self._work.comm)))

    def _suits_multigrid(self) -> bool:
        """Whether the matrix can be definite, by its diagonal. A Lagrange multiplier has a zero there."""
        diagonal = self._weights @ self._work.P.diagonals
        return self._is_symmetric and not anywhere(self._work.comm, (diagonal.real <= 0).any())

    def _cycle(self) -> Cycle:
        """Without a near-null space from the user it gets the translations of the nodes that the pattern shows."""
        P = self._work.P
        self._work.report("setting up the preconditioner")
        motions = P.motions or Motions(block_size(P.coefficients[0], P.layout), None)
        if motions.vectors is None:
            size = motions.block_size
            motions = Motions(size, np.eye(size)[np.arange(P.layout.start, P.layout.stop) % size])
            motions = motions if P.units is None else motions.scaled(P.units.columns)
        rows = partial(combination, self._weights, P.coefficients)
        return Cycle(rows, P.layout, motions, self._solver.prefix, symmetric=self._is_symmetric)


def _parities(problem: Problem) -> dict[int, int]:
    P = problem.given
    if problem.structure.is_general:
        defects = Defects(P)
        return {i: 1 for i in range(P.grade + 1) if defects.meets(Demand(i, i, 1, "T"))}
    partners = (s.partners(P.grade) for s in problem.all_structures() if s.star == "T")
    return {i: sign for pairs in partners for i, (j, sign) in enumerate(pairs) if i == j and P.norms[i]}


def _weights(P: Polynomial, sigma: float, parities: dict[int, int], *, is_regularized: bool) -> np.ndarray:
    """Those of ±P(σ), without the terms that would spoil the symmetry of P_0. A regularization adds to P_0."""
    weights = P.weights(sigma) * [parities.get(0) != 1 or parities.get(i) == 1 for i in range(P.grade + 1)]
    lowest, highest = np.where(total(P.comm, P.diagonals[[0, P.degree]].real.sum(axis=1)) < 0, -1, 1)
    if is_regularized:
        weights[1 : P.degree], weights[P.degree] = 0, lowest * highest * weights[P.degree]
    return agreed(P.comm, lowest * weights)
