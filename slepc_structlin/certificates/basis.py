"""One orthonormal basis for several tall blocks, after which the work goes on in their small coordinates."""

from __future__ import annotations

from functools import partial

import numpy as np

from ..parallel import tall
from ..parallel.collective import Comm, on_root, total
from ..parallel.layout import Layout

# A direction that adds less than this to every unit column is rounding.
_NEGLIGIBLE = 2e-15
# A Gram matrix shows singular values down to this.
_RESOLVED = 1e-7
_CHUNK_ROWS = 4096


def span(comm: Comm, blocks: list[np.ndarray], *, real: bool) -> tuple[np.ndarray, list[np.ndarray]]:
    """Collective. An orthonormal U and, for each block, the coordinates C with block = U·C to rounding in each column.

    With ``real``, U is real and spans the real and the imaginary parts. The list is emptied as it is read, so that a
    block to which nothing else refers is not held twice.
    """
    splits = [real and np.iscomplexobj(block) for block in blocks]
    edges = np.cumsum([0, *(block.shape[1] * (1 + split) for block, split in zip(blocks, splits, strict=True))])
    dtype = float if real else np.result_type(float, *blocks)
    B = np.empty((len(blocks[0]), edges[-1]), dtype=dtype, order="F")
    for start, stop, split in zip(edges, edges[1:], splits, strict=False):
        block = blocks.pop(0)
        if split:
            B[:, start:stop:2], B[:, start + 1 : stop : 2] = block.real, block.imag
        else:
            B[:, start:stop] = block
    gram = _gram(comm, B)
    squares = gram.diagonal().real.copy()
    for start, stop, split in zip(edges, edges[1:], splits, strict=False):
        if split:  # an imaginary part is small or large against the whole column
            squares[start:stop] = np.repeat(squares[start:stop].reshape(-1, 2).sum(axis=1), 2)
    norms = np.sqrt(np.where(squares > 0, squares, 1))
    U, C = _orthonormalized(comm, B, gram, np.diag(1 / norms))
    parts = np.split(C * norms, edges[1:-1], axis=1)
    return U, [part[:, ::2] + 1j * part[:, 1::2] if split else part for part, split in zip(parts, splits, strict=True)]


def nonempty_span(layout: Layout, blocks: list[np.ndarray], *, real: bool) -> tuple[np.ndarray, list[np.ndarray]]:
    """Collective. `span`, with the first unit vector for a basis where the blocks are zero."""
    U, parts = span(layout.comm, blocks, real=real)
    if U.shape[1]:
        return U, parts
    return np.eye(layout.local_size, 1, layout.start), [np.zeros((1, part.shape[1])) for part in parts]


def expand(U: np.ndarray, C: np.ndarray) -> np.ndarray:
    """U·C, without a complex copy of a real U."""
    if np.iscomplexobj(U) or not np.iscomplexobj(C):
        return U @ C
    return (U @ np.ascontiguousarray(C).view(float)).view(complex)


def coordinates(comm: Comm, U: np.ndarray, X: np.ndarray) -> np.ndarray:
    """Collective. U^H·X, without a complex copy of a real U."""
    if np.iscomplexobj(U) or not np.iscomplexobj(X):
        return tall.inner(comm, U, X)
    return total(comm, U.T @ np.ascontiguousarray(X).view(float)).view(complex)


def _orthonormalized(comm: Comm, B: np.ndarray, gram: np.ndarray, C: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Overwrite B with a basis of its range, keeping the product B·C.

    Each sweep rotates B to the eigenvectors of its Gram matrix and scales the columns (Stathopoulos and Wu's SVQB),
    which gains seven digits of the singular values. It is made of matrix products, and so several times faster than
    Householder reflections on a tall block.
    """
    while True:
        rotation, C, done = on_root(comm, partial(_sweep, gram, C))
        for start in range(0, len(B), _CHUNK_ROWS):
            rows = B[start : start + _CHUNK_ROWS]
            rows[:, : len(C)] = (rotation.T @ rows.T).T
        B = B[:, : len(C)]
        if done:
            return B, C
        gram = _gram(comm, B)


def _sweep(gram: np.ndarray, C: np.ndarray) -> tuple[np.ndarray, np.ndarray, bool]:
    """The matrix by which to multiply B, the new coordinates, and whether the product will be orthonormal."""
    norms = np.sqrt(gram.diagonal().real)
    kept = norms * np.abs(C).max(axis=1, initial=0.0) > _NEGLIGIBLE
    norms = norms[kept]
    squares, V = np.linalg.eigh(gram[np.ix_(kept, kept)] / np.outer(norms, norms))
    sigma = np.sqrt(np.maximum(squares, _RESOLVED**2))
    rotation = np.zeros((len(gram), len(sigma)), dtype=V.dtype)
    rotation[kept] = V / sigma / norms[:, None]
    return rotation, (V * sigma).conj().T @ (norms[:, None] * C[kept]), bool((sigma > 0.2).all())


def _gram(comm: Comm, B: np.ndarray) -> np.ndarray:
    if not np.iscomplexobj(B):
        return total(comm, B.T @ B)
    gram = np.zeros((B.shape[1],) * 2, dtype=complex)
    for start in range(0, len(B), _CHUNK_ROWS):  # conj() copies
        rows = B[start : start + _CHUNK_ROWS]
        gram += rows.conj().T @ rows
    return total(comm, gram)
