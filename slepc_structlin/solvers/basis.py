"""The one orthonormal basis, of vectors of length n, in which every block of every Krylov vector is expressed."""

from __future__ import annotations

import numpy as np

from ..parallel import tall
from ..parallel.collective import Comm, total

# Entries of a panel that is rotated in place: small enough for the cache.
_PANEL = 2**16
# A smaller part of a vector outside the basis is the rounding of a solve.
_NEW = 1e-9


class Basis:
    """Q, stored one vector to a row. Every method but `expand` is collective."""

    def __init__(self, comm: Comm, length: int, dtype: type) -> None:
        self._comm = comm
        self._vectors: np.ndarray = np.empty((0, length), dtype=dtype)
        self.rank = 0
        # How many vectors in a row brought nothing new.
        self.idle = 0

    def reserve(self, capacity: int) -> None:
        """Make room for that many vectors. Memory that is never written costs nothing."""
        if capacity > len(self._vectors):
            larger = np.empty((capacity, self._vectors.shape[1]), dtype=self._vectors.dtype)
            larger[: self.rank] = self._vectors[: self.rank]
            self._vectors = larger

    def expand(self, C: np.ndarray) -> np.ndarray:
        """Q·C."""
        Q, C = self._vectors[: self.rank], C[: self.rank]
        if np.iscomplexobj(Q) or not np.iscomplexobj(C):
            return (C.T @ Q).T
        X = np.empty((C.shape[1], Q.shape[1]), dtype=complex)
        X.real, X.imag = np.ascontiguousarray(C.real.T) @ Q, np.ascontiguousarray(C.imag.T) @ Q
        return X.T

    def coordinates(self, y: np.ndarray) -> np.ndarray:
        """Q^H·y."""
        return total(self._comm, self._vectors[: self.rank] @ y.conj()).conj()

    def absorb(self, y: np.ndarray) -> np.ndarray:
        """Extend Q, if need be, so that y = Q·h, and return h. Overwrites y."""
        y = y.astype(self._vectors.dtype, copy=False)
        h = np.zeros(self.rank, dtype=y.dtype)
        for _ in range(3):
            step = self.coordinates(y)
            y -= step @ self._vectors[: self.rank]
            h += step
            length = tall.norm(self._comm, y)
            # Without cancellation the rest is orthogonal to rounding (Daniel, Gragg, Kaufman and Stewart).
            if length > np.linalg.norm(step):
                self.idle = 0 if length > _NEW * np.linalg.norm(h) else self.idle + 1
                self.reserve(self.rank + 1 if self.rank < len(self._vectors) else self.rank * 3 // 2 + 1)
                np.multiply(y, 1 / length, out=self._vectors[self.rank])
                self.rank += 1
                return np.append(h, length)
        self.idle += 1
        return h

    def rotate(self, U: np.ndarray) -> None:
        """Replace Q by Q·U, in place."""
        width = max(_PANEL // self.rank, 256)
        for first in range(0, self._vectors.shape[1], width):
            panel = self._vectors[:, first : first + width]
            panel[: U.shape[1]] = U.T @ panel[: self.rank]
        self.rank = U.shape[1]
