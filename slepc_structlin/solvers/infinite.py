"""Tells large eigenvalues from infinite ones that rounding made finite."""

from __future__ import annotations

import numpy as np

from ..algebra.mobius import INFINITY
from ..polynomial.scaling import largest_tropical_root
from .left import condition_numbers
from .refinement import Pairs, null_vectors
from .shift import HORIZON
from .workspace import EPSILON


def without_stand_ins(pairs: Pairs) -> np.ndarray:
    """Collective. The pairs that are no rounded infinite eigenvalue. If ∞ is the target, those become ∞ instead.

    A huge eigenvalue is such a stand-in if errors the size of its backward error could move it by its own size.
    """
    work, values = pairs.work, pairs.values
    wants_infinity = bool(np.isinf(work.request.target))
    horizon = HORIZON * max(map(largest_tropical_root, (work.P.norms, work.P.bulk_norms)))
    sizes, limit = np.abs(values), np.inf
    for j in np.argsort(sizes, kind="stable"):
        if horizon < sizes[j] < np.inf and (j < work.request.nev or not wants_infinity):
            null = null_vectors(work, values[j], pairs.vectors[:, j])
            if null is not None:
                x, y = (vector[:, None] for vector in null)
                error = max(work.products.backward_errors(values[[j]], x)[0], EPSILON)
                if condition_numbers(work, values[[j]], x, y)[0] * error > 1e-2:
                    limit = sizes[j]
                    break
    infinite = sizes >= limit
    if wants_infinity:
        values[infinite] = INFINITY
        return np.arange(len(values))
    return np.flatnonzero(~infinite)
