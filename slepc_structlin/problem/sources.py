"""Where the problem at each value of the parameter comes from: the terms of a `Family`, or the user's function."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np

from ..algebra.structure import GENERAL, STRUCTURES, Structure, readings
from ..errors import InputError, StructlinError, StructureError
from ..parallel.checksum import matrix_checksum
from ..parallel.collective import Comm, agreed, anywhere, collectively, communicator, on_root
from ..parallel.matrix import combination, same_entries
from .coordinates import Coordinates
from .decoupled import without_decoupled
from .defects import ROUNDING, Defects, Demand
from .detection import structured
from .differences import Span, derivatives
from .family import Family, Sum, mixing_matrix, number_at, term_matrices, weights_at
from .intake import as_polynomial, from_rows, with_coordinates
from .lateral import Lateral
from .polynomial import Polynomial
from .problem import Problem, Terms


@dataclass(frozen=True)
class Demands:
    """What the user has said of the problem."""

    span: Span
    structure: str | Structure | None = None
    structure_tol: float | None = None
    drop_decoupled: bool = False
    lateral: Lateral = field(default_factory=Lateral)


class Source:
    """The problems along a parameter, and the structure that all of them have. Every method is collective."""

    comm: Comm
    # The sign in A^⋆ = ±A of each term for which that is exact, under each star.
    parities: dict[str, dict[int, int]]
    # Whether `checksums` will be asked for, so that the user's function need not be called again for them.
    keeps_checksums = False

    def __init__(self, demands: Demands) -> None:
        self.demands, self._declared = demands, demands.structure
        # What has held at every point so far, the best first. None before the first point.
        self.structures: list[Structure] | None = None
        self.parities = {"T": {}, "H": {}}

    def at(self, parameter: float) -> Problem:
        raise NotImplementedError

    def rates(self, problem: Problem) -> Terms | None:
        """Each ∂P_i/∂p. None if P is undefined beside the point."""
        raise NotImplementedError

    def checksums(self, parameter: float) -> list[Any]:
        """What tells the user's matrices and weights at that value from any others."""
        raise NotImplementedError

    def copy_on(self, comm: Comm) -> Source:
        """The same problem on a group of the ranks, spread evenly."""
        raise NotImplementedError

    def _without_decoupled(self, P: Polynomial) -> tuple[Polynomial, np.ndarray | None]:
        return without_decoupled(P) if self.demands.drop_decoupled else (P, None)

    def _detected(self, P: Polynomial) -> Problem:
        """P with its structure, which must be one that all earlier points have."""
        problem = structured(P, self._declared, structure_tol=self.demands.structure_tol)
        if not problem.structure.is_general and not self._narrowed(problem.structure, problem.all_structures()):
            raise StructureError(
                f"it is {problem.structure}, but the points before it are {(self.structures or [])[0]}: pass "
                'structure="general", which asks for none'
            )
        return problem

    def _narrowed(self, best: Structure, holding: list[Structure]) -> bool:
        """Keep the structures that hold here too, if any does."""
        wanted = holding if self._declared is None else [s for s in holding if s in readings(self._declared)]
        earlier = sorted(wanted, key=lambda s: s != best) if self.structures is None else self.structures
        if common := [s for s in earlier if s in wanted]:
            self.structures = common
        return bool(common)

    @property
    def structure(self) -> Structure:
        return self.structures[0] if self.structures else GENERAL


class TermSource(Source):
    """A `Family`. Its structure follows from how the terms mirror each other, with no work on matrices at a point."""

    def __init__(self, family: Family, matrices: Polynomial, demands: Demands) -> None:
        super().__init__(demands)
        self._whole = matrices
        matrices, self._kept = self._without_decoupled(matrices)
        self._family, self._terms, self.comm = family, matrices, matrices.comm
        self._powers = [term.power for term in family.terms]
        self._sums = [Sum(matrices, np.equal(self._powers, i)) for i in range(family.grade + 1)]
        self._is_general = self._declared is not None and readings(self._declared) == [GENERAL]
        defects, terms = Defects(matrices), np.flatnonzero(matrices.norms).tolist()
        # Each A_t^⋆ = ±A_u that holds to rounding.
        mirrors: dict[str, list[Demand]] = {}
        for star in "T" if matrices.is_real else "TH":
            relations = (Demand(t, u, sign, star) for t in terms for u in terms for sign in (1, -1))
            mirrors[star] = list(filter(defects.meets, relations))
            self.parities[star] = {d.i: d.sign for d in mirrors[star] if d.i == d.j and defects.size(d) == 0}
        for table in (mirrors, self.parities) if matrices.is_real else ():
            table["H"] = table["T"]  # type: ignore[assignment]
        self._images = {s: {t: self._images_of(t, s, mirrors[s.star]) for t in terms} for s in STRUCTURES}

    def at(self, parameter: float) -> Problem:
        weights = weights_at(self._family, parameter, self.comm)
        mixing = mixing_matrix(self._family, weights)
        sums = [total.at(row) for total, row in zip(self._sums, mixing, strict=True)]
        P = from_rows(sums, self._terms.layout, self._terms.labels, self._terms.motions)
        vars(P)["diagonals"] = mixing @ self._terms.diagonals  # this spares a pass over all entries
        holding = [] if self._is_general else agreed(self.comm, self._holding(weights.tolist()))
        found = tuple(s for s in holding if s.star == "T" or not P.is_real)
        if self.structures is not None and found and self._narrowed(found[0], holding):
            structure = self.structure.with_star("T") if P.is_real else self.structure
            problem = Problem.of(P, structure=structure, found=found)
        else:
            problem = self._detected(P)
        terms = Terms(self._terms, mixing)
        return replace(problem, terms=terms, whole=self._whole, kept=self._kept, parameter=parameter)

    def rates(self, problem: Problem) -> Terms | None:
        def differentiated() -> np.ndarray | None:
            varies = np.array([callable(term.weight) for term in self._family.terms])
            weights = [partial(number_at, term.weight, name="") for term in self._family.terms if callable(term.weight)]
            rates = np.zeros(len(varies), dtype=complex)
            try:
                rates[varies] = derivatives(weights, problem.parameter, self.demands.span)
            except InputError:
                return None
            return rates if rates.imag.any() else rates.real

        rates = on_root(self.comm, differentiated)
        return None if rates is None else Terms(self._terms, mixing_matrix(self._family, rates))

    def checksums(self, parameter: float) -> list[Any]:
        return [self._whole.checksums, self._powers, weights_at(self._family, parameter, self.comm)]

    def copy_on(self, comm: Comm) -> Source:
        return TermSource(self._family, self._whole.copy_on(comm), self.demands)

    def _images_of(self, t: int, structure: Structure, mirrors: list[Demand]) -> list[tuple[int, int]]:
        """The terms u that can mirror term t as the structure asks, each with the s in weight_u = s·weight_t^⋆."""
        power, sign = structure.partners(self._family.grade)[self._powers[t]]
        return [(d.j, d.sign * sign) for d in mirrors if d.i == t and self._powers[d.j] == power]

    def _holding(self, weights: list[complex]) -> list[Structure]:
        """The structures under which each term has one of its own that mirrors it. That suffices for them to hold."""
        starred = {"T": weights, "H": [weight.conjugate() for weight in weights]}

        def holds(images: dict[int, list[tuple[int, int]]], conjugates: list[complex]) -> bool:
            unused = {t for t in images if weights[t]}
            for t in sorted(unused):
                for u, sign in images[t]:
                    if u in unused and abs(sign * conjugates[t] - weights[u]) <= ROUNDING * abs(weights[t]):
                        unused.remove(u)
                        break
                else:
                    return False
            return True

        return [s for s, images in self._images.items() if holds(images, starred[s.star])]


class FunctionSource(Source):
    """A function from the parameter to the coefficients, which are then the terms."""

    def __init__(
        self, function: Callable[[float], Any], comm: Comm, demands: Demands, nodes: Coordinates | None
    ) -> None:
        super().__init__(demands)
        self._function, self.comm, self._nodes = function, comm, nodes
        self._last: Problem | None = None
        self._checksums: dict[float, list[str]] = {}

    def at(self, parameter: float) -> Problem:
        whole, P, kept = self._evaluated(parameter)
        self._note(parameter, P)
        self._last = replace(self._detected(P), whole=whole, kept=kept, parameter=parameter)
        return self._last

    def rates(self, problem: Problem) -> Terms | None:
        P, (nodes, weights) = problem.given, self.demands.span.stencil(problem.parameter)
        try:
            beside = [self._evaluated(node)[1] for node in nodes]
        except StructlinError:
            return None
        self._note(nodes[0], beside[0])
        rates = []
        for centre, *others in zip(*(Q.coefficients for Q in (P, *beside)), strict=True):
            # A coefficient that does not change is the same object.
            changes = [combination([int(A is not centre), -int(A is not centre)], [A, centre]) for A in others]
            rates.append(combination(weights, changes).astype(complex if not P.is_real else changes[0].dtype))
        return Terms.of(Polynomial(tuple(rates), P.layout))

    def checksums(self, parameter: float) -> list[Any]:
        return self._checksums.get(parameter) or self._evaluated(parameter)[1].checksums

    def copy_on(self, comm: Comm) -> Source:
        return FunctionSource(self._function, comm, self.demands, self._nodes and self._nodes.copy_on(comm))

    def _note(self, parameter: float, P: Polynomial) -> None:
        """Keep the checksums. A coefficient that has not changed since the last point has its own already."""
        if self.keeps_checksums:
            last = self._last
            sums = zip(last.given.coefficients, self._checksums.get(last.parameter, ()), strict=False) if last else ()
            known = {id(A): checksum for A, checksum in sums}
            self._checksums[parameter] = [known.get(id(A)) or matrix_checksum(A, P.layout) for A in P.coefficients]

    def _evaluated(self, parameter: float) -> tuple[Polynomial, Polynomial, np.ndarray | None]:
        """The coefficients with all rows, without decoupled ones, and the rows that stay.

        A coefficient that has not changed is the same object as before, which spares its projection.
        """
        with collectively(self.comm):
            try:
                coefficients = self._function(parameter)
            except Exception as error:
                raise InputError(f"the function raised {type(error).__name__}: {error}") from error
        whole = as_polynomial(coefficients, self.comm)
        if self._nodes is not None:
            whole = replace(whole, motions=self._nodes.motions(whole.layout, whole.labels))
        P, kept = self._without_decoupled(whole)
        if self._last is None:
            return whole, P, kept
        if anywhere(P.comm, not np.array_equal(kept, self._last.kept)):  # type: ignore[arg-type]
            raise InputError("other rows are decoupled than at the points before it: remove them in the function")
        last = self._last.given
        if P.grade != last.grade or not np.array_equal(P.layout.offsets, last.layout.offsets):
            raise InputError(
                f"the function returned {P.grade + 1} matrices of order {P.n}, after {last.grade + 1} of order "
                f"{last.n}: every point needs the same unknowns, split alike among the ranks, and the same powers of λ"
            )
        pairs = zip(P.coefficients, last.coefficients, strict=True)
        shared = tuple(new if anywhere(P.comm, not same_entries(new, old)) else old for new, old in pairs)
        return whole, Polynomial(shared, P.layout, P.labels, motions=P.motions), kept


def source_of(family: Any, comm: Any, demands: Demands, coordinates: Any = None) -> Source:
    """Collective."""
    if isinstance(family, Family):
        return TermSource(family, with_coordinates(term_matrices(family, comm), coordinates), demands)
    if not callable(family):
        raise InputError(
            "track() takes a Family, or a function from the parameter to the coefficients, not a "
            f"{type(family).__name__}: pass Family([(0, K, 1), (1, G, lambda p: p), (2, M, 1)]), or a gallery "
            "problem's family()"
        )
    comm = communicator(comm)
    return FunctionSource(family, comm, demands, Coordinates.of(coordinates, comm))
