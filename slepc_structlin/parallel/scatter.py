"""Handing out the rows of a matrix that rank 0 holds whole."""

from __future__ import annotations

from typing import Any

import numpy as np
import scipy.sparse as sp

from .collective import Comm, collectively
from .layout import Layout
from .matrix import Rows


def scatter_rows(whole: Rows | None, layout: Layout) -> Rows:
    """Collective. This rank's rows of a CSR array that is given on rank 0, and has fewer than 2³¹ entries."""
    comm = layout.comm
    if comm.size == 1:
        return whole
    parts: list[Any] = [None] * 3 if whole is None else [np.diff(whole.indptr), whole.indices, whole.data]
    counts, types = comm.bcast(
        None if whole is None else (np.diff(whole.indptr[layout.offsets]), [part.dtype.char for part in parts])
    )
    lengths = _scatter(comm, parts[0], np.diff(layout.offsets), types[0])
    indices = _scatter(comm, parts[1], counts, types[1])
    values = _scatter(comm, parts[2], counts, types[2])
    indptr = np.concatenate([[0], np.cumsum(lengths)]).astype(indices.dtype)
    return sp.csr_array((values, indices, indptr), shape=(layout.local_size, layout.n))


def _scatter(comm: Comm, array: np.ndarray | None, counts: np.ndarray, dtype: str) -> np.ndarray:
    with collectively(comm):
        mine = np.empty(counts[comm.rank], dtype=dtype)
        source = None if array is None else [np.ascontiguousarray(array).view(dtype), counts.tolist()]
    comm.Scatterv(source, mine)
    return mine
