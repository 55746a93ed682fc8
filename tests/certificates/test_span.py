import numpy as np
import pytest

from slepc_structlin.certificates.basis import span
from tests import truth
from tests.certificates.reference import own_rows


@pytest.mark.tiny
@pytest.mark.parametrize("real", [True, False])
@pytest.mark.parametrize(("n", "decay"), [(1, 1), (2, 1e-3), (40, 1), (40, 0.1), (40, 1e-3), (40, 0)])
def test_basis_is_orthonormal_and_gives_back_each_column(n, decay, real, comm):
    rng = np.random.default_rng(0)
    left, right = (rng.standard_normal(shape) + 1j * rng.standard_normal(shape) for shape in [(n, 8), (8, 8)])
    X = left * float(decay) ** np.arange(8) @ right * np.logspace(-30, 30, 8)
    blocks = [X, X.real[:, :2], 0 * X[:, :1]]
    U, parts = span(comm, [own_rows(block, comm) for block in blocks], real=real)
    U = truth.whole(U)
    assert np.isrealobj(U) == real
    assert np.abs(U.conj().T @ U - np.eye(U.shape[1])).max() < 1e-13
    for block, part in zip(blocks, parts, strict=True):
        assert (np.linalg.norm(U @ part - block, axis=0) <= 2e-14 * np.linalg.norm(block, axis=0)).all()
