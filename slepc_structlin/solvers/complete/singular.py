"""The singular part: minimal indices, a minimal basis, and their removal from the pencil.

A staircase amplifies its rounding errors at every step, and can then run past the end of a singular block. Where it
drops more than rounding, the minimal basis is taken from convolution matrices of P instead, which hold only the data,
and the staircase is run again inside the subspace that this basis gives.
"""

from __future__ import annotations

from contextlib import suppress
from itertools import count

import numpy as np

from ...algebra.kronecker import L_k, Lambda_k
from ...algebra.mobius import mobius_transform
from ...algebra.polynomials import convolution_matrix, divide, multiply
from .dense import svd
from .ranks import Judge
from .staircase import Staircase

# The most that the convolution matrices may cost, as the sum of the cubes of their widths.
_BUDGET = 3000.0**3


def remove_singular_part(
    P: np.ndarray, untouched: Staircase, point: float, blocks: int
) -> tuple[Staircase, list[np.ndarray]]:
    """The staircase without its singular blocks, and a right minimal basis of P, by ascending degree."""
    n, k, tolerance = P.shape[1], (len(P) - 1) // 2, untouched.judge.tolerance
    plain, basis = untouched.restarted(), None
    with suppress(np.linalg.LinAlgError):
        plain.remove_singular_part(point, blocks, shortest=k)
        basis = _basis_of_staircase(plain, n, k)
    own_decisions = plain.judge.decisions[len(untouched.judge.decisions) :]
    if basis is not None and all(d.dropped < tolerance / 10 and not d.doubtful for d in own_decisions):
        return plain, basis

    guided = untouched.restarted()
    better = _basis_of_convolutions(P, blocks, guided.judge)
    if better is not None:
        vectors = np.concatenate([_pencil_vector(x, guided, k) for x in better])
        guided.remove_reducing_subspace(point, np.linalg.qr(vectors.T)[0], [len(x) - 1 + k for x in better])
        return guided, better
    if basis is None:
        raise np.linalg.LinAlgError("the staircase did not find the end of a singular block")
    return plain, basis


def _basis_of_staircase(staircase: Staircase, n: int, k: int) -> list[np.ndarray]:
    basis = []
    for degree, step in enumerate(staircase.steps):
        for constant in step.constant.T:
            z = constant[None]
            for earlier in reversed(staircase.steps[:degree]):
                z = earlier.extend_polynomial(z)
            # The pencil's vector starts with Λ_k(λ) ⊗ x(λ), whose last block is x.
            basis.append(z[: len(z) - k, k * n : (k + 1) * n])
    return basis


def _basis_of_convolutions(P: np.ndarray, blocks: int, judge: Judge) -> list[np.ndarray] | None:
    """Degree by degree, the null vectors that are not multiples of earlier ones. None if that costs too much."""
    n, cost = P.shape[1], 0.0
    basis: list[np.ndarray] = []
    for degree in count():
        width = (degree + 1) * n
        cost += width**3
        if len(basis) == blocks or cost > _BUDGET or degree > n * len(P):
            break
        multiples = np.hstack(
            [np.zeros((width, 0))] + [convolution_matrix(x[..., None], degree + 1 - len(x)) for x in basis]
        )
        others = svd(multiples)[0][:, multiples.shape[1] :]
        _, values, V = svd(convolution_matrix(P, degree) @ others, full=False)
        rank = judge.rank_of_data(values / np.linalg.norm(P, 2, axis=(1, 2)).sum(), f"null vectors of degree {degree}")
        basis += [x.reshape(-1, n) for x in (others @ V[:, rank:]).T[::-1][: blocks - len(basis)]]
    return basis if len(basis) == blocks else None


def _pencil_vector(x: np.ndarray, staircase: Staircase, k: int) -> np.ndarray:
    """The null vector [u; w] of the pencil: u = Λ_k ⊗ x, and M·u + (M_A[L_k]^T ⊗ I)·w = 0."""
    if not k:
        return x
    u = multiply(Lambda_k(k), x[:, None])
    size = u[0].size
    Mu = multiply(staircase.L[:, :size, :size], u.reshape(len(u), size, 1)).reshape(-1, *u.shape[1:])
    w = divide(mobius_transform(staircase.structure.A, L_k(k)).swapaxes(1, 2), -Mu)
    return np.concatenate([u, w], axis=1).reshape(len(u), -1)
