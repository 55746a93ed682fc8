"""The pencil's two matrices, built from each rank's own rows with no communication of entries."""

from __future__ import annotations

from collections.abc import Iterator, Mapping

import numpy as np
import scipy.sparse as sp

from ..algebra.kronecker import border, default_M
from ..algebra.structure import Structure
from ..parallel.layout import Layout
from ..parallel.matrix import Rows, row_indices, with_values
from ..polynomial.polynomial import Polynomial

# (t, i, j) ↦ this rank's rows of block (i, j) of the coefficient M_t. Blocks that are left out are zero.
Blocks = Mapping[tuple[int, int, int], Rows]


def default_blocks(P: Polynomial, structure: Structure) -> Blocks:
    """The default M of a structured polynomial of odd grade."""
    return {
        (t, i, j): with_values(P.coefficients[p], s * P.coefficients[p].data)
        for t, i, j, s, p in default_M(structure.A, P.grade // 2)
    }


def pencil_rows(M: Blocks, structure: Structure, order: np.ndarray, layout: Layout) -> Polynomial:
    """[[M, M_A[L_k]^⋆ ⊗ I], [L_k ⊗ I, 0]], with natural block ``order[b]`` in position b."""
    count = len(order)
    position = np.argsort(order)
    coefficients = []
    for t in (0, 1):
        rows, columns, values = [], [], []
        for i, j, block in _blocks_of(t, M, border(structure.A, count // 2), layout):
            rows.append(position[i] * layout.local_size + row_indices(block))
            columns.append(layout.stacked_index(count, position[j], block.indices))
            values.append(block.data)
        shape = (count * layout.local_size, count * layout.n)
        entries = sp.coo_array((np.concatenate(values), (np.concatenate(rows), np.concatenate(columns))), shape=shape)
        coefficients.append(sp.csr_array(entries))
    dtype = np.result_type(*(c.dtype for c in coefficients))
    return Polynomial(tuple(c.astype(dtype, copy=False) for c in coefficients), layout.stacked(count))


def _blocks_of(t: int, M: Blocks, pattern: np.ndarray, layout: Layout) -> Iterator[tuple[int, int, Rows]]:
    yield from ((i, j, block) for (power, i, j), block in M.items() if power == t)
    size = layout.local_size
    for i, j in np.argwhere(pattern[t]):
        csr = (np.full(size, pattern[t, i, j]), np.arange(layout.start, layout.stop), np.arange(size + 1))
        yield i, j, sp.csr_array(csr, shape=(size, layout.n))
