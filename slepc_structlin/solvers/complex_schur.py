"""Stewart's Krylov–Schur method in complex arithmetic, for a complex shift in a real build of SLEPc.

The EPS could run on the real form of the operator, but there every eigenvalue has a twin: on the gallery's membrane
that took three times the solves.
"""

from __future__ import annotations

from functools import partial

import numpy as np
import scipy.linalg

from ..parallel.collective import on_root
from ..parallel.options import option
from .inverse import padded
from .run import Run
from .workspace import EPSILON


def run_complex(run: Run, start: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Collective. A stack Z of orthonormal vectors, and the T with S·Z = Z·T to the tolerance."""
    comm = run.work.comm
    V, H = start[None] / (np.linalg.norm(start) or 1), np.zeros((run.ncv + 1, run.ncv), dtype=complex)
    while True:
        for j in range(len(V) - 1, run.ncv):
            image = run.step(V[j])
            V = padded(V, len(image))
            H[: j + 2, j], rest = on_root(comm, partial(_orthogonalized, image, V))
            V = np.concatenate([V, rest[None]])
            if H[j + 1, j] == 0:
                break
        size = len(V) - 1
        R, U = on_root(comm, partial(_sorted_schur, H[:size, :size], run))
        thetas, residuals = np.diag(R), H[size, :size] @ U
        errors = comm.bcast(np.abs(residuals) / np.maximum(np.abs(thetas), 1e-300))
        converged = int(np.argmin(np.append(errors <= run.tol, False)))
        run.decide(converged, broke_down=not residuals.any())
        run.observe(converged, thetas, errors)
        if option(run.work.request.prefix + "eps_monitor") is not None and comm.rank == 0:
            print(f"Krylov-Schur nconv={converged} first unconverged error {errors[min(converged, size - 1)]:.8e}")

        kept = converged if run.is_over else converged + int(run.keep * (size - converged))
        Z = np.tensordot(U[:, :kept].T, V[:size], axes=1)
        if run.is_over:
            return Z, R[:kept, :kept]
        V, H = np.concatenate([Z, V[size:]]), np.zeros_like(H)
        H[:kept, :kept], H[kept, :kept] = R[:kept, :kept], residuals[:kept]
        if run.needs_room(kept):
            V = run.compress(V)


def _orthogonalized(image: np.ndarray, V: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A column of the Hessenberg matrix, and the next vector. Its last entry is zero at a breakdown."""
    column = np.zeros(len(V) + 1, dtype=complex)
    for _ in range(2):
        step = np.tensordot(V, image.conj()).conj()
        image = image - np.tensordot(step, V, axes=1)
        column[:-1] += step
    length = np.linalg.norm(image)
    if length <= 4 * EPSILON * np.linalg.norm(column):
        return column, image
    column[-1] = length
    return column, image / length


def _sorted_schur(H: np.ndarray, run: Run) -> tuple[np.ndarray, np.ndarray]:
    R, U = scipy.linalg.schur(H, output="complex")
    thetas = np.diag(R)
    waiting = list(range(len(R)))
    for place, j in enumerate(np.lexsort((-np.abs(thetas), run.rank(thetas)))):
        at = place + waiting.index(j)
        waiting.remove(j)
        R, U, _ = scipy.linalg.lapack.ztrexc(R, U, at + 1, place + 1, overwrite_a=True, overwrite_q=True)
    return R, U
