"""The work of one group of ranks in a sweep: solve or derive a target's pairs, certify them, store them."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from ..algebra.structure import Structure
from ..errors import StructlinError, StructlinWarning
from ..io.results.plan import target_folder
from ..parallel.factorization import Factorization
from ..polynomial.decoupled import without_decoupled
from ..polynomial.detection import StructuredPolynomial, structured
from ..polynomial.polynomial import Polynomial
from .result import Result, complex_text
from .stored import certified, read_sweep, write_sweep
from .sweep_result import DERIVED, FAILED, PENDING, SOLVED, Outcome, Sweep
from .sweep_symmetry import Relation, derived


@dataclass(frozen=True)
class Settings:
    """What a sweep asks of each target, as `sweep` documents it."""

    nev: int
    tol: float
    structure: str | Structure | None
    left: bool
    thorough: bool
    drop_decoupled: bool
    method: str
    ncv: int | None
    max_it: int | None
    seed: int
    certify: bool
    recover: bool
    options_prefix: str = ""


@dataclass(frozen=True)
class Prepared:
    """The user's polynomial, the one to solve, and the local rows that it kept if decoupled ones were dropped."""

    given: Polynomial
    problem: StructuredPolynomial
    kept: np.ndarray | None

    def empty(self, outcome: Outcome, tol: float) -> Sweep:
        """The result of a target that has no eigenpair."""
        P, none = self.given, np.empty(0, dtype=complex)
        vectors = np.empty((P.layout.local_size, 0), dtype=complex)
        result = Result(
            self.problem.structure,
            P.n,
            P.grade,
            outcome.target,
            tol,
            none,
            none,
            vectors,
            none.real,
            P.layout.rows,
            P.comm,
        )
        return self.attached(Sweep.of(result, outcomes=(outcome,)))

    def attached(self, result: Sweep) -> Sweep:
        return replace(result, _problem=self.problem, _kept=self.kept)


def prepared(P: Polynomial, settings: Settings) -> Prepared:
    """Collective."""
    reduced, kept = without_decoupled(P) if settings.drop_decoupled else (P, None)
    return Prepared(P, structured(reduced, settings.structure), None if reduced is P else kept)


@dataclass
class Worker:
    """Every method is collective on the group. ``pieces`` holds the result of each target, and ``errors`` its error."""

    task: Prepared
    targets: np.ndarray
    settings: Settings
    folder: Path | None
    provenance: Mapping[str, Any]
    factorization: Factorization
    progress: Callable[[str], object]
    pieces: dict[int, Sweep] = field(default_factory=dict)
    errors: dict[int, StructlinError] = field(default_factory=dict)

    def work(self, source: int, followers: Mapping[int, Relation], *, stored: bool) -> None:
        """Finish one target, unless it is ``stored``, and then those that follow from it."""
        origin: Sweep | None
        if stored:
            assert self.folder is not None
            origin = read_sweep(self.task.given.comm, target_folder(self.folder, source), self.task.given.layout.rows)
        else:
            needs_left = any(relation.mirrors for relation in followers.values())
            origin = self._finish(source, lambda: self._solved(source, needs_left))
        for t, relation in followers.items():
            image = None
            if origin is not None and origin.complete:
                image = derived(self.task.attached(origin), relation, complex(self.targets[t]))
            if image is None:
                self._finish(t, lambda t=t: self._solved(t, False))  # type: ignore[misc]
            else:
                self._finish(t, lambda image=image: image, status=DERIVED, source=source, relation=relation.name)  # type: ignore[misc]

    def _solved(self, t: int, needs_left: bool) -> Result:
        if needs_left and not self.settings.left:
            try:
                return self._solve(t, left=True)
            except StructlinError:  # the left vectors were not asked for, and must not be the cause of a failure
                pass
        return self._solve(t, left=self.settings.left)

    def _solve(self, t: int, *, left: bool) -> Result:
        from .solve import solve

        s = self.settings
        return solve(
            self.task.problem,
            target=self.targets[t],
            nev=s.nev,
            tol=s.tol,
            left=left,
            thorough=s.thorough,
            method=s.method,
            ncv=s.ncv,
            max_it=s.max_it,
            seed=s.seed,
            options_prefix=s.options_prefix,
            progress=lambda m: self._tell(t, m),
        )

    def _finish(self, t: int, compute: Callable[[], Result], **how: Any) -> Sweep:
        outcome = replace(Outcome(complex(self.targets[t]), SOLVED), **how)
        result: Result = self.task.empty(replace(outcome, status=PENDING), self.settings.tol)
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", StructlinWarning)
            try:
                result = compute()
                outcome = self._certified(t, outcome, result)
                outcome = self._recovered(t, outcome, result)
            except StructlinError as error:
                self.errors[t] = type(error)(str(error))  # without its result, which cannot be sent
                outcome = replace(outcome, status=FAILED, message=str(error))
                if isinstance(partial := getattr(error, "result", None), Result):
                    result = partial
                    outcome = self._certified(t, outcome, result)
        notes = tuple(dict.fromkeys(str(warning.message) for warning in caught))
        outcome = replace(outcome, indices=tuple(range(len(result))), warnings=notes, statistics=result.statistics)
        piece = self.pieces[t] = Sweep.of(result, outcomes=(outcome,), provenance=self.provenance)
        if self.folder is not None and outcome.finished:
            write_sweep(piece, target_folder(self.folder, t), brief=True)
        self._tell(t, f"{outcome}, {len(piece)} eigenvalue{'s' * (len(piece) != 1)}")
        return piece

    def _certified(self, t: int, outcome: Outcome, result: Result) -> Outcome:
        if not self.settings.certify or not len(result):
            return outcome
        self._tell(t, "certifying")
        return certified(outcome, result)

    def _recovered(self, t: int, outcome: Outcome, result: Result) -> Outcome:
        if not self.settings.recover or not len(result):
            return outcome
        self._tell(t, "recovering the perturbation")
        recovery = result.recover()
        return replace(outcome, recovery=recovery.summary(), report=f"{outcome.report}\n\n{recovery}".lstrip())

    def _tell(self, t: int, message: str) -> None:
        count = len(self.targets)
        self.progress(
            message if count == 1 else f"target {t} of {count} ({complex_text(self.targets[t], 6)}): {message}"
        )
