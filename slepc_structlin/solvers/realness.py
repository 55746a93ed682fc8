"""For real data: real eigenvalues get real vectors, and conjugate eigenvalues conjugate ones."""

from __future__ import annotations

import numpy as np

from ..parallel import tall
from ..parallel.collective import anywhere, on_root
from .left import same
from .refinement import Pairs


def make_real(pairs: Pairs, among: np.ndarray) -> None:
    """Collective. Change the vectors of those pairs, and keep the copies of an eigenvalue independent."""
    values, X, work = pairs.values, pairs.vectors, pairs.work
    real = among[values[among].imag == 0]
    for count, j in enumerate(real):
        if anywhere(work.comm, X[:, j].imag.any()):
            copies = real[:count][same(values[real[:count]], values[j], 1e-9)]
            pairs.offer(j, values[j], _real_vector(pairs, j, copies), allowed=work.request.tol)
    for value in np.unique(values[among][values[among].imag > 0]):
        upper, lower = (among[values[among] == v] for v in (value, value.conjugate()))
        copies = [same(values[among], v, 1e-6).sum() for v in (value, value.conjugate())]
        if copies[0] == copies[1] and len(upper) == len(lower):
            X[:, lower], pairs.residuals.factors[lower] = X[:, upper].conj(), pairs.residuals.factors[upper].conj()


def _real_vector(pairs: Pairs, j: int, copies: np.ndarray) -> np.ndarray:
    """The mix of the real and the imaginary part that adds most to the earlier copies, or else the longest."""
    X, comm = pairs.vectors, pairs.work.comm
    parts = np.column_stack([X[:, j].real, X[:, j].imag])
    R = tall.triangular_factor(comm, np.column_stack([X[:, copies].real, parts]))

    def mix() -> np.ndarray:
        _, sizes, directions = np.linalg.svd(R[-2:, -2:])
        return directions[0] if sizes[0] > 1e-2 else np.linalg.svd(R[:, -2:])[2][0]

    return parts @ on_root(comm, mix)
