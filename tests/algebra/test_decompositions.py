import numpy as np
import pytest

from slepc_structlin.algebra.decompositions import stable_svd

pytestmark = [pytest.mark.serial, pytest.mark.once]


@pytest.mark.parametrize("error", [np.linalg.LinAlgError, SystemError, None])
def test_the_qr_iteration_stands_in_where_divide_and_conquer_fails(error, monkeypatch):
    def failing(*arguments, **options):
        if error is None:
            return np.full((5, 5), np.nan), np.ones(5), np.eye(5, 8)
        raise error("SVD did not converge")

    monkeypatch.setattr(np.linalg, "svd", failing)
    A = np.random.default_rng(0).standard_normal((5, 8))
    U, sizes, Vh = stable_svd(A)
    assert np.allclose(U * sizes @ Vh, A) and np.allclose(Vh @ Vh.T, np.eye(5))
