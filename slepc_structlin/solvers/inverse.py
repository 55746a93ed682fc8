"""The shift-inverted pencil, fused into one operator on short coordinate vectors.

Every block Kronecker pencil of P is equivalent, apart from the lift's root, to the one with eigenvectors
(x, μx, …, μ^(d−1)x), and its lower blocks follow from these. Each step adds one direction of length n to all d blocks
together, so the blocks share a basis Q and a Krylov vector is a small array of coordinates (the two-level idea of Lu,
Su and Bai's TOAR). The spurious eigenvalues of the lift are not there at all.
"""

from __future__ import annotations

import numpy as np

from ..algebra.mobius import powers, quotient
from ..parallel import tall
from ..parallel.bindings import COMPLEX_BUILD
from ..parallel.collective import on_root
from .basis import Basis
from .shift import Shift
from .workspace import Workspace

# Directions of Q that no vector uses more than this are rounding.
_UNUSED = 2e-14


class Inverse:
    """The operator with eigenvalues θ = γ/(t − σ). Every method that touches Q is collective.

    A vector is an array C of shape (rank, d), whose column i holds the coordinates of block i. Its missing rows are
    zero. ``locked`` stacks orthonormal vectors that span an invariant subspace.
    """

    def __init__(self, work: Workspace, shift: Shift, *, in_complex: bool = False) -> None:
        self.work, self.shift = work, shift
        self.degree = shift.chart.degree
        self.dtype = complex if COMPLEX_BUILD or in_complex or isinstance(shift.sigma, complex) else float
        self.basis = Basis(work.comm, work.P.layout.local_size, self.dtype)
        self.locked: np.ndarray = np.zeros((0, 0, self.degree), dtype=self.dtype)
        self._weights = shift.weights
        self._sigma = shift.sigma / shift.gamma
        self._sigma_powers = self._sigma ** np.arange(self.degree)

    def start(self, x: np.ndarray) -> np.ndarray:
        """The vector (x, σx, …), without its locked part."""
        return self.deflated(np.outer(self.basis.absorb(x.astype(self.dtype)), self._sigma_powers))

    def apply(self, V: np.ndarray, *, extend: bool = True) -> np.ndarray:
        """The image Y of V. With y_(i+1) = σ·y_i + v_i, it solves Σ γ^i·P_i·y_i = 0 for y_0.

        Without ``extend``, only the part of the image that Q can express.
        """
        work, shift, D = self.work, self.shift, self.shift.diagonal
        sums = np.zeros((self.basis.rank, self.degree + 1), dtype=self.dtype)
        for i, block in enumerate(padded(V, self.basis.rank).T):
            sums[:, i + 1] = self._sigma * sums[:, i] + block
        used = np.flatnonzero(shift.chart.norms[1:]) + 1
        vectors = self.basis.expand(sums[:, used] * (-self._weights[shift.chart.terms[0]] * shift.gamma**used))
        if D is not None:
            vectors *= D[:, None]
        terms = (work.products.times(i, x) for i, x in zip(shift.chart.terms[used], vectors.T, strict=True))
        right_side = next(terms)
        for term in terms:
            right_side += term
        y = work.solve(self._weights, right_side)
        if D is not None:
            y /= D
        h = self.basis.absorb(y) if extend else self.basis.coordinates(y)
        return np.outer(h, self._sigma_powers) + padded(sums[:, :-1], len(h))

    def deflated(self, V: np.ndarray) -> np.ndarray:
        """V without its part in the locked subspace."""
        locked = padded(self.locked, len(V))
        for _ in range(2 if len(locked) else 0):
            V = V - np.tensordot(np.tensordot(locked.conj(), V), locked, axes=1)
        return V

    def compress(self, live: np.ndarray) -> np.ndarray:
        """Shrink Q to what the locked vectors and this stack need, and return the stack in the new coordinates."""
        stack = np.concatenate([padded(part, self.basis.rank) for part in (self.locked, live)])
        U, sizes, _ = on_root(self.work.comm, lambda: np.linalg.svd(np.hstack(stack), full_matrices=False))
        U = U[:, sizes > _UNUSED * sizes[0]]
        self.basis.rotate(U)
        self.locked, live = np.split(U.conj().T @ stack, [len(self.locked)])
        return live

    def points(self, thetas: np.ndarray) -> np.ndarray:
        """The t of each θ."""
        return self.shift.sigma + quotient(self.shift.gamma, thetas)

    def eigenvalues(self, thetas: np.ndarray) -> np.ndarray:
        """The λ of each θ."""
        return self.shift.chart.eigenvalues(self.points(thetas))

    def eigenvectors(self, thetas: np.ndarray, stack: np.ndarray) -> np.ndarray:
        """The unit vectors x that fit all the blocks of each eigenvector in the stack best."""
        fit = powers(self.shift.sigma / self.shift.gamma + quotient(1, thetas), self.degree - 1).conj()
        X = self.basis.expand(np.einsum("jri,ij->rj", padded(stack, self.basis.rank), fit))
        if self.shift.diagonal is not None:
            X *= self.shift.diagonal[:, None]
        X = tall.normalize(self.work.comm, X)
        if self.dtype is float:
            # Conjugates to the last bit share one residual.
            for j in np.flatnonzero((stack[1:] == stack[:-1].conj()).all(axis=(1, 2))):
                np.conjugate(X[:, j], out=X[:, j + 1])
        return X


def padded(V: np.ndarray, rank: int) -> np.ndarray:
    """A vector, or a stack of them, with zero rows up to that rank."""
    if V.shape[-2] == rank:
        return V
    result = np.zeros((*V.shape[:-2], rank, V.shape[-1]), dtype=V.dtype)
    result[..., : V.shape[-2], :] = V
    return result
