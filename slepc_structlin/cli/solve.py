"""``structlin solve``: a sweep over one target or many, and its report."""

from __future__ import annotations

from argparse import Namespace
from dataclasses import replace
from typing import Any, cast

import numpy as np
from scipy.optimize import linear_sum_assignment

from ..algebra.structure import NEGATION
from ..algebra.text import complex_text
from ..api.arguments import REAL_INTERVAL, checked_arguments, checked_region, imaginary_ends
from ..api.region import run_region
from ..api.sweep.driver import run_sweep
from ..api.sweep.result import Sweep
from ..covering.driver import LIGHT_DAMPING
from ..errors import ConvergenceError, StorageError
from ..parallel.collective import communicator, on_root
from ..parallel.options import pushed_options
from ..problem.controls import Controls
from ..problem.detection import structured
from ..problem.intake import with_coordinates
from ..problem.problem import Problem
from ..problem.vibration import in_hertz
from ..readers.coordinates import read_coordinates
from .console import Progress, hint, show, show_json
from .job import job_of, solver_options, stored_text
from .region import given_region
from .report import result_text, structure_text
from .source import Source, read_source
from .target_files import read_targets
from .targets import Frequency, Range, parse_target


def run(arguments: Namespace) -> None:
    names = ("tol", "left", "thorough", "method", "ncv", "max_it", "seed")
    given, options = Controls(**{name: getattr(arguments, name) for name in names}), solver_options(arguments)
    selection, controls, entries = checked_arguments(communicator(), 0, arguments.nev, given, options, "")
    comm, progress = communicator(), Progress(arguments.progress)
    targets = [parse_target(text) for text in arguments.target]
    targets += on_root(comm, lambda: [target for path in arguments.targets for target in read_targets(path)])
    ranges = [Range.parse(text) for text in arguments.range]
    if (region := given_region(arguments)) is not None:
        checked_region(comm, region, controls, arguments.max_count)
    job = job_of(arguments, progress, certify=arguments.certify, recover=arguments.recover)
    progress.expect_order(arguments.size or 0)
    progress("reading the coefficients" if arguments.gallery is None else "building the problem")
    with pushed_options(entries):
        source = read_source(arguments)
        progress.expect_order(source.polynomial.n)
        nodes = read_coordinates(arguments.coordinates, comm, numbered=source.polynomial.labels is not None)
        progress("finding the structure")
        problem = structured(
            with_coordinates(source.polynomial, nodes),
            arguments.structure,
            structure_tol=arguments.structure_tol,
            drop_decoupled=arguments.drop_decoupled,
        )
        targets += [target for one in ranges for target in one.targets(problem.structure)]
        if arguments.hz or any(isinstance(target, Frequency) for target in targets):
            problem = in_hertz(problem)
        if not arguments.json:
            show(source.text, structure_text(problem, source.polynomial.n) + "\n")
        job = replace(job, metadata={**(job.metadata or {}), "inputs": source.inputs})
        try:
            if region is not None:
                result = cast(Sweep, run_region(problem, region, arguments.max_count, controls, job))
            else:
                usual = 0 if source.example is None else source.example.target
                result = run_sweep(problem, targets or [usual], selection.nev, controls, job)
        except (ConvergenceError, StorageError) as error:
            if isinstance(error.result, Sweep):  # what was found is not lost
                stored = isinstance(error, ConvergenceError) and error.result._is_worth_storing
                _present(error.result, problem, source, arguments, stored)
            raise
        _present(result, problem, source, arguments, stored=True)


def _present(result: Sweep, problem: Problem, source: Source, arguments: Namespace, stored: bool) -> None:
    error = on_root(result.comm, lambda: _error_against_exact(result, source.example))
    if arguments.json:
        extra = {} if error is None else {"error_against_exact": error}
        show_json({**result.summary(), "structures": [str(s) for s in problem.found], "inputs": source.inputs, **extra})
    else:
        show(
            result_text(result),
            "" if error is None else f"largest relative error against the exact eigenvalues: {error:.1e}",
            _storage_text(result, arguments.out) if stored and arguments.out else "",
        )
    if result.region is None:
        _hint_at_imaginary_target(result)
    elif ends := imaginary_ends(result.region, result.structure):
        hint(f"{REAL_INTERVAL} {':'.join(ends)}")
    if arguments.plot is not None:
        on_root(result.comm, lambda: result.plot(arguments.plot) and None)


def _hint_at_imaginary_target(result: Sweep) -> None:
    """A real target among modes of vibration was probably meant as their frequency."""
    for outcome in result.outcomes:
        target, found = outcome.target, result.eigenvalues[list(outcome.indices)]
        oscillates = (abs(found.real) <= LIGHT_DAMPING * abs(found)).all() and found.imag.any()
        is_gyroscopic_failure = result.structure.J == NEGATION and not len(found)
        if target.imag == 0 and 0 < target.real < np.inf and (oscillates or is_gyroscopic_failure):
            text = complex_text(target, 6)
            hint(
                f"the target {text} is real, but modes of vibration lie along the imaginary axis: for {text} rad/s "
                f"write --target {text}i, or else {text}Hz or {text}rpm"
            )
            return


def _storage_text(result: Sweep, folder: str) -> str:
    if discs := result.statistics.get("stored_discs"):
        return stored_text(folder, discs, result.statistics["discs"], "discs")
    return stored_text(folder, sum(outcome.resumed for outcome in result.outcomes), len(result.outcomes), "targets")


def _error_against_exact(result: Sweep, example: Any) -> float | None:
    """Each target's eigenvalues are matched, one to one, with the exact ones nearest to it."""
    worst = None
    for outcome in result.outcomes if example is not None and example.has_exact_eigenvalues else ():
        found = result.eigenvalues[list(outcome.indices)]
        found = found[np.isfinite(found)]
        if len(found):
            exact = example.exact_eigenvalues(outcome.target, 4 * len(found) + 8)  # ties and partial results need slack
            if result.region is not None:
                exact = example.exact_eigenvalues(outcome.target, None)
                exact = exact[np.argsort(-result.region.depth(exact))[: 2 * len(found)]]
            errors = abs(found[:, None] - exact) / np.where(exact == 0, 1, abs(exact))
            worst = max(worst or 0.0, float(errors[linear_sum_assignment(errors)].max()))
    return worst
