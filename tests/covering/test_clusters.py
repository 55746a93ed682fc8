"""A region holds all copies of an eigenvalue, even more than a disc takes at first."""

import numpy as np
import pytest
import scipy.sparse as sp

import slepc_structlin as sl
from tests import truth


@pytest.mark.once
def test_the_zeros_of_sixty_rigid_motions_come():
    K = sp.diags(np.append(np.zeros(60), np.arange(1.0, 141) ** 2))
    result = sl.solve_region([K, 0 * K, sp.eye(200)], sl.Interval(0, 5.5j))
    np.testing.assert_allclose(result.eigenvalues, np.append(np.zeros(120), 1j * np.arange(1, 6)), rtol=1e-12)
    assert np.linalg.matrix_rank(truth.whole(result.eigenvectors)) == 65
