"""T ≈ P(σ)⁻¹ for the eigenvalues at the low end of a spectrum: by factors or by multigrid, whichever costs less.

The matrix is real where the coefficients are, and symmetric where P_0 is, even if P(σ) is neither.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..errors import ConvergenceError
from ..pairs.balancing import power_of_two
from ..parallel.bindings import COMPLEX_BUILD, PETSc
from ..parallel.collective import agreed, anywhere, total
from ..parallel.matrix import Rows, combination, real_part
from ..parallel.memory import memory_per_rank
from ..parallel.options import option
from ..problem.defects import Defects, Demand
from ..problem.motions import Motions
from ..problem.polynomial import Polynomial
from ..problem.problem import Problem
from ..problem.scaling import smallest_tropical_root
from .budget import Budget, TooLarge
from .cycle import MULTIGRID, Cycle
from .factorization import Factorization, ZeroPivot, direct_solvers
from .mumps import DIRECT
from .nodes import block_size
from .preconditioner import Preconditioner
from .shift import Chart, Move, Shift, choose_shift, diagonal_at
from .workspace import Workspace

# The preconditioners that are direct solvers, as a rule.
EXACT = (*DIRECT, "redundant")
# So much of the highest term makes a free body's P_0 definite beyond its rounding, and lies far below its first mode.
_REGULARIZATION = 1e-12
# Beyond this order the analysis, for which one rank holds the whole graph, waits until multigrid has been tried.
_LARGEST_ANALYSED = 250_000
# A column costs so much more by multigrid than by factors, in flops of a factorization for each entry of the matrix.
# The figures lean to multigrid, for its memory. Those of complex arithmetic are the quicker.
_FLOPS_PER_COLUMN = 300 if COMPLEX_BUILD else 160
# Multigrid takes at least so many numbers for each entry of P_0, while it is set up.
_NUMBERS_PER_ENTRY = 5
# Multigrid is slow enough for a first look at the factors if it has so many times a good run still to do.
_SLOW = 2


def multigrid_flops(P: Polynomial, columns: float) -> float:
    """Collective. Those of a factorization that takes as long as it saves over so many columns of multigrid."""
    return columns * _FLOPS_PER_COLUMN * float(total(P.comm, P.coefficients[0].nnz))


class Approximation:
    """Nothing is set up before `choose`. Every method is collective."""

    def __init__(self, work: Workspace, centre: float) -> None:
        # The sign in P_iᵀ = ±P_i, where that holds to rounding.
        self.parities = _parities(work.problem)
        # The task in the units that T is made in: a congruence, if that keeps P_0 symmetric.
        self.work = work.by_congruence() if self.parities.get(0) == 1 else work
        work = self._work = self.work.balanced
        if self.parities.get(0) != 1 and self.work.units is not None:
            self.parities = _parities(work.problem)
        P, self._solver, self._is_symmetric = work.P, work.factors.factorization, self.parities.get(0) == 1
        least = _REGULARIZATION ** (1 / P.degree) * (P.typical_root or smallest_tropical_root(P.bulk_norms))
        sigma = agreed(work.comm, centre if abs(centre) > least else least)
        self._weights = _weights(P, sigma, self.parities, is_regularized=sigma != centre)
        diagonal = diagonal_at(work, P.weights(sigma))
        self.shift = Shift(Chart(work), sigma, float(power_of_two(abs(sigma))), diagonal, np.ones_like(diagonal))
        # A Lagrange multiplier has a zero on the diagonal.
        self.may_be_definite = self._is_symmetric and not anywhere(
            P.comm, ((self._weights @ P.diagonals).real <= 0).any()
        )
        named = option(self._solver.prefix + "pc_type")
        self.is_the_users = named is not None or self._solver.has_users_ksp
        self.is_factored = named in EXACT or self._solver.has_users_ksp
        # PETSc's, of the last preconditioner.
        self.name = ""
        self._usual_columns = 0.0
        # Why there are no factors, once MUMPS has been asked.
        self._refusal: TooLarge | None = None

    def choose(self, columns: float) -> None:
        """Factor, unless that is dearer than a good multigrid on so many columns, or does not fit."""
        self._usual_columns = columns
        if self.is_the_users:
            return
        if not self.may_be_definite:
            self.is_factored = True
        elif self._work.P.n <= _LARGEST_ANALYSED and "mumps" in direct_solvers():  # no other tells its cost
            self._try_factors(columns)

    def goes_over_to_factors(self, columns: float) -> bool:
        """Factor after all, if multigrid would still take so many columns, and that is dearer."""
        if self.is_factored or self.is_the_users:
            return False
        if self._refusal is None:
            is_due = columns > _SLOW * self._usual_columns
        else:
            is_due = self._refusal.fits and self._refusal.flops < multigrid_flops(self._work.P, columns)
        if is_due:
            self._try_factors(columns)
        return self.is_factored

    def preconditioner(self, *, is_balanced: bool) -> Preconditioner:
        """For the balanced problem or for the given one. It is set up again if other factors have taken its place."""
        solve = self._factors().solve if self.is_factored else self._solver.cycle_of(self._cycle)
        self.name = self._solver.pc_type
        solve = solve if is_balanced else self.work.in_units(solve)
        return Preconditioner(self.shift, self._work.P.is_real, solve, self._is_symmetric)

    @property
    def is_last_resort(self) -> bool:
        """Whether the EPS cannot take over: factors do not fit, or the user named multigrid. Not collective."""
        return self.name in MULTIGRID if self.is_the_users else self._refusal is not None and not self._refusal.fits

    def failure(self, cause: str, *, is_slow: bool = True) -> ConvergenceError:
        """The error for an iteration that has failed for that cause. It is not collective."""
        if self.is_last_resort and not self.is_the_users:
            return ConvergenceError(f"{cause}, and {self._refusal}")
        remedy = "ask for lower modes, raise any max_count, or "
        if is_slow:
            remedy = f"choose a stronger -{self._solver.prefix}pc_type, raise max_it, or " * (not self.is_factored)
        return ConvergenceError(f"{cause}: {remedy}use the method 'krylov' with factors")

    def _try_factors(self, columns: float) -> None:
        try:
            with self._solver.within(Budget(multigrid_flops(self._work.P, columns), is_rough=True)):
                self._factors()
            self.is_factored = True
        except TooLarge as refusal:
            self._refusal = refusal.with_traceback(None)

    def _factors(self) -> Factorization:
        work = self._work
        if not self._solver.has_factors:
            work.report("factorizing")
        try:
            return work.factors.of(self._weights, is_symmetric=self._is_symmetric)
        except ZeroPivot:  # the highest term vanishes on the null space too
            self.shift = replace(choose_shift(work, Move(self.shift.sigma)), diagonal=self.shift.diagonal)
            self._weights, self._is_symmetric = self.shift.weights, False
            return work.factors.of(self._weights)

    def _cycle(self) -> Cycle:
        """Without a near-null space from the user it gets the translations of the nodes that the pattern shows."""
        P = self._work.P
        needed = _NUMBERS_PER_ENTRY * np.dtype(PETSc.ScalarType).itemsize * P.coefficients[0].nnz
        if anywhere(P.comm, needed > memory_per_rank(P.comm, unused=True)):
            raise ConvergenceError(
                f"even multigrid needs about {total(P.comm, needed) / 1e9:.3g} GB, which is more than is at hand: use "
                "more nodes, or a coarser mesh"
            )
        self._work.report("setting up the preconditioner")
        motions = P.motions or Motions(block_size(P.coefficients[0], P.layout), None)
        if motions.vectors is None:
            size = motions.block_size
            motions = Motions(size, np.eye(size)[np.arange(P.layout.start, P.layout.stop) % size])
            motions = motions if P.units is None else motions.scaled(P.units.columns)

        def rows() -> Rows:
            matrix = combination(self._weights, P.coefficients)
            # Multigrid wants a Hermitian matrix, and a loss factor changes little else.
            return real_part(matrix) if self.may_be_definite else matrix

        return Cycle(rows, P.layout, motions, self._solver.prefix, symmetric=self._is_symmetric)


def _parities(problem: Problem) -> dict[int, int]:
    """Collective."""
    P = problem.given
    if problem.structure.is_general:
        defects = Defects(P)
        return {i: 1 for i in range(P.grade + 1) if defects.meets(Demand(i, i, 1, "T"))}
    partners = (s.partners(P.grade) for s in problem.all_structures() if s.star == "T")
    return {i: sign for pairs in partners for i, (j, sign) in enumerate(pairs) if i == j and P.norms[i]}


def _weights(P: Polynomial, sigma: float, parities: dict[int, int], *, is_regularized: bool) -> np.ndarray:
    """Collective. Those of ±P(σ), without the terms that would spoil the symmetry of P_0."""
    weights = P.weights(sigma) * [parities.get(0) != 1 or parities.get(i) == 1 for i in range(P.grade + 1)]
    lowest, highest = np.where(total(P.comm, P.diagonals[[0, P.degree]].real.sum(axis=1)) < 0, -1, 1)
    if is_regularized:  # it must add to P_0, in K − λM too
        weights[1 : P.degree], weights[P.degree] = 0, lowest * highest * weights[P.degree]
    return agreed(P.comm, lowest * weights)
