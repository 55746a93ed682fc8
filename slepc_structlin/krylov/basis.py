"""The one orthonormal basis, of vectors of length n, in which every block of every Krylov vector is expressed."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from ..parallel.collective import Comm, agreed, total

# Q is read in panels that stay in the cache. For a few columns, products with vectors beat one with a matrix.
_PANEL_BYTES, _FEW = 2**21, 5
# A smaller part of a vector outside the basis is the rounding of a solve.
_NEW = 1e-9


class Basis:
    """Q = W·S, with W stored one vector to a row. `coordinates` and `absorb` are collective.

    The small triangular S takes the second Gram–Schmidt correction, which saves a pass over the long vectors.
    """

    def __init__(self, comm: Comm, length: int, dtype: type) -> None:
        self._comm = comm
        self._vectors: np.ndarray = np.empty((0, length), dtype=dtype)
        self._correction: np.ndarray = np.zeros((0, 0), dtype=dtype)
        # How many vectors in a row brought nothing new.
        self.idle = 0

    @property
    def size(self) -> int:
        return len(self._correction)

    def reserve(self, capacity: int) -> None:
        """Make room for that many vectors. Memory that is never written costs nothing."""
        if capacity > len(self._vectors):
            larger = np.empty((capacity, self._vectors.shape[1]), dtype=self._vectors.dtype)
            larger[: self.size] = self._vectors[: self.size]
            self._vectors = larger

    def go_complex(self) -> None:
        self._vectors, self._correction = (A.astype(complex) for A in (self._vectors[: self.size], self._correction))

    def expand(self, C: np.ndarray) -> np.ndarray:
        """Q·C."""
        C = np.ascontiguousarray((self._correction @ C[: self.size]).T)
        X = np.empty((len(C), self._vectors.shape[1]), dtype=np.result_type(C, self._vectors))
        for rows, panel in self._panels():
            if X.dtype != panel.dtype:
                X[:, rows].real, X[:, rows].imag = C.real.copy() @ panel, C.imag.copy() @ panel
            elif len(C) > _FEW:
                X[:, rows] = C @ panel
            else:
                for c, x in zip(C, X, strict=True):
                    np.matmul(c, panel, out=x[rows])
        return X.T

    def coordinates(self, Y: np.ndarray) -> np.ndarray:
        """Q^H·Y."""
        sums = np.zeros((Y.shape[1], self.size), dtype=self._vectors.dtype)
        for rows, panel in self._panels():
            for y, products in zip(Y.T, sums, strict=True):
                products += panel @ y[rows].conj()
        return total(self._comm, sums @ self._correction).conj().T

    def absorb(self, Y: np.ndarray) -> np.ndarray:
        """Extend Q, if need be, so that Y = Q·H, and return H. Two passes over the old Q serve all the columns."""
        Y = np.array(Y, dtype=self._vectors.dtype, order="F")
        H = np.zeros((self.size + Y.shape[1], Y.shape[1]), dtype=Y.dtype)
        H[: self.size] = self.coordinates(Y)
        for y, h, products in zip(Y.T, H.T, self._subtract(H[: self.size], Y), strict=True):
            self._finish(y, h, products)
        return H[: self.size]

    def rotate(self, U: np.ndarray) -> None:
        """Replace Q by Q·U, in place."""
        mix = (self._correction @ U).T
        for _, panel in self._panels():
            panel[: len(mix)] = mix @ panel
        self._correction = np.eye(len(mix), dtype=self._vectors.dtype)

    def _finish(self, y: np.ndarray, h: np.ndarray, products: np.ndarray) -> None:
        """Append what a pass has left of y, unless it is rounding, and add its coordinates to h."""
        size, old = self.size, len(products)
        # Earlier columns of its block can cancel it once more than the old Q can.
        for passes_left in reversed(range(2 + (size > old))):
            step, squared_length = self._measured(y, products)
            h[:size] += step
            squared_step = np.vdot(step, step).real
            # Without cancellation the rest is orthogonal to rounding (Daniel, Gragg, Kaufman and Stewart).
            # That against the rest of its block may be larger, since it does not add up from block to block.
            if agreed(self._comm, squared_length > max(4 * np.vdot(step[:old], step[:old]).real, 1.1 * squared_step)):
                length = math.sqrt(squared_length - squared_step)
                self.idle = 0 if length**2 > _NEW**2 * np.vdot(h, h).real else self.idle + 1
                self._append(y, step, length)
                h[size] = length
                return
            if passes_left:
                (products,) = self._subtract(step[:, None], y[:, None])
        self.idle += 1

    def _append(self, y: np.ndarray, h: np.ndarray, length: float) -> None:
        """Add the vector (y − Q·h)/length."""
        size = self.size
        self.reserve(size + 1 if size < len(self._vectors) else size * 3 // 2 + 1)
        np.multiply(y, 1 / length, out=self._vectors[size])
        grown = np.empty((size + 1, size + 1), dtype=self._vectors.dtype)
        grown[:size, :size], grown[:size, size] = self._correction, self._correction @ h / -length
        grown[size, :size], grown[size, size] = 0, 1
        self._correction = grown

    def _subtract(self, H: np.ndarray, Y: np.ndarray) -> np.ndarray:
        """Y −= Q·H, and in the same pass this rank's part of Y^H·W."""
        mixes, sums = (self._correction @ H).T.copy(), np.zeros((Y.shape[1], self.size), dtype=Y.dtype)
        for rows, panel in self._panels():
            for y, mix, products in zip(Y.T, mixes, sums, strict=True):
                y[rows] -= mix @ panel
                products += panel @ y[rows].conj()
        return sums

    def _measured(self, y: np.ndarray, products: np.ndarray) -> tuple[np.ndarray, float]:
        """Q^H·y and y^H·y in one reduction, given this rank's products with all but the newest vectors."""
        newest = [np.vdot(y, w) for w in self._vectors[len(products) : self.size]]
        sums = total(self._comm, np.append(np.append(products, newest) @ self._correction, np.vdot(y, y)))
        return sums[:-1].conj(), sums[-1].real

    def _panels(self) -> Iterator[tuple[slice, np.ndarray]]:
        width = max(_PANEL_BYTES // self._vectors.itemsize // max(self.size, 1), 512)
        for first in range(0, self._vectors.shape[1], width):
            yield slice(first, first + width), self._vectors[: self.size, first : first + width]
