"""Brings pairs within the tolerance, by the cheapest means that does it."""

from __future__ import annotations

from contextlib import suppress

import numpy as np

from ..algebra.mobius import powers, real_if_exact
from ..errors import ConvergenceError
from ..parallel import tall
from ..parallel.factorization import ZeroPivot
from ..polynomial.scaling import eigenvalue_scale
from .residuals import Residuals
from .workspace import Workspace

_STEPS = 3


class Pairs:
    """Eigenpairs that are improved in place, with their residuals kept up to date. Every method is collective."""

    def __init__(self, work: Workspace, values: np.ndarray, vectors: np.ndarray) -> None:
        self.work, self.values, self.vectors = work, values.astype(complex), vectors
        self.residuals = Residuals.of(work.products, vectors)

    @property
    def errors(self) -> np.ndarray:
        return self.residuals.errors(self.values)

    def failing(self, among: np.ndarray) -> np.ndarray:
        return among[self.errors[among] > self.work.request.tol]

    def offer(self, j: int, value: complex, x: np.ndarray, *, allowed: float = 0.0) -> bool:
        """Take the pair in place of pair j if its backward error is smaller, or within what is allowed."""
        X = tall.normalize(self.work.comm, x.astype(complex)[:, None])
        offered = Residuals.of(self.work.products, X)
        error = offered.error(0, value)
        if not (error < self.residuals.error(j, self.values[j]) or error <= allowed):
            return False
        self.values[j], self.vectors[:, j], self.residuals.factors[j] = value, X[:, 0], offered.factors[0]
        return True

    def correct(self, among: np.ndarray, weights: np.ndarray) -> None:
        """Residual inverse iteration, x − P(σ)⁻¹·P(λ)·x, on a block and with the factors that are there."""
        P = self.work.P
        for _ in range(_STEPS):
            among = self.failing(among)
            among = among[np.isfinite(self.errors[among])]
            if len(among) == 0:
                return
            at = powers(self.values[among], P.grade)
            # Both polynomials are normalized. Bring them to one scale by the term that weighs most at σ.
            lead = int(np.argmax(np.abs(weights) * P.norms))
            at = at * weights[lead] / np.where(at[lead] == 0, np.inf, at[lead])
            steps = self.work.solve(weights, self.work.products.combined(at, self.vectors[:, among]))
            gains = [
                self.offer(j, self.values[j], self.vectors[:, j] - step) for j, step in zip(among, steps.T, strict=True)
            ]
            among = among[gains]

    def newton(self, j: int) -> None:
        """Newton's method on the pair, with factorizations of its own. It may not wander to another eigenvalue."""
        work, grade, origin = self.work, self.work.P.grade, self.values[j]
        size = abs(origin) or eigenvalue_scale(work.P.bulk_norms)
        others = np.abs(self.values - origin)
        room = min(others[others > 1e-6 * size].min(initial=np.inf) / 3, size / 10)
        value, x = origin, self.vectors[:, j]
        with suppress(ZeroPivot, ConvergenceError):
            for _ in range(_STEPS + 1):
                # Just beside the eigenvalue, copies of it keep their own directions.
                shift = real_if_exact(value + 1e-11 * size)
                weights = powers(shift, grade)
                slopes = np.arange(grade + 1) * weights / shift
                at = weights * (value / shift) ** np.arange(grade + 1)
                # Solving for a correction, rather than for x itself, also undoes the errors of the factorization.
                U = work.solve(weights, work.products.combined(np.column_stack([at, slopes]), np.column_stack([x, x])))
                defect, slope = tall.inner(work.comm, x[:, None], U)[0]
                if not 0 < abs(slope) < np.inf or not abs(value - defect / slope - origin) <= room:
                    return
                value, x = (
                    value - defect / slope,
                    tall.normalize(work.comm, (x - U @ [1, -defect / slope])[:, None])[:, 0],
                )
                self.offer(j, value, x)
                if self.residuals.error(j, self.values[j]) <= work.request.tol / 10:
                    return

    def move(self, j: int, value: complex) -> bool:
        """Give pair j that eigenvalue, with the best vector for it, if the tolerance then holds."""
        tol = self.work.request.tol
        if self.residuals.error(j, value) <= tol:
            self.values[j] = value
            return True
        found = null_vectors(self.work, value, self.vectors[:, j])
        if found is None or Residuals.of(self.work.products, found[0][:, None]).error(0, value) > tol:
            return False
        return self.offer(j, value, found[0], allowed=np.inf)


def null_vectors(work: Workspace, value: complex, x: np.ndarray) -> tuple[np.ndarray, np.ndarray] | None:
    """Collective. The unit x and y that make P(λ)·x and y^H·P(λ) least, by inverse iteration from x."""
    P, scale = work.P, eigenvalue_scale(work.P.bulk_norms)
    for nudge in (0, 1e-15, 1e-12):
        point = (scale / nudge if nudge else value) if np.isinf(value) else value + nudge * (abs(value) or scale)
        weights = powers(real_if_exact(point), P.grade)
        try:
            y = tall.normalize(work.comm, work.T.solve(weights, x.conj()[:, None]).conj())
            right = tall.normalize(work.comm, work.solve(weights, y))
        except (ZeroPivot, ConvergenceError):
            continue
        if np.isfinite(tall.norm(work.comm, right)):
            return right[:, 0], y[:, 0]
    return None
