"""A gallery problem: its matrices, and what is known about it."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from numbers import Real
from typing import Any

import numpy as np

from ..algebra.notation import as_count
from ..algebra.structure import Structure
from ..errors import InputError
from ..parallel.bindings import COMPLEX_BUILD
from ..parallel.collective import Comm, communicator, require_same
from ..parallel.layout import Layout
from ..parallel.matrix import Rows, combination, create_aij
from ..problem.family import Family, Term, mixing_matrix, weights_at
from ..problem.motions import MOTIONS, Motions
from ._grid import Grid
from ._mesh import stencil_rows

# (target, count) -> eigenvalues in any order, among them the count nearest the target; all of them if count is None.
Spectrum = Callable[[complex, int | None], np.ndarray]
# Builds the terms of a finite element model, with this rank's rows of its matrices, so that they need not be kept.
Model = Callable[[], list[Term]]


class Problem(Sequence):
    """The coefficients as distributed AIJ matrices, constant first.

    ``n`` is their order, ``structure`` their structure or None, and ``target`` a point near eigenvalues of interest.
    Free the matrices with ``destroy()``, or use the problem in a ``with`` block.

    Examples
    --------
    >>> problem = gallery.membrane(9)
    >>> K, G, M = problem
    >>> K.getSize() == (problem.n, problem.n)
    True
    >>> problem.destroy()
    """

    def __init__(
        self,
        coefficients: Iterable[Rows],
        comm: Comm,
        structure: str | Structure | None,
        target: complex,
        *,
        spectrum: Spectrum | None = None,
        model: Model | None = None,
        lateral: tuple[slice, slice] | None = None,
        motions: Motions | None = None,
    ) -> None:
        self._matrices = tuple(create_aij(rows, Layout.even(rows.shape[1], comm)) for rows in coefficients)
        for matrix in self._matrices:
            matrix.setAttr(MOTIONS, motions)
        self.n: int = self._matrices[0].getSize()[0]
        self.structure = None if structure is None else Structure.named(structure)
        self.target = complex(target)
        self._comm, self._spectrum, self._model, self._lateral, self._motions = comm, spectrum, model, lateral, motions

    @property
    def has_exact_eigenvalues(self) -> bool:
        """Whether a formula gives the eigenvalues. None does for the finite element models."""
        return self._spectrum is not None

    def exact_eigenvalues(self, target: complex | None = None, count: int | None = None) -> np.ndarray:
        """The finite eigenvalues from their formula.

        This is not collective, and takes time and memory proportional to n on each rank that calls it.

        Parameters
        ----------
        target
            By default the problem's own. ``inf`` puts the largest first.
        count
            How many at most. By default all.

        Returns
        -------
        numpy.ndarray
            Complex, and nearest the target first.

        Raises
        ------
        InputError
            For a finite element model, which has no formula, or if ``count`` is not an integer from 0.

        Examples
        --------
        >>> with gallery.membrane(9) as problem:
        ...     found = solve(problem, target=problem.target, nev=2).eigenvalues
        >>> np.allclose(found, problem.exact_eigenvalues(count=2))
        True
        """
        if self._spectrum is None:
            raise InputError("no formula gives the eigenvalues of a finite element model: compute them with solve()")
        if count is not None:
            as_count("count", count, least=0)
        target = self.target if target is None else complex(target)
        values = np.asarray(self._spectrum(target, count), dtype=complex).ravel()
        distances = -abs(values) if np.isinf(target) else abs(values - target)
        return values[np.argsort(distances, kind="stable")[:count]]

    def family(self) -> Family:
        """Collective. The model at every speed (`solid`, `shaft`) or frequency (`bar`, `cell`), for `track`.

        Returns
        -------
        Family
            Its parameter is in rad/s. It holds no PETSc matrix, and outlives the problem.

        Raises
        ------
        InputError
            For any other problem.

        Examples
        --------
        >>> with gallery.shaft(20) as shaft:
        ...     rotor = shaft.family()
        >>> track(rotor, [0, 500], nev=4).eigenvalues.shape
        (2, 4)
        """
        if self._model is None:
            raise InputError(
                "only solid, shaft, bar and cell are families: give track() a function that builds this one"
            )
        family = Family._of_rows(self._model(), Layout.even(self.n, self._comm), motions=self._motions)
        family._lateral = self._lateral
        return family

    def destroy(self) -> None:
        """Collective. Free the matrices. The exact eigenvalues stay available."""
        for matrix in self._matrices:
            matrix.destroy()

    def __len__(self) -> int:
        return len(self._matrices)

    def __getitem__(self, index: Any) -> Any:
        return self._matrices[index]

    def __enter__(self) -> Problem:
        return self

    def __exit__(self, *exception: object) -> None:
        self.destroy()

    def __repr__(self) -> str:
        structure = self.structure or "no structure"
        return f"<gallery problem: {structure}, grade {len(self) - 1}, n = {self.n}, target {self.target:g}>"


def from_stencils(
    grid: Grid, stencils: Iterable[np.ndarray], structure: str | Structure, target: complex, exact: Spectrum, comm: Comm
) -> Problem:
    """Collective. The problem whose coefficients have these stencils."""
    coefficients = (stencil_rows(stencil, grid.sides[::-1], comm) for stencil in stencils)
    return Problem(coefficients, comm, structure, target, spectrum=exact)


def from_model(
    model: Model,
    parameter: float,
    structure: str | None,
    target: complex,
    comm: Comm,
    motions: Motions,
    lateral: Any = None,
) -> Problem:
    """Collective. The problem Σ λ^power·weight(parameter)·matrix. A rotor has ``lateral`` rows, as in `track`."""
    family = Family(model())
    matrices = [term.matrix for term in family.terms]
    mixing = mixing_matrix(family, weights_at(family, parameter, comm))
    coefficients = (combination(weights, matrices) for weights in mixing)
    return Problem(coefficients, comm, structure, target, model=model, lateral=lateral, motions=motions)


def real_if_possible(value: complex, cause: str) -> complex:
    """A weight that this build of PETSc can store."""
    if value.imag == 0:
        return value.real
    if not COMPLEX_BUILD:
        raise InputError(f"{cause} makes the matrices complex, which needs a complex build of PETSc: this one is real")
    return value


def checked_communicator(comm: Any, n: int, dim: int, **parameters: float) -> Comm:
    """Collective. Check the arguments that all problems share, and their real parameters."""
    comm = communicator(comm)
    require_same(comm, n=n, dim=dim, **parameters)
    as_count("n", n)
    as_count("dim", dim)
    if dim > 3:
        raise InputError(f"dim must be 1, 2 or 3, not {dim}")
    for name, value in parameters.items():
        if not isinstance(value, Real) or not np.isfinite(float(value)):
            raise InputError(f"{name} must be a finite real number, not {value!r}")
    return comm


def require_positive(**sizes: Any) -> None:
    for name, value in sizes.items():
        if not isinstance(value, Real) or not 0 < float(value) < np.inf:
            raise InputError(f"{name} must be a positive number of metres, not {value!r}")
