"""Block Arnoldi on the deflated operator, in which any of the pending vectors may take the next step."""

from __future__ import annotations

import numpy as np
import scipy.linalg

from ..pairs.dense import padded
from ..pairs.pairing import matching
from .schur import KrylovSchur, PartialSchur, RealSchurFailure, ritz_values


class BlockArnoldi:
    """S·V = W·H and G = W·c, where W = [V, U] is orthonormal. The columns of U are pending: S has not met them yet."""

    def __init__(self, locked: PartialSchur, start: KrylovSchur) -> None:
        self.locked = locked
        self._W, self.H = np.hstack([start.V, start.u]), np.vstack([start.T, start.b])
        self.c = np.zeros((len(self.H), 0))
        self._ritz_pairs: tuple[np.ndarray, np.ndarray] | None = None

    @property
    def size(self) -> int:
        return self.H.shape[1]

    @property
    def pending(self) -> int:
        return len(self.H) - self.size

    @property
    def V(self) -> np.ndarray:
        return self._W[:, : self.size]

    def ritz_pairs(self) -> tuple[np.ndarray, np.ndarray]:
        """The eigenvalues and eigenvectors of the square part of H, which only a step changes."""
        if self._ritz_pairs is None:
            self._ritz_pairs = np.linalg.eig(self.H[: self.size])
        return self._ritz_pairs

    def errors(self) -> np.ndarray:
        """The relative residual of each Ritz pair."""
        thetas, vectors = self.ritz_pairs()
        with np.errstate(all="ignore"):  # θ may be 0
            return np.linalg.norm(self.H[self.size :] @ vectors, axis=0) / np.abs(thetas)

    def follow(self, G: np.ndarray, held: int = 0) -> None:
        """Take these vectors in, as the new G. So many of the first are in the space already."""
        new = self._expressed(self.locked.deflated(G[:, held:]))
        self.c = np.hstack([self._W.conj().T @ G[:, :held], new])

    def step(self, chosen: np.ndarray) -> np.ndarray:
        """Move the pending vectors under this mask into V, with one block solve. Returns their successors' mask."""
        count, waiting = np.count_nonzero(chosen), np.count_nonzero(~chosen)
        for rows in (self._W.T, self.H, self.c):
            rows[self.size :] = rows[self.size + np.argsort(~chosen, kind="stable")]
        columns = self._expressed(self.locked.apply(self._W[:, self.size : self.size + count]))
        self.H, self._ritz_pairs = np.hstack([self.H, columns]), None
        return np.arange(self.pending) >= waiting

    def lock(self, thetas: np.ndarray) -> None:
        """Lock the invariant subspace of these Ritz values. The decomposition is of no further use."""
        if len(thetas) == 0:
            return
        H, F = np.split(self.H, [self.size])
        T, U = scipy.linalg.schur(H)
        selected = np.isin(np.arange(len(T)), matching(thetas, ritz_values(T, F[:0])[0]))
        (trsen,) = scipy.linalg.get_lapack_funcs(["trsen"], [T])
        T, U, *_, count, _, _, failed = trsen(selected.astype(np.int32), T, U, job="N")
        if failed:
            raise RealSchurFailure
        U = U[:, :count]
        self.locked.lock(self.V @ U, T[:count, :count], self._W[:, self.size :] @ (F @ U))

    def _expressed(self, vectors: np.ndarray) -> np.ndarray:
        """The coordinates of the vectors in W, which grows as they need."""
        (length, count), width = vectors.shape, len(self.H)
        W, coordinates = (
            np.zeros(shape, vectors.dtype, "F") for shape in [(length, width + count), (width + count, count)]
        )
        W[: len(self._W), :width] = self._W
        for j, w in enumerate(vectors.T):
            v, h = self.locked.orthogonalized(W[:, :width], w)
            W[:, width : len(h)], coordinates[: len(h), j], width = v, h, len(h)
        self._W, self.H, self.c = W[:, :width], padded(self.H, width), padded(self.c, width)
        return coordinates[:width]
