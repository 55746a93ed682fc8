"""Dense matrix polynomials made of n × n blocks, of which each rank holds its own rows of every block."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
import scipy.linalg

from ..algebra.mobius import mobius_transform
from ..algebra.structure import Structure
from ..parallel.bindings import MPI
from ..parallel.layout import Layout


@dataclass(frozen=True, eq=False)
class BlockPolynomial:
    """``entries[t, i, :, j, :]`` is this rank's rows of block (i, j) of the coefficient of λ^t.

    Products, adjoints and norms are collective. On a layout of one rank they are plain NumPy.
    """

    entries: np.ndarray
    layout: Layout
    structure: Structure

    @classmethod
    def whole(cls, array: np.ndarray, n: int, structure: Structure) -> BlockPolynomial:
        """From an array of coefficients that this rank works on alone."""
        count, rows, columns = array.shape
        return cls(array.reshape(count, rows // n, n, columns // n, n), Layout.even(n, MPI.COMM_SELF), structure)

    def like(self, entries: np.ndarray) -> BlockPolynomial:
        return replace(self, entries=entries)

    def kron_identity(self, pattern: np.ndarray) -> BlockPolynomial:
        """pattern ⊗ I, for a polynomial of scalar matrices."""
        identity = np.eye(self.layout.local_size, self.layout.n, self.layout.start)
        return self.like(pattern[:, :, None, :, None] * identity[:, None, :])

    def natural_partition(self) -> tuple[BlockPolynomial, BlockPolynomial, BlockPolynomial, BlockPolynomial]:
        """The (1,1), (1,2), (2,1) and (2,2) blocks of a pencil of 2k+1 block rows."""
        upper, lower = slice(self.block_rows // 2 + 1), slice(self.block_rows // 2 + 1, None)
        a, b, c, d = (self.like(self.entries[:, i, :, j].copy()) for i in (upper, lower) for j in (upper, lower))
        return a, b, c, d

    @property
    def block_rows(self) -> int:
        return self.entries.shape[1]

    def mixed(self, matrix: np.ndarray, shape: tuple[int, int, int]) -> BlockPolynomial:
        """A scalar matrix applied to the list of all blocks, to give (coefficients, block rows, block columns)."""
        weights = matrix.reshape(*shape, *(self.entries.shape[axis] for axis in (0, 1, 3)))
        return self.like(np.tensordot(weights, self.entries, axes=([3, 4, 5], [0, 1, 3])).swapaxes(2, 3))

    def __add__(self, other: BlockPolynomial) -> BlockPolynomial:
        return self.like(self.entries + other.entries)

    def __sub__(self, other: BlockPolynomial) -> BlockPolynomial:
        return self.like(self.entries - other.entries)

    def __rmul__(self, factor: float) -> BlockPolynomial:
        return self.like(factor * self.entries)

    def __matmul__(self, other: BlockPolynomial) -> BlockPolynomial:
        """The product of polynomials. The ranks take turns to show their rows of ``other``."""
        comm, offsets = self.layout.comm, self.layout.offsets
        count, p, local, q, n = self.entries.shape
        other_count, s = other.entries.shape[0], other.entries.shape[3]
        dtype = np.result_type(self.entries, other.entries)
        product = np.zeros((count + other_count - 1, p, local, s, n), dtype=dtype)
        for rank, (start, stop) in enumerate(zip(offsets, offsets[1:], strict=False)):
            left = self.entries[..., start:stop].reshape(count * p * local, q * (stop - start))
            for t in range(other_count):
                right = other.entries[t] if comm.size == 1 else comm.bcast(other.entries[t], root=rank)
                product[t : t + count] += (left @ right.reshape(left.shape[1], s * n)).reshape(count, p, local, s, n)
        return self.like(product)

    @property
    def star(self) -> BlockPolynomial:
        """P^⋆, coefficient by coefficient."""
        comm = self.layout.comm
        pieces = np.split(self.entries, self.layout.offsets[1:-1], axis=4)
        columns = self.entries if comm.size == 1 else np.concatenate(comm.alltoall(pieces), axis=2)
        return self.like(self.structure.conjugate(columns.transpose(0, 3, 4, 1, 2)))

    @property
    def mobius_star(self) -> BlockPolynomial:
        """M_A[P]^⋆, which is P itself for a structured P of odd grade."""
        return self.like(mobius_transform(self.structure.A, self.entries)).star

    def projected(self) -> BlockPolynomial:
        """The nearest structured polynomial, for odd grade."""
        return 0.5 * (self + self.mobius_star)

    def norm(self) -> float:
        """The Frobenius norm. BLAS scales it, so that no square overflows."""
        entries = self.entries.ravel(order="K")
        mine = scipy.linalg.norm(entries, check_finite=False) if entries.size else 0.0
        return float(scipy.linalg.norm(self.layout.comm.allgather(mine), check_finite=False))

    def to_array(self) -> np.ndarray:
        """The whole coefficients, on every rank."""
        count, p, _, q, n = self.entries.shape
        comm = self.layout.comm
        entries = self.entries if comm.size == 1 else np.concatenate(comm.allgather(self.entries), axis=2)
        return entries.reshape(count, p * n, q * n)
