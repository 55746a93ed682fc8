from types import SimpleNamespace

import numpy as np
import pytest

from slepc_structlin.krylov.schur import PartialSchur


@pytest.mark.once
@pytest.mark.parametrize("seed", range(3))
def test_vectors_that_all_but_lie_in_the_basis_leave_it_orthonormal_and_deflated(seed):
    rng = np.random.default_rng(seed)
    locked = PartialSchur(SimpleNamespace(dtype=float, length=300))
    Z, V = np.split(np.linalg.qr(rng.standard_normal((300, 8)))[0], [3], axis=1)
    locked.lock(Z, np.eye(3), 0 * Z)
    for _ in range(200):
        w = V @ rng.standard_normal(V.shape[1])
        w = locked.deflated((w + 1e-16 * np.linalg.norm(w) * rng.standard_normal(300))[:, None])[:, 0]
        v, h = locked.orthogonalized(V, w)
        V = np.hstack([V, v])
        assert np.linalg.norm(V @ h - w) < 1e-14 * np.linalg.norm(w)
    basis = np.hstack([Z, V])
    assert V.shape[1] > 100 and np.abs(basis.T @ basis - np.eye(basis.shape[1])).max() < 1e-14
