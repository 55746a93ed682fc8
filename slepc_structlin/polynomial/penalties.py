"""Penalty terms: the huge diagonal entries by which some finite element codes impose boundary conditions."""

from __future__ import annotations

import numpy as np

from ..parallel.collective import Comm, largest, total
from ..parallel.layout import Layout
from ..parallel.matrix import Rows

# A diagonal entry that outweighs the rest of its row, and every ordinary row, by this factor is a penalty term.
_PENALTY = 2.0**16
_LEAST_EXPONENT, _EXPONENTS = -1074, 2100


def bulk_norm(rows: Rows, sizes: np.ndarray, layout: Layout) -> float:
    """Collective. The ∞-norm of the rows that hold no penalty term, given the 1-norms of all rows."""
    comm = layout.comm
    diagonal = np.abs(rows.diagonal(layout.start)) if len(sizes) else sizes
    dominated = sizes - diagonal < sizes / _PENALTY
    ordinary = float(largest(comm, sizes[~dominated].max(initial=0.0)))
    count, filled = total(comm, [np.count_nonzero(dominated), np.count_nonzero(sizes)])
    if count > 0.75 * filled:
        # The matrix is all but diagonal, as a lumped mass is, so only their size sets the penalties apart.
        ordinary = max(ordinary, _upper_quartile(comm, sizes[sizes > 0]))
    return float(largest(comm, sizes[sizes / _PENALTY <= ordinary].max(initial=0.0)))


def _upper_quartile(comm: Comm, sizes: np.ndarray) -> float:
    """Collective. To within a factor of two, from a histogram of the exponents."""
    counts = total(comm, np.bincount(np.frexp(sizes)[1] - _LEAST_EXPONENT, minlength=_EXPONENTS)).cumsum()
    return float(np.ldexp(0.5, int(np.searchsorted(counts, 0.75 * counts[-1])) + _LEAST_EXPONENT))
