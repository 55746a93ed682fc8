"""Sentences that say why a certificate is far larger than the residuals of its pairs, or falls short."""

from __future__ import annotations

import numpy as np

from ..algebra.mobius import quotient
from ..algebra.structure import Structure
from ..polynomial.defects import ROUNDING
from .least import Least

# A figure needs a reason when it is this many times what was to be expected, and above _HARMLESS.
_AMPLIFIED = 1e3
_HARMLESS = 1e-9


def reasons(
    structure: Structure,
    values: np.ndarray,
    joint: Least,
    alone: np.ndarray,
    unstructured: np.ndarray,
    residuals: np.ndarray,
    *,
    real: bool,
) -> tuple[str, ...]:
    """``alone`` and ``unstructured`` are each pair's least ‖E‖, and ``residuals`` what the joint E leaves of each."""
    said = []
    broken = np.flatnonzero(alone > np.maximum(_AMPLIFIED * unstructured, _HARMLESS))
    if broken.size:
        j = broken[np.argmax(alone[broken])]
        others = f" The same goes for {_pairs(broken[broken != j])}." if broken.size > 1 else ""
        said.append(_why_alone(structure, values[j], j, real) + others)
    if np.linalg.norm(joint.E) > max(_AMPLIFIED * float(np.linalg.norm(alone)), _HARMLESS):
        said.append(_why_together(structure, values, joint.independence, real))
    unmet = np.flatnonzero(residuals > 10 * ROUNDING)
    if not joint.converged:
        said.append(
            f"The least-squares iteration stopped at a residual of {residuals.max():.1e}, so the exact figure is "
            "larger than this one: certify fewer pairs at a time."
        )
    elif unmet.size:
        said.append(
            f"A residual of up to {residuals.max():.1e} remains at {_pairs(unmet)}: to within that, each repeats "
            f"another pair{' or a conjugate (its own, if it is nearly real)' * real}, and was counted once."
        )
    return tuple(said)


def _why_alone(structure: Structure, value: complex, j: int, real: bool) -> str:
    mirror = (structure.with_star("H") if real else structure).mirror(value)
    gap = float(_distance(np.array(value), mirror))
    if 0 < gap < 0.1:
        return (
            f"Pair {j} breaks the symmetry: its eigenvalue misses its own mirror image by a relative {gap:.1e}, so a "
            f"{structure} polynomial needs two eigenvalues there, where P may have only one."
        )
    if real:
        return (
            f"Pair {j} breaks the symmetry of real data: a real polynomial has its conjugate too, which is nearly but "
            "not exactly the same pair."
        )
    return f"Pair {j} breaks the symmetry: no {structure} polynomial near P has it, though an unstructured one does."


def _why_together(structure: Structure, values: np.ndarray, independence: float, real: bool) -> str:
    opening = "Together the pairs need far more than each alone:"
    mirrors = [structure.mirror(values), *([structure.mirror(values.conj())] if real else [])]
    gaps = _distance(values[:, None], np.array(mirrors)[:, None, :])
    gaps = np.where((gaps > ROUNDING) & ~np.eye(len(values), dtype=bool), gaps, np.inf).min(axis=0)
    a, b = sorted(np.unravel_index(np.argmin(gaps), gaps.shape))
    if independence < min(gaps[a, b], 1 / _AMPLIFIED):
        return (
            f"{opening} they{' and their conjugates' * real} are linearly dependent to within {independence:.1e}, as "
            "when one pair was computed twice."
        )
    if gaps[a, b] < 0.1:
        return (
            f"{opening} eigenvalue {a} misses the mirror image of eigenvalue {b} by a relative {gaps[a, b]:.1e}, so "
            "the symmetry makes them two distinct eigenvalues, whose vectors must be orthogonal in its sense."
        )
    return f"{opening} the symmetry ties their vectors to each other, and few {structure} polynomials have them all."


def _distance(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """|a − b| / max(|a|, |b|), on the Riemann sphere."""
    finite = np.isfinite(a) & np.isfinite(b)
    x, y = np.where(finite, a, np.isinf(a)), np.where(finite, b, np.isinf(b))
    return np.where(x == y, 0.0, quotient(abs(x - y), np.maximum(abs(x), abs(y))).real)


def _pairs(indices: np.ndarray) -> str:
    listed = ", ".join(map(str, indices[:8])) + (f" and {len(indices) - 8} more" if len(indices) > 8 else "")
    return f"pair{'s' * (len(indices) > 1)} {listed}"
