"""What `solve` returns."""

from __future__ import annotations

import os
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from ..algebra.notation import HZ
from ..algebra.regions import Interval
from ..algebra.table import Table
from ..algebra.text import complex_text
from ..jobs.store import save
from ..pipeline.solution import Solution
from ..report.spectrum import plot_spectrum
from ..report.tables import counted, solution_table
from ..targets.outcome import own_document

R = TypeVar("R", bound="Result")


@dataclass(frozen=True, eq=False, repr=False)
class Result(Solution):
    """Eigenpairs, nearest the target first, or all those in a region. It owns no PETSc object.

    Values are equal on every rank. Vectors are unit columns, of which this rank holds the ``rows``.

    Attributes
    ----------
    eigenvalues, mirrors, eigenvectors
        The eigenvalues, the partner that the structure gives each, and the right vectors.
    error_estimates
        The distance of each eigenvalue from the true one of the matrices as stored. NaN where it is not known.
    sensitivities
        How far one rounding of every entry could move each eigenvalue, at worst. NaN where it is not known.
    backward_errors
        ‖P(λ)x‖₂ / Σ|λ|^i‖P_i‖_∞, against the coefficients as given.
    completeness
        Where no eigenvalue is missing, and at what risk. None if that was not checked.
    ties
        The eigenvalues that ``nev`` leaves out although they are as near as the last. `stability` counts them.
    left_eigenvectors, condition_numbers
        With ``left=True``. The vectors satisfy y^H·P(λ) = 0. The numbers are Σ|λ|^i‖P_i‖_∞ / |λ·y^H·P′(λ)·x|, and at 0
        and ∞ the absolute ones of λ and 1/λ.
    structure, n, degree, target, tol, comm
        The problem.
    region
        The region that was asked for in place of a target, or None.
    labels
        The node and the direction of each of this rank's rows, as two columns, if the files gave them.
    vibration
        Whether it prints and saves in an engineer's terms: see `in_hertz`.
    statistics
        The work done: ``method``, ``iterations``, ``factorizations``, ``solves`` and ``seconds``. Davidson's method
        names its ``preconditioner``, whose cycles count as solves.
    """

    @classmethod
    def of(cls: type[R], solution: Solution, **changes: Any) -> R:
        changes["found"] = None  # a search refers to its factors, which a result outlives
        return cls(**{f.name: getattr(solution, f.name) for f in fields(solution)} | changes)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Collective. Write the result and its certificate to a folder that `load_result` reads on any ranks.

        Parameters
        ----------
        path
            The folder, which is created if need be. A result that was saved there before is replaced.

        Raises
        ------
        StorageError
            If the folder cannot be written, another job is using it, or it holds other work that would be lost.

        Examples
        --------
        >>> result = solve([np.diag([1.0, 4.0]), 0.1 * np.eye(2), np.eye(2)], nev=2)
        >>> result.save("modes")
        >>> len(load_result("modes"))
        2
        """
        save(self, own_document(self), Path(path))

    def plot(self, path: str | os.PathLike[str] | None = None) -> Any:
        """Draw the spectrum and the errors with matplotlib.

        Parameters
        ----------
        path
            Where rank 0 writes the picture, if anywhere. Its ending, such as .png, .pdf or .svg, gives the format.

        Returns
        -------
        matplotlib.figure.Figure
            The picture. Without a ``path`` pyplot manages it, and can show it.

        Raises
        ------
        InputError
            If matplotlib is missing, or, on rank 0, if the file cannot be written.

        Examples
        --------
        >>> result = solve([np.diag([1.0, 4.0]), 0.1 * np.eye(2), np.eye(2)], nev=2)
        >>> figure = result.plot("spectrum.png")
        """
        return plot_spectrum(self, path, [self.target], {})

    def __str__(self) -> str:
        return "\n\n".join(map(str, self._tables(self._title())))

    def __repr__(self) -> str:
        return f"<Result: {self._title()}>"

    def _repr_html_(self) -> str:
        return "".join(table._repr_html_() for table in self._tables(self._title()))

    def _title(self) -> str:
        return f"{self.structure}, n = {self.n}, degree {self.degree}: {self._question()}"

    def _question(self) -> str:
        """How many eigenvalues, and which."""
        if self.region is not None:
            return f"{counted(len(self))} in {self.region}{self._band()}"
        where = "of largest magnitude" if np.isinf(self.target) else f"nearest {complex_text(self.target, 6)}"
        return f"{counted(len(self))} {where}{self._band()}"

    def _band(self) -> str:
        """The frequency of the target, or those that the region spans, for a report in hertz."""
        box = None if self.region is None else self.region.bounds()
        ends = np.imag([self.target] if box is None else [box.lower_left, box.upper_right]) / HZ
        if not self.vibration or not ends.any() or (isinstance(self.region, Interval) and self.region.is_band):
            return ""
        low, high = max(0, ends[0], -ends[-1]), np.abs(ends).max()
        return f" ({high:.6g} Hz)" if low == high else f" ({low:.6g} to {high:.6g} Hz)"

    def _tables(self, title: str) -> list[Table]:
        return [solution_table(self, title)]
