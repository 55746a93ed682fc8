"""Results on disk: `Result.save` and `load_result`."""

from __future__ import annotations

import os
import warnings
from collections.abc import Mapping
from dataclasses import fields, replace
from pathlib import Path
from typing import Any

import numpy as np

from ..algebra.structure import Structure
from ..errors import InputError, StructlinWarning
from ..io.results.checksum import polynomial_checksums
from ..io.results.encoding import complex_array, real_array
from ..io.results.folder import claimed
from ..io.results.plan import PLAN, refuse_foreign_files, target_folder
from ..io.results.record import RESULT, read_blocks, read_document, reading, write_record
from ..parallel.collective import Comm, communicator, on_root, require_same
from ..parallel.environment import environment
from ..parallel.layout import Layout
from .result import Result
from .sweep_merge import merged
from .sweep_result import FAILED, PENDING, SOLVED, Outcome, Sweep

_PROVENANCE = ("versions", "settings", "checksums", "metadata")


def save_result(result: Result, path: str | os.PathLike[str]) -> None:
    """Collective. Write the result and its certificate to a folder, in place of any that was saved there before."""
    comm, folder = result.comm, Path(path)
    require_same(comm, path=str(folder))
    with claimed(comm, folder):
        if on_root(comm, (folder / PLAN).exists):
            raise InputError(f"{folder} belongs to a sweep, whose results would be lost: choose another folder")
        if read_document(comm, folder / RESULT) is None:
            refuse_foreign_files(comm, folder)
        write_sweep(result if isinstance(result, Sweep) else _with_certificate(result), folder)


def load_result(path: str | os.PathLike[str], *, comm: Any = None) -> Sweep:
    """Collective. Read what `Result.save`, ``sweep(out=...)`` or ``--out`` wrote, on any number of ranks.

    The rows of the vectors are split evenly. From a sweep that was cut short come the finished targets, with a warning.
    """
    comm, folder = communicator(comm), Path(path)
    require_same(comm, path=str(folder))
    if folder.name == RESULT:
        folder = folder.parent
    result = read_sweep(comm, folder)
    if result is None:
        result = _unfinished(comm, folder)
    if not result.complete:
        done = sum(outcome.finished for outcome in result.outcomes)
        warnings.warn(
            f"only {done} of the {len(result.outcomes)} targets in {folder} are finished (see `outcomes`): "
            "run the same command again to go on",
            StructlinWarning,
            stacklevel=2,
        )
    return result


def write_sweep(result: Sweep, folder: Path, *, brief: bool = False) -> None:
    """Collective."""
    blocks = {"eigenvectors": result.eigenvectors}
    if result.left_eigenvectors is not None:
        blocks["left_eigenvectors"] = result.left_eigenvectors
    document = {**result.summary(), "petsc_vectors": None if brief else environment()["scalars"]}
    write_record(result.comm, folder, document, blocks, result.rows, brief=brief)


def read_sweep(comm: Comm, folder: Path, rows: range | None = None) -> Sweep | None:
    """Collective. The record in the folder, if it holds one."""
    document = read_document(comm, folder / RESULT)
    if document is None:
        return None
    with reading(folder):
        rows = Layout.even(document["n"], comm).rows if rows is None else rows
        blocks = read_blocks(comm, folder, document, rows)
        outcomes = tuple(map(_outcome, document["targets"]))
        conditions = document["condition_numbers"]
        return Sweep(
            structure=Structure.named(document["structure"]),
            n=document["n"],
            degree=document["degree"],
            target=outcomes[0].target,
            tol=float(document["tol"]),
            eigenvalues=complex_array(document["eigenvalues"]),
            mirrors=complex_array(document["mirrors"]),
            eigenvectors=blocks["eigenvectors"],
            backward_errors=real_array(document["backward_errors"]),
            rows=rows,
            comm=comm,
            left_eigenvectors=blocks.get("left_eigenvectors"),
            condition_numbers=None if conditions is None else real_array(conditions),
            statistics=document["statistics"],
            outcomes=outcomes,
            provenance={key: document[key] for key in _PROVENANCE if key in document},
        )


def without_pairs(
    outcome: Outcome, structure: Structure, n: int, degree: int, tol: float, rows: range, comm: Comm
) -> Sweep:
    """The result of a target that has no eigenpair."""
    none, vectors = np.empty(0, dtype=complex), np.empty((len(rows), 0), dtype=complex)
    return Sweep(
        structure, n, degree, outcome.target, tol, none, none, vectors, none.real, rows, comm, outcomes=(outcome,)
    )


def _outcome(entry: Mapping[str, Any]) -> Outcome:
    error = entry["structured_backward_error"]
    return replace(
        Outcome(**{f.name: entry[f.name] for f in fields(Outcome)}),
        target=complex(complex_array([entry["target"]])[0]),
        indices=tuple(entry["indices"]),
        warnings=tuple(entry["warnings"]),
        structured_backward_error=None if error is None else float(error),
    )


def _with_certificate(result: Result) -> Sweep:
    status, indices = SOLVED if result._failure is None else FAILED, tuple(range(len(result)))
    outcome = Outcome(complex(result.target), status, indices, message=result._failure, statistics=result.statistics)
    provenance: dict[str, Any] = {
        "versions": environment(),
        "settings": {"tol": result.tol, "left": result.left_eigenvectors is not None},
    }
    if result._problem is not None:
        provenance["checksums"] = polynomial_checksums(result._problem.given)
        outcome = certified(outcome, result) if len(result) else outcome
    return Sweep.of(result, outcomes=(outcome,), provenance=provenance)


def certified(outcome: Outcome, result: Result) -> Outcome:
    """Collective. The outcome with the certificate of the result's pairs."""
    certificate = result.certify()
    return replace(
        outcome,
        structured_backward_error=float(certificate.backward_error),
        certificate=certificate.summary(),
        report=str(certificate),
    )


def _unfinished(comm: Comm, folder: Path) -> Sweep:
    plan = read_document(comm, folder / PLAN)
    if plan is None:
        raise InputError(f"{folder} holds no {RESULT}: name the folder that was given to save(), out= or --out")
    with reading(folder / PLAN):
        targets, left = complex_array(plan["targets"]), plan["settings"]["left"]
    stored = [read_sweep(comm, target_folder(folder, t)) for t in range(len(targets))]
    model = next((piece for piece in stored if piece is not None), None)
    if model is None:
        raise InputError(f"no target of the sweep in {folder} is finished yet: run the same command again to go on")
    shape = (model.structure, model.n, model.degree, model.tol, model.rows, comm)
    pieces = [
        without_pairs(Outcome(complex(target), PENDING), *shape) if piece is None else piece
        for target, piece in zip(targets, stored, strict=True)
    ]
    return replace(merged(pieces, None, left=left), provenance=model.provenance)
