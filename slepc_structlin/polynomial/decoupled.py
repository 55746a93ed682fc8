"""Rows that are coupled to no other, as boundary conditions leave them."""

from __future__ import annotations

import numpy as np

from ..errors import InputError
from ..parallel.layout import Layout
from ..parallel.matrix import principal_submatrix, row_indices
from .defects import Defects
from .polynomial import Polynomial


def decoupled_rows(defects: Defects) -> np.ndarray:
    """Collective. Marks the local rows whose row and column are zero off the diagonal in every coefficient."""
    P = defects.P
    decoupled = np.ones(P.layout.local_size, dtype=bool)
    for rows in [*P.coefficients, *(defects.transpose(i) for i in range(P.grade + 1))]:
        row = row_indices(rows)
        decoupled[row[(rows.indices != row + P.layout.start) & (rows.data != 0)]] = False
    return decoupled


def without_decoupled(P: Polynomial) -> tuple[Polynomial, np.ndarray]:
    """Collective. The polynomial without its decoupled rows and columns, and the mask of local rows that stay."""
    keep = ~decoupled_rows(Defects(P))
    layout = Layout.of_counts(int(keep.sum()), P.comm)
    if layout.n == 0:
        raise InputError("every row is decoupled, so dropping them would leave nothing: do without drop_decoupled")
    if layout.n == P.n:
        return P, keep
    return Polynomial(tuple(principal_submatrix(c, P.layout, keep) for c in P.coefficients), layout), keep
