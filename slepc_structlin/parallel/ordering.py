"""When to ask MUMPS for another fill-reducing ordering than its own choice."""

from __future__ import annotations

import numpy as np

from .collective import total
from .layout import Layout
from .matrix import Rows

# The value of ICNTL(7) for approximate minimum fill.
AMF = 2
# Up to this many flops on a separator for each entry, nested dissection costs more time than it saves.
_CHEAP_SEPARATOR = 500


def prefers_minimum_fill(rows: Rows, layout: Layout) -> bool:
    """Collective. Whether the numbering proves the separators small, as on a beam or a plane grid but not in a solid.

    Half the mean span of a row is the mean size of the separator between the unknowns before a point and those after.
    """
    filled = np.flatnonzero(np.diff(rows.indptr))
    spans = rows.indices[rows.indptr[filled + 1] - 1] - rows.indices[rows.indptr[filled]]
    span, entries = total(layout.comm, [spans.sum(dtype=float), float(rows.nnz)])
    separator = span / (2 * layout.n)
    # Only nested dissection gives a tree that many ranks can share, or two on a long and thin domain.
    is_shared = layout.comm.size == 1 or (layout.comm.size == 2 and 2 * separator**2 >= layout.n)
    return bool(is_shared and separator**3 <= _CHEAP_SEPARATOR * entries)
