"""What the pairs need together, so that one small real ΔP makes them all exact.

The real and imaginary parts of a slow rotor's modes are dependent to five digits or so. The certificate must explain
the residual of such a combination by its own small length, so that residual has to be so much smaller than the others.
"""

from __future__ import annotations

from functools import partial

import numpy as np

from ..algebra.decompositions import stable_svd
from ..pairs.dense import times
from ..pairs.newton import EPSILON
from ..parallel.collective import largest, on_root
from .load import Shortfall
from .ritz import Ritz
from .subspace import Subspace

# A combination may have this many times tol, since the certificate's norm is relative to all n rows.
_SLACK = 10
# No residual is made smaller than this, relative to the terms of a unit vector.
_ROUNDING = 10 * EPSILON


def joint_shortfall(space: Subspace, ritz: Ritz, tol: float) -> Shortfall:
    """Collective. The residuals of those combinations of the wanted vectors that are too large beside them."""
    sizes = largest(space.comm, (space.row_sizes * space.diagonal.T**2).max(axis=1, initial=0.0))
    needs, coordinates = on_root(space.comm, partial(_combinations, space, ritz, sizes, tol))
    return Shortfall(space.images(coordinates) if len(needs) else space.V[:, :0], needs)


def _combinations(space: Subspace, ritz: Ritz, sizes: np.ndarray, tol: float) -> tuple[np.ndarray, np.ndarray]:
    """Their needs, and the C_i that make Σ P_i·V·C_i their residuals. ``sizes`` are the norms of the balanced P_i."""
    pairs = ritz.pairs.take(ritz.distinct[ritz.distinct < ritz.wanted])
    weights = space.problem.given.weights(pairs.values)
    C = np.ascontiguousarray((weights / (sizes @ np.abs(weights)))[:, None] * pairs.right)
    C = C.view(float) if np.isrealobj(space.V) else C
    _, lengths, mixes = stable_svd((sizes[:, None, None] * C).reshape(-1, C.shape[2]))
    C = C @ mixes.conj().T
    needs = np.linalg.norm(times(space.small_sketch, C).sum(axis=0), axis=0) / (_SLACK * tol * lengths + _ROUNDING)
    is_due = (needs > 1) & (_SLACK * lengths < 1)
    return needs[is_due], C[:, :, is_due]
