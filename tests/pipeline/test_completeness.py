"""No eigenvalue is missed with the default arguments, and the stated risk is honest."""

import numpy as np
import pytest
import scipy.sparse as sp

import slepc_structlin as sl
from tests import truth, withheld

METHODS = pytest.mark.parametrize("method", ["krylov", "assembled"])


def damped_spectrum(squares, damping):
    return np.concatenate([-damping / 2 + sign * np.sqrt(damping**2 / 4 - squares + 0j) for sign in (1, -1)])


def assert_complete(result, exact):
    distances = np.sort(abs(exact - result.target))
    assert np.allclose(abs(result.eigenvalues - result.target), distances[: len(result)], rtol=1e-9)
    assert truth.mismatch(result.eigenvalues, exact) < 1e-9
    completeness = result.completeness
    assert completeness.risk == 1e-6 and not completeness.unchecked and completeness.region.centre == result.target
    assert 1 - 1e-5 < completeness.region.radius / distances[len(result) - 1] < 1


@METHODS
def test_every_double_mode_of_a_cyclic_disc_comes_twice(method):
    ring = truth.tridiagonal(36, -1, 2, -1) - sp.csr_array(([1.0, 1.0], ([0, 35], [35, 0])))
    hub, chain = np.diag([1.0] + [0] * 10), truth.tridiagonal(11, -1, 2, -1)
    K, eye = sp.csr_array(sp.kron(sp.eye(36), chain) + sp.kron(ring, hub)), sp.eye(396)
    result = sl.solve([K, 1e-3 * eye, eye], nev=14, method=method)
    assert_complete(result, damped_spectrum(np.linalg.eigvalsh(K.toarray()), 1e-3))


@pytest.mark.tiny
@METHODS
def test_triple_and_sixfold_modes_of_a_cube_come_in_full(method):
    line, modes = truth.tridiagonal(7, -1, 2, -1), 2 - 2 * np.cos(np.arange(1, 8) * np.pi / 8)
    K, eye = sp.kronsum(sp.kronsum(line, line), line), sp.eye(343)
    result = sl.solve([K, 0.05 * eye, eye], nev=34, method=method)
    assert_complete(result, damped_spectrum(np.add.outer(np.add.outer(modes, modes), modes).ravel(), 0.05))
    upper = truth.whole(result.eigenvectors)[:, result.eigenvalues.imag > 0]
    assert np.linalg.svd(upper, compute_uv=False).min() > 0.99


def test_copies_at_a_complex_target():
    K, eye = sp.block_diag([truth.tridiagonal(80, -1, 2, -1)] * 4), sp.eye(320)
    result = sl.solve([K, 0.01 * eye, eye], target=0.7j, nev=9)
    assert_complete(result, damped_spectrum(np.linalg.eigvalsh(K.toarray()), 0.01))


@METHODS
def test_the_largest_eigenvalues_are_checked_outside_a_circle(method):
    K, eye = sp.diags(np.repeat(np.arange(1.0, 81) ** 4, 2)), sp.eye(160)
    result = sl.solve([K, 0 * eye, eye], target=np.inf, nev=6, method=method)
    assert np.allclose(abs(result.eigenvalues), [6400] * 4 + [6241] * 2, rtol=1e-12)
    assert result.completeness.region.contains([6242j, np.inf, 6240]).tolist() == [True, True, False]


@pytest.mark.parametrize(("arguments", "risk"), [({"thorough": True}, 1e-12), ({"method": "dense"}, 0)])
def test_the_risk_is_stated(arguments, risk):
    result = sl.solve([truth.tridiagonal(120, -1, 2, -1), 0.1 * sp.eye(120), sp.eye(120)], target=1j, **arguments)
    assert result.completeness.risk == risk


@pytest.mark.parametrize("model", ["solid", "bar", "room"])
def test_the_check_takes_few_solves_and_can_be_switched_off(model):
    with sl.gallery.example(model, 600) as problem:
        checked, unchecked = (sl.solve(problem, target=problem.target, nev=10, thorough=t) for t in (None, False))
    assert unchecked.completeness is None and checked.statistics["factorizations"] == 1
    assert checked.statistics["solves"] - unchecked.statistics["solves"] <= 25


@pytest.mark.once
@pytest.mark.serial
@pytest.mark.parametrize("kind", withheld.KINDS)
def test_a_withheld_eigenvalue_is_missed_less_often_than_the_risk_says(kind):
    """A risk of 0.3 must be earned in 20 trials: 13 misses would have a chance below 1e-3."""
    assert sum(withheld.is_missed(kind, seed, risk=0.3) for seed in range(20)) < 13


@pytest.mark.serial
def test_without_the_check_a_withheld_eigenvalue_is_missed():
    assert all(withheld.is_missed(kind, 0, risk=None) for kind in withheld.KINDS)


def test_many_copies_of_the_target_are_no_sign_of_stiffness():
    K = sp.diags(np.append(np.linspace(1, 30, 160) ** 2, [5.02**2] * 40))
    assert np.allclose(sl.solve([K, 0 * K, sp.eye(200)], target=5.02j, nev=4).eigenvalues, 5.02j, rtol=1e-13)
