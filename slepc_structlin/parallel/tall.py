"""Tall-skinny blocks: NumPy arrays of which each rank holds its own rows. Real or complex, in any PETSc build."""

from __future__ import annotations

import numpy as np
import scipy.linalg
import scipy.special

from .collective import Comm, total
from .layout import Layout

# Work on this many columns at a time: one pass over a sparse matrix serves them all, and temporaries stay small.
_PANEL_WIDTH = 8


def panels(width: int, is_real: bool = False) -> list[slice]:
    """The columns of a block of that width, a few at a time. Real ones are half as heavy."""
    step = _PANEL_WIDTH * (1 + is_real)
    return [slice(first, min(first + step, width)) for first in range(0, width, step)]


def inner(comm: Comm, X: np.ndarray, Y: np.ndarray) -> np.ndarray:
    """Collective. X^H·Y."""
    # Conjugate the narrower factor: conj() copies.
    return total(comm, X.conj().T @ Y if X.size <= Y.size else (Y.conj().T @ X).conj().T)


def column_norms(comm: Comm, X: np.ndarray) -> np.ndarray:
    """Collective. The 2-norm of each column."""
    parts = (X.real, X.imag) if np.iscomplexobj(X) else (X,)
    return np.sqrt(total(comm, sum(np.einsum("rj,rj->j", part, part) for part in parts)))


def norm(comm: Comm, X: np.ndarray) -> float:
    """Collective. The Frobenius norm."""
    entries = X.ravel(order="K")
    return float(np.sqrt(total(comm, float(np.vdot(entries, entries).real))))


def normalize(comm: Comm, X: np.ndarray) -> np.ndarray:
    """Collective. Scale each nonzero column of X to unit length, in place."""
    norms = column_norms(comm, X)
    X *= 1 / np.where(norms > 0, norms, 1)
    return X


def qr(comm: Comm, X: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Collective. X = Q·R by TSQR. Q has min(n, m) orthonormal columns even if X is rank deficient."""
    Q, R = _local_qr(X)
    if comm.size == 1:
        return Q, R
    factors = comm.gather(R)
    pieces = None
    if comm.rank == 0:
        rotation, R = _local_qr(np.vstack(factors))
        pieces = [(piece, R) for piece in np.split(rotation, np.cumsum([len(f) for f in factors])[:-1])]
    rotation, R = comm.scatter(pieces)
    return Q @ rotation, R


def triangular_factor(comm: Comm, X: np.ndarray) -> np.ndarray:
    """Collective. The square R of X = Q·R, without forming Q. X may be overwritten."""
    width = X.shape[1]
    R = np.zeros((width, width), dtype=X.dtype)
    if len(X):
        (geqrf,) = scipy.linalg.get_lapack_funcs(["geqrf"], [X])
        R[: len(X)] = np.triu(geqrf(X, overwrite_a=True)[0][:width])
    if comm.size == 1:
        return R
    factors = comm.gather(R)
    return comm.bcast(np.linalg.qr(np.vstack(factors), mode="r") if comm.rank == 0 else None)


def random_block(layout: Layout, seed: int | tuple[int, ...], width: int) -> np.ndarray:
    """This rank's rows of a seeded block, uniform within ±1/2, that does not depend on the number of ranks."""
    stream = np.random.PCG64(seed)
    stream.advance(layout.start * width)
    block = np.random.Generator(stream).random((layout.local_size, width))
    block -= 0.5
    return block


def random_vector(layout: Layout, seed: int | tuple[int, ...]) -> np.ndarray:
    """The same for one column."""
    return random_block(layout, seed, 1)[:, 0]


def gaussian_vector(layout: Layout, seed: tuple[int, ...]) -> np.ndarray:
    """The same, with independent standard normal entries."""
    return scipy.special.ndtri(random_vector(layout, seed) + 0.5)


def gather_rows(comm: Comm, X: np.ndarray) -> np.ndarray:
    """Collective. The whole block on every rank: for small problems only."""
    return np.concatenate(comm.allgather(X))


def _local_qr(X: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    if X.size == 0:
        return X[:, :0], X[:0]
    return scipy.linalg.qr(X, mode="economic", check_finite=False)
