"""Eigenpairs and least perturbations in plain NumPy."""

import numpy as np
import scipy.linalg

from tests import truth


def eigenpairs(P, count=None, target=0.3 + 0.4j):
    """The finite pairs nearest the target, by QZ on the companion form."""
    grade, n = len(P) - 1, P.shape[1]
    A, B = np.eye(grade * n, k=n, dtype=P.dtype), np.eye(grade * n, dtype=P.dtype)
    A[-n:], B[-n:, -n:] = -np.hstack(P[:-1]), P[-1]
    values, Z = scipy.linalg.eig(A, B)
    order = np.argsort(abs(values - target), kind="stable")[:count]
    X = np.where(abs(values) > 1, Z[-n:], Z[:n])[:, order]
    return values[order], X / np.linalg.norm(X, axis=0)


def structured_noise(name, grade, n, size, complex_data=False, seed=1):
    E = truth.random_polynomial(name, grade, n, complex_data, seed)
    return E * (size / np.linalg.norm(E))


def least_perturbation(P, name, values, X, weights, rcond=1e-5):
    """The least ΔP, from one dense system in every real unknown, without the equations weaker than rcond."""
    w = np.linalg.norm(P, axis=(1, 2)) if weights == "relative" else np.ones(len(P))
    units = np.eye(P.size).reshape(-1, *P.shape)
    units = np.concatenate([units, 1j * units]) if np.iscomplexobj(P) else units
    units = np.array([(E + truth.reflected(E, name)) / 2 for E in units]) * w[:, None, None]
    powers = np.asarray(values) ** np.arange(len(P))[:, None]
    A = np.einsum("uiab,bj,ij->uaj", units, X, powers, optimize=True).reshape(len(units), -1).T
    b = -np.einsum("iab,bj,ij->aj", P, X, powers).ravel()
    y = np.linalg.lstsq(np.vstack([A.real, A.imag]), np.concatenate([b.real, b.imag]), rcond=rcond)[0]
    return np.tensordot(y, units, axes=1)


def product(A, B):
    """The product of two matrix polynomials."""
    C = np.zeros((len(A) + len(B) - 1, A.shape[1], B.shape[2]), dtype=np.result_type(A, B))
    for i, a in enumerate(A):
        C[i : i + len(B)] += a @ B
    return C


def own_rows(X, comm):
    return np.array_split(X, comm.size)[comm.rank]
