"""Joining the eigenpairs of several targets: each once, and a multiple eigenvalue as often as it truly occurs.

Distance alone cannot decide. Two copies of one ill-conditioned eigenvalue may differ in the fifth digit, and so may
the two eigenvalues of a pair that is about to flutter. So two values count as one eigenvalue if a pair between the two
is an eigenpair as well, and the vectors then tell a further copy from a repeat.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..parallel import tall
from ..parallel.collective import Comm
from .sweep_result import Outcome, Sweep

# The backward error of a value and a vector.
ErrorOf = Callable[[complex, np.ndarray], float]

_EPS = float(np.finfo(float).eps)
# Not one half: midway between ±λ there may be a third eigenvalue, with the same vector.
_BETWEEN = 0.382
# Values this close, relatively, may be this much less accurate in between: the error there is of second order.
_CLOSE, _CURVATURE = 1e-3, 1e-10
# Without the coefficients, this relative distance must decide.
_BLIND = 1e-6


class _Pair(NamedTuple):
    value: complex
    mirror: complex
    error: float
    vector: np.ndarray
    left_vector: np.ndarray | None
    condition: float | None


def merged(pieces: list[Sweep], error_of: ErrorOf | None, *, left: bool) -> Sweep:
    """Collective. One result from those of single targets. ``left`` keeps the left vectors."""
    first = pieces[0]
    if len(pieces) == 1:
        return first
    kept: list[_Pair] = []
    outcomes: list[Outcome] = []
    for piece in pieces:
        indices = _absorb(first.comm, kept, _pairs(piece, left), error_of)
        outcomes.append(replace(piece.outcomes[0], indices=indices))

    def block(columns: list) -> np.ndarray:
        return np.array(columns, dtype=complex).reshape(len(kept), len(first.rows)).T

    return replace(
        first,
        eigenvalues=np.array([pair.value for pair in kept], dtype=complex),
        mirrors=np.array([pair.mirror for pair in kept], dtype=complex),
        backward_errors=np.array([pair.error for pair in kept], dtype=float),
        eigenvectors=block([pair.vector for pair in kept]),
        left_eigenvectors=block([pair.left_vector for pair in kept]) if left else None,
        condition_numbers=np.array([pair.condition for pair in kept], dtype=float) if left else None,
        outcomes=tuple(outcomes),
        statistics={},
    )


def _pairs(piece: Sweep, left: bool) -> list[_Pair]:
    Y, conditions = (piece.left_eigenvectors, piece.condition_numbers) if left else (None, None)
    return [
        _Pair(
            complex(piece.eigenvalues[j]),
            complex(piece.mirrors[j]),
            float(piece.backward_errors[j]),
            piece.eigenvectors[:, j],
            None if Y is None else Y[:, j],
            None if conditions is None else conditions[j],
        )
        for j in range(len(piece))
    ]


def _absorb(comm: Comm, kept: list[_Pair], pairs: list[_Pair], error_of: ErrorOf | None) -> tuple[int, ...]:
    """Append the pairs that are new, and return the place of every pair."""
    clusters: list[tuple[set[int], list[int]]] = []  # places in kept and in pairs that share an eigenvalue
    values = np.array([old.value for old in kept], dtype=complex)
    for j, pair in enumerate(pairs):
        old, new = set(), [j]
        for i in np.argsort(_distances(values, pair.value), kind="stable"):
            if not _same_eigenvalue(comm, kept[i], pair, error_of):
                break
            old.add(int(i))
        for cluster in [cluster for cluster in clusters if cluster[0] & old]:
            clusters.remove(cluster)
            old, new = old | cluster[0], cluster[1] + new
        clusters.append((old, new))
    places: dict[int, int] = {}
    for old, new in clusters:
        places |= _repeats(comm, {i: kept[i] for i in sorted(old)}, {j: pairs[j] for j in new})
    for j, pair in enumerate(pairs):
        if j not in places:
            places[j] = len(kept)
            kept.append(pair)
    return tuple(places[j] for j in range(len(pairs)))


def _distances(values: np.ndarray, value: complex) -> np.ndarray:
    return np.where(np.isinf(values), 0.0, np.inf) if np.isinf(value) else np.abs(values - value)


def _same_eigenvalue(comm: Comm, a: _Pair, b: _Pair, error_of: ErrorOf | None) -> bool:
    if a.value == b.value or np.isinf(a.value) or np.isinf(b.value):
        return a.value == b.value
    distance = abs(a.value - b.value) / max(abs(a.value), abs(b.value))
    if error_of is None:
        return distance <= _BLIND
    phase = np.exp(-1j * np.angle(tall.inner(comm, a.vector, b.vector)))
    between = a.value + _BETWEEN * (b.value - a.value), (1 - _BETWEEN) * a.vector + _BETWEEN * phase * b.vector
    return error_of(*between) <= max(4 * max(a.error, b.error, _EPS), _CURVATURE if distance <= _CLOSE else 0.0)


def _repeats(comm: Comm, old: dict[int, _Pair], new: dict[int, _Pair]) -> dict[int, int]:
    """Of the new pairs of one eigenvalue, those that add nothing, each with the place of the old pair it repeats.

    A pair adds something if its vector leaves the span of the others. A defective eigenvalue has too few vectors for
    that, so no fewer copies are kept than one target found by itself.
    """
    if not old:
        return {}
    pairs = [*old.values(), *new.values()]
    threshold = np.clip(30 * np.sqrt(max(pair.error for pair in pairs)), 1e-3, 0.3)
    _, R = tall.qr(comm, np.column_stack([pair.vector for pair in pairs]))
    outside = R.copy()  # what remains of each vector outside the span so far

    def extend_span(column: int) -> None:
        if (size := np.linalg.norm(outside[:, column])) > threshold:
            direction = outside[:, column] / size
            outside[:] -= np.outer(direction, direction.conj() @ outside)

    for column in range(len(old)):
        extend_span(column)
    columns = {j: column for column, j in enumerate(new, len(old))}
    while columns:
        furthest = max(columns, key=lambda j: np.linalg.norm(outside[:, columns[j]]))
        if np.linalg.norm(outside[:, columns[furthest]]) <= threshold and len(columns) <= len(old):
            break
        extend_span(columns.pop(furthest))
    free, repeats = {i: column for column, i in enumerate(old)}, {}
    for j, column in columns.items():
        repeats[j] = max(free, key=lambda i: abs(np.vdot(R[:, free[i]], R[:, column])))
        del free[repeats[j]]
    return comm.bcast(repeats)
