"""The choice among an eigenvalue's vectors: independent ones for its copies, and real ones where they can be."""

from __future__ import annotations

import numpy as np

from ..parallel import tall
from ..parallel.collective import anywhere, on_root, total
from ..polynomial.scaling import smallest_tropical_root
from .pairing import COPIES, same
from .refinement import Pairs, null_vectors
from .workspace import EPSILON, Workspace

_INDEPENDENT = 0.1


def make_independent(pairs: Pairs, among: np.ndarray) -> None:
    """Collective. Give the copies of an eigenvalue well separated vectors, unless it is defective."""
    work, values, X = pairs.work, pairs.values, pairs.vectors
    promised = work.request.thorough or work.request.method == "dense"
    # Rounding scatters a defective zero, such as a free structure has, by its square root.
    is_zero = np.abs(values) <= 1e-7 * smallest_tropical_root(work.P.norms)
    exhausted: set[int] = set()
    for count, j in enumerate(among):
        earlier = among[:count]
        copies = earlier[same(values[earlier], values[j], 0.1 if promised and is_zero[j] else COPIES)]
        if not 0 < len(copies) < work.P.n or copies[0] in exhausted:
            continue
        new, share = _new_direction(work, X[:, copies], X[:, j])
        allowed = min(work.request.tol, 1e3 * max(pairs.residuals.error(j, values[j]), EPSILON))
        if share > _INDEPENDENT or (not is_zero[j] and pairs.offer(j, values[j], new, allowed=allowed)):
            continue
        null = null_vectors(work, values[copies[0]], new) if promised else None
        if null is None or _new_direction(work, X[:, copies], null[0])[1] < _INDEPENDENT / 10:
            exhausted.add(copies[0])
        else:
            pairs.offer(j, values[j], null[0], allowed=allowed)


def _new_direction(work: Workspace, X: np.ndarray, x: np.ndarray) -> tuple[np.ndarray, float]:
    """The direction that the unit vector x adds to the columns of X, and its share in x."""
    Q, R = tall.qr(work.comm, np.column_stack([X, x]))
    return Q[:, -1], float(abs(R[-1, -1]))


def make_real(pairs: Pairs, among: np.ndarray) -> None:
    """Collective. For real data: real vectors for real eigenvalues, and conjugate vectors for conjugate ones."""
    values, X, work = pairs.values, pairs.vectors, pairs.work
    # Without damping P(iω) is real too, up to a factor.
    is_real = (values.imag == 0) | ((values.real == 0) & (len(set(np.flatnonzero(work.P.norms) % 2)) == 1))
    for count, j in enumerate(among):
        copies = same(values[among], values[j], COPIES)
        # With Rayleigh damping every mode is real. Noise in its imaginary part would inflate the certificate.
        may_be_real = is_real[j] or copies.sum() > 1 or abs(total(work.comm, X[:, j] @ X[:, j])) > 1 - 1e-4
        if may_be_real and anywhere(work.comm, X[:, j].imag.any()):
            as_good = work.request.tol if is_real[j] else 10 * max(pairs.residuals.error(j, values[j]), EPSILON)
            x = _real_vector(pairs, j, among[:count][copies[:count]])
            pairs.offer(j, values[j], x, allowed=min(work.request.tol, as_good))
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
