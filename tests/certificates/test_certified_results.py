import numpy as np
import pytest

import slepc_structlin as sl
from tests import truth

norm = np.linalg.norm
n = 40
T, S, identity = truth.tridiagonal(n, -1, 2, -1), truth.tridiagonal(n, -1, 0, 1), truth.tridiagonal(n, 0, 1, 0)


def assert_certified_and_recovered(P, result, limit):
    P, certificate, recovery = truth.dense(P), result.certify(), result.recover()
    dP = certificate.perturbation.to_dense()
    assert truth.backward_errors(P + dP, result.eigenvalues, truth.whole(result.eigenvectors)).max() < 1e-13
    assert certificate.backward_error < limit
    assert not certificate.notes
    qP = np.apply_along_axis(np.convolve, 0, P, recovery.q) + recovery.perturbation.to_dense()
    assert truth.backward_errors(qP, result.eigenvalues, truth.whole(recovery.eigenvectors)).max() < 1e-13
    assert recovery.hypothesis_holds
    assert recovery.backward_error < min(limit, recovery.bound)
    return certificate, recovery


@pytest.mark.parametrize(
    ("P", "target"),
    [
        pytest.param([T, 0.1 * S, identity], 0, id="conjugates-on-the-axis"),
        pytest.param([1e8 * T, 1e3 * S, identity], 1 + 5000j, id="badly-scaled"),
        pytest.param([T, 0 * S, identity], 0.5j, id="undamped"),
        pytest.param([T, 5 * identity + T, identity], -0.1 + 0.1j, id="real-eigenvalues-from-a-complex-shift"),
        pytest.param([identity + 0.1 * S, T - identity, identity - 0.1 * S], -0.9, id="unit-circle"),
        pytest.param([T, S, identity, 0.1 * S], 0.2j, id="cubic"),
    ],
)
def test_the_pairs_of_a_solve_have_a_small_joint_error(P, target):
    assert_certified_and_recovered(P, sl.solve(P, target=target, nev=6, method="krylov"), 1e-9)


@pytest.mark.tiny
def test_dropped_rows_come_back_as_zeros():
    P = truth.dense([T, 0.1 * S, identity])[:, :8, :8]
    P[:, 2], P[:, :, 2], P[:, 2, 2] = 0, 0, 1
    result = sl.solve(P, target=0.5j, nev=2, drop_decoupled=True)
    certificate, recovery = assert_certified_and_recovered(P, result, 1e-12)
    for block in (certificate.perturbation.basis, recovery.perturbation.basis, recovery.eigenvectors):
        assert len(block) == len(result.rows)
        assert not truth.whole(block)[2].any()


@pytest.mark.serial
def test_many_clustered_pairs_are_certified_by_iteration():
    size = 120
    rng = np.random.default_rng(0)
    K, E = np.diag(np.linspace(1, 1.1, size)), 1e-9 * rng.standard_normal((size, size))
    values, X = np.linalg.eigh(K + E + E.T)
    certificate = sl.certify([K, -np.eye(size)], values[:80], X[:, :80], weights="absolute")
    dP = certificate.perturbation.to_dense()
    assert norm((K + dP[0]) @ X[:, :80] + (dP[1] - np.eye(size)) @ X[:, :80] * values[:80]) < 1e-13
    assert 0.5 * norm(E + E.T) < norm(dP) <= norm(E + E.T)


def test_infinite_eigenvalues_of_a_solve():
    P = truth.dense([T, S, identity])[:, :8, :8]
    P[2, 0, 0] = 0
    result = sl.solve(P, target=np.inf, nev=3)
    infinite = np.isinf(result.eigenvalues)
    assert infinite.any()
    certificate, recovery = result.certify(), result.recover()
    assert max(certificate.backward_error, certificate.residual, recovery.backward_error, recovery.residual) < 1e-12
    leading = P[2] + recovery.perturbation.to_dense()[3]
    assert recovery.q == (0, 1)
    assert norm(leading @ truth.whole(recovery.eigenvectors)[:, infinite]) < 1e-13
