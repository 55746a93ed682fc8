"""The choice among an eigenvalue's vectors: independent ones for its copies, and real ones where they can be."""

from __future__ import annotations

import numpy as np

from ..parallel import tall
from ..parallel.collective import anywhere, on_root
from .pairing import COPIES, same
from .refinement import Pairs, null_vectors
from .workspace import EPSILON


def make_independent(pairs: Pairs, among: np.ndarray) -> None:
    """Collective. Give the copies of an eigenvalue well separated vectors, unless it is defective."""
    work, values, X = pairs.work, pairs.values, pairs.vectors
    for count, j in enumerate(among):
        copies = among[:count][same(values[among[:count]], values[j], COPIES)]
        if 0 < len(copies) < work.P.n:
            Q, R = tall.qr(work.comm, X[:, [*copies, j]])
            allowed = min(work.request.tol, 1e3 * max(pairs.residuals.error(j, values[j]), EPSILON))
            if abs(R[-1, -1]) > 0.1 or pairs.offer(j, values[j], Q[:, -1], allowed=allowed):
                continue
            if work.request.method == "dense" and (null := null_vectors(work, values[j], Q[:, -1])):
                pairs.offer(
                    j, values[j], tall.qr(work.comm, np.column_stack([Q[:, :-1], null[0]]))[0][:, -1], allowed=allowed
                )


def make_real(pairs: Pairs, among: np.ndarray) -> None:
    """Collective. For real data: real vectors for real eigenvalues, and conjugate vectors for conjugate ones."""
    values, X, work = pairs.values, pairs.vectors, pairs.work
    # Without damping P(iω) is real too, up to a factor.
    used = np.flatnonzero(work.P.norms)
    real = among[(values[among].imag == 0) | ((values[among].real == 0) & (len(set(used % 2)) == 1))]
    for count, j in enumerate(real):
        if anywhere(work.comm, X[:, j].imag.any()):
            copies = real[:count][same(values[real[:count]], values[j], COPIES)]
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
