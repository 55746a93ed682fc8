"""Stewart's Krylov–Schur method in complex arithmetic, for a complex shift in a real build of SLEPc.

The EPS could run on the real form of the operator, but there every eigenvalue has a twin: on the gallery's membrane
that took three times the solves.
"""

from __future__ import annotations

import numpy as np
import scipy.linalg

from ..pairs.dense import padded
from ..parallel.options import option
from .run import Outcome, Run
from .schur import KrylovSchur


def run_complex(run: Run, start: np.ndarray) -> Outcome:
    """The last decomposition of the run from that column, and the verdict on it."""
    V, H = start / (np.linalg.norm(start) or 1), np.zeros((run.ncv + 1, run.ncv), dtype=complex)
    while True:
        # Invariant: S·V[:, :size] = V·H[:, :size], where V has one column more unless Arnoldi has broken down.
        size = V.shape[1] - 1
        while size < min(run.ncv, V.shape[1]):
            w = run.step(V[:, size])
            v, h = run.locked.orthogonalized(V := padded(V, len(w)), w)
            V, H[: len(h), size] = np.hstack([V, v]), h
            size += 1
        T, U = _sorted_schur(H[:size, :size], run)
        u, b = V[:, size:], H[size : V.shape[1], :size] @ U
        verdict = run.verdict(T, b)
        if option(run.controls.prefix + "eps_monitor") is not None:
            print(f"Krylov-Schur nconv={verdict.converged}")
        if verdict.ending is not None:
            return KrylovSchur(V[:, :size] @ U, T, u, b), verdict

        kept = verdict.converged + int(run.keep * (size - verdict.converged))
        V, H = np.hstack([V[:, :size] @ U[:, :kept], u]), np.zeros_like(H)
        H[:kept, :kept], H[kept, :kept] = T[:kept, :kept], b[0, :kept]
        if run.needs_room(kept):
            V = run.compress(V)


def _sorted_schur(H: np.ndarray, run: Run) -> tuple[np.ndarray, np.ndarray]:
    T, U = scipy.linalg.schur(H, output="complex")
    thetas = np.diag(T)
    waiting = list(range(len(T)))
    for place, j in enumerate(np.lexsort((-np.abs(thetas), run.keys(thetas)))):
        at = place + waiting.index(j)
        waiting.remove(j)
        T, U, _ = scipy.linalg.lapack.ztrexc(T, U, at + 1, place + 1, overwrite_a=True, overwrite_q=True)
    return T, U
