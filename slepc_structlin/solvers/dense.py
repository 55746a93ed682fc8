"""QZ, for problems too small for a Krylov method."""

from __future__ import annotations

import numpy as np
import scipy.linalg

from ..algebra.mobius import INFINITY, evaluate, powers, quotient
from ..errors import SingularError
from ..parallel import tall
from ..parallel.collective import on_root
from ..polynomial.scaling import balancing, eigenvalue_scale
from .shift import SINGULAR
from .workspace import EPSILON, Candidates, Workspace

# The largest order of a pencil that is solved in full.
LIMIT = 5000


def dense_candidates(work: Workspace) -> Candidates:
    """Collective. The wanted eigenpairs, chosen from all of them."""
    P, request = work.P, work.request
    work.report("solving in full")
    gamma = request.gamma or eigenvalue_scale(P.bulk_norms)
    weights = gamma ** np.arange(P.degree + 1)
    diagonal = request.diagonal if request.diagonal is not None else balancing(P, powers(gamma, P.grade))
    D = np.ones(P.n) if diagonal is None else tall.gather_rows(P.comm, diagonal)
    scaled = weights[:, None, None] * D[:, None] * work.problem.exact.to_dense()[: P.degree + 1] * D
    if work.products.transposed:
        scaled = scaled.swapaxes(1, 2)
    values, X = on_root(P.comm, lambda: _all_pairs(scaled / np.abs(scaled).max()))
    values[np.isfinite(values)] *= gamma
    wanted = request.order(values)[: request.nev + 4]
    X = np.asfortranarray((D[:, None] * X)[P.layout.start : P.layout.stop, wanted], dtype=complex)
    return Candidates(values[wanted], tall.normalize(P.comm, X), iterations=1, complete=True)


def _all_pairs(P: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    degree, n = len(P) - 1, P.shape[1]
    if all(_null_space(evaluate(P, point)).size for point in (0.83 + 0.41j, -0.37 + 1.19j)):
        raise SingularError(SINGULAR)
    if degree == 0:
        return np.zeros(0, dtype=complex), np.zeros((n, 0))
    A, B = np.eye(degree * n, k=n, dtype=P.dtype), np.eye(degree * n, dtype=P.dtype)
    A[-n:], B[-n:, -n:] = -np.hstack(P[:-1]), P[-1]
    A, B, V = _finite_part(A, B)
    (alpha, beta), Z = scipy.linalg.eig(A, B, homogeneous_eigvals=True) if len(A) else (np.zeros((2, 0)), A)
    values = quotient(alpha, beta)
    X = np.einsum("irj,ij->rj", (V @ Z).reshape(degree, n, len(values)), powers(values, degree - 1).conj())
    infinite = degree * n - len(values)
    if infinite:
        # Jordan chains have fewer eigenvectors than eigenvalues, so these repeat.
        null = _null_space(P[-1], at_least=1)
        X = np.hstack([X, null[:, np.arange(infinite) % null.shape[1]]])
    return np.append(values, [INFINITY] * infinite), X


def _finite_part(A: np.ndarray, B: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Remove the infinite eigenvalues by rank, as QZ would turn their Jordan chains into large finite numbers.

    If W^H·B = 0, every finite eigenvector lies in the null space V of W^H·A.
    """
    V = np.eye(len(A))
    negligible = 4 * len(A) * EPSILON * np.linalg.norm(B, 1)
    while len(A):
        U, sizes, _ = np.linalg.svd(B)
        rank = np.count_nonzero(sizes > negligible)
        if rank == len(A):
            break
        null = scipy.linalg.qr(A.conj().T @ U[:, rank:])[0][:, len(A) - rank :]
        A, B, V = U[:, :rank].conj().T @ A @ null, U[:, :rank].conj().T @ B @ null, V @ null
    return A, B, V


def _null_space(matrix: np.ndarray, at_least: int = 0) -> np.ndarray:
    _, sizes, Vh = np.linalg.svd(matrix)
    count = max(at_least, int(np.count_nonzero(sizes <= 4 * EPSILON * sizes[0])))
    return Vh[len(Vh) - count :].conj().T
