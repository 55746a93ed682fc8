"""From what the user passes to a checked `Polynomial`."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import scipy.sparse as sp

from ..errors import InputError, OpaqueMatrixError
from ..parallel.bindings import COMPLEX_BUILD, PETSC_ERRORS, PETSc, petsc_message
from ..parallel.collective import Comm, anywhere, collectively, communicator, require_same, same_ranks
from ..parallel.layout import Layout
from ..parallel.matrix import Rows, local_rows, real_part, row_indices, with_values
from .polynomial import Polynomial

Coefficients = Any  # a sequence of PETSc matrices, SciPy sparse matrices or NumPy arrays, or a Polynomial

COMPLEX_REMEDY = (
    "use a complex build of PETSc and SLEPc (point PETSC_DIR and SLEPC_DIR at one, or in a clone of this "
    "project run `. .venv/complex.sh`)"
)


def as_polynomial(coeffs: Coefficients, comm: Any = None) -> Polynomial:
    """Collective. Check the coefficients and copy this rank's rows of them.

    The rows are split as in the first PETSc matrix, and evenly if there is none.
    """
    if isinstance(coeffs, Polynomial):
        return coeffs
    given = _as_list(coeffs)
    mats = [c for c in given if isinstance(c, PETSc.Mat) and c.handle]
    comm = communicator(mats[0].getComm() if comm is None and mats else comm)
    with collectively(comm):
        if len(given) < 2:
            raise InputError(
                f"a polynomial needs at least two coefficients and got {len(given)}: pass the sequence "
                "[P0, P1, ...], constant first"
            )
        given = [_as_matrix(c, i, comm) for i, c in enumerate(given)]
        shapes = [tuple(map(int, c.getSize() if isinstance(c, PETSc.Mat) else c.shape)) for c in given]
        _check_shapes(shapes)
    fingerprints = [None if isinstance(c, PETSc.Mat) or comm.size == 1 else _fingerprint(c) for c in given]
    require_same(comm, **{"the list of shapes": shapes, "the checksum of each whole matrix": fingerprints})

    layout = (
        Layout(comm, np.array(mats[0].getOwnershipRanges(), dtype=int)) if mats else Layout.even(shapes[0][0], comm)
    )
    return from_rows([_own_rows(c, i, layout) for i, c in enumerate(given)], layout)


def from_rows(coefficients: Sequence[Rows], layout: Layout) -> Polynomial:
    """Collective. Check the entries of each rank's rows, and store them as real if they are."""
    with collectively(layout.comm):
        for i, rows in enumerate(coefficients):
            _check_finite(rows, i, layout)
    is_complex = [anywhere(layout.comm, np.iscomplexobj(c.data) and c.data.imag.any()) for c in coefficients]
    if any(is_complex) and not COMPLEX_BUILD:
        raise InputError(f"P{is_complex.index(True)} is complex but PETSc was built for real scalars: {COMPLEX_REMEDY}")
    stored = [
        with_values(c, c.data.astype(complex, copy=False)) if any(is_complex) else real_part(c) for c in coefficients
    ]
    P = Polynomial(tuple(stored), layout)
    if not P.norms.any():
        raise InputError("every coefficient is zero: check that the matrices were filled and assembled")
    return P


def _as_list(coeffs: Coefficients) -> list[Any]:
    single = isinstance(coeffs, PETSc.Mat | str) or sp.issparse(coeffs) or getattr(coeffs, "ndim", 0) == 2
    try:
        return [coeffs] if single else list(coeffs)
    except TypeError:
        return [coeffs]


def _as_matrix(given: Any, i: int, comm: Comm) -> Any:
    if isinstance(given, PETSc.Mat):
        if not given.handle or not given.getType():
            raise InputError(f"P{i} is a PETSc matrix that was never set up, or was destroyed: create and assemble it")
        if given.getType() in ("shell", "python"):
            raise OpaqueMatrixError(f"P{i} is a shell matrix, whose structure cannot be checked: assemble it as AIJ")
        if not given.isAssembled():
            raise InputError(f"P{i} is not assembled: call its assemble() first")
        if not same_ranks(given.getComm().tompi4py(), comm):
            raise InputError(f"P{i} lives on another communicator: create all coefficients on the one in comm=")
        return given
    try:
        matrix = given if sp.issparse(given) else np.asarray(given)
    except ValueError:
        matrix = np.array(None)
    if matrix.dtype.kind not in "biufc":
        raise InputError(
            f"P{i} is a {type(given).__name__}, not a matrix of numbers: pass a PETSc matrix, a SciPy sparse matrix "
            "or a NumPy array (load() reads files, and a missing term is a zero matrix)"
        )
    return matrix.reshape(1, 1) if matrix.ndim == 0 else matrix


def _check_shapes(shapes: list[tuple[int, ...]]) -> None:
    for i, shape in enumerate(shapes):
        if len(shape) != 2 or shape[0] != shape[1] or shape[0] == 0:
            raise InputError(f"P{i} has shape {shape}: every coefficient must be a square matrix with at least one row")
        if shape != shapes[0]:
            raise InputError(f"P{i} has shape {shape} but P0 has {shapes[0]}: all coefficients must have the same size")


def _fingerprint(matrix: Any) -> str:
    """Tells ranks that drew different random matrices from ranks that only rounded differently."""
    values = sp.csr_array(matrix).data if sp.issparse(matrix) else matrix
    return f"{np.abs(values).sum(dtype=float):.5e}"


def _own_rows(matrix: Any, i: int, layout: Layout) -> Rows:
    if isinstance(matrix, PETSc.Mat):
        try:
            return local_rows(matrix, layout)
        except PETSC_ERRORS as error:
            raise OpaqueMatrixError(
                f"PETSc cannot read the entries of P{i}, of type {matrix.getType()} ({petsc_message(error)}): "
                "assemble it as AIJ"
            ) from error
    dtype = complex if matrix.dtype.kind == "c" else float
    whole = sp.csr_array(matrix) if sp.issparse(matrix) else matrix
    rows = sp.csr_array(whole[layout.start : layout.stop, :].astype(dtype))  # astype copies
    rows.sum_duplicates()
    return rows


def _check_finite(rows: Rows, i: int, layout: Layout) -> None:
    if not np.isfinite(rows.data).all():
        bad = np.flatnonzero(~np.isfinite(rows.data))[0]
        raise InputError(
            f"P{i} holds {rows.data[bad]} in row {layout.start + row_indices(rows)[bad]}, column {rows.indices[bad]} "
            "(counting from 0): every entry must be finite, so check how it was assembled"
        )
