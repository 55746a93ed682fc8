"""The eigenvalues nearest a target, where they lie in a far crowd at nearly one distance."""

import numpy as np
import pytest
import scipy.sparse as sp

import slepc_structlin as sl
from slepc_structlin.covering.multiplicity import least_multiplicity
from slepc_structlin.covering.nearest import _approached
from slepc_structlin.covering.patch import Attempt, solve_patch
from tests import stages, truth


def roots(stiffnesses, damping):
    first = -damping / 2 - np.sqrt(damping**2 / 4 - stiffnesses + 0j)
    return np.append(first, stiffnesses / first)


def test_a_lone_eigenvalue_and_the_edge_of_a_far_crowd_come_checked():
    stiffnesses = np.append(1 + 1e-3 * np.linspace(0, 10, 200) ** 2, 0.04)
    P, exact, target = [sp.diags(stiffnesses), 0.1 * sp.eye(201), sp.eye(201)], roots(stiffnesses, 0.1), 0.21j
    nearest = exact[np.argsort(abs(exact - target))]
    result = sl.solve(P, target=target, nev=5, left=True)
    assert result.statistics["discs"] > 1 and result.backward_errors.max() < 1e-10
    np.testing.assert_allclose(result.eigenvalues, nearest[:5], rtol=1e-12)
    assert not result.completeness.unchecked and result.stability().verdict == "stable"
    assert abs(nearest[3] - target) < result.completeness.region.radius < abs(nearest[4] - target)
    Y = truth.whole(result.left_eigenvectors)
    assert np.abs((stiffnesses[:, None] + 0.1 * result.eigenvalues + result.eigenvalues**2) * Y.conj()).max() < 1e-9


@pytest.mark.once
def test_a_nearer_crowd_on_the_other_side_is_not_missed():
    """The nearest eigenvalues are a double one and its neighbour."""
    dense, thin = 1 + 1e-7 * np.arange(250.0) ** 2, -0.9999 - 2e-6 * np.append(0, np.arange(150.0)) ** 2
    result = sl.solve([sp.diags(np.append(dense, thin)), -sp.eye(401)], nev=3)
    assert result.statistics["discs"] > 1
    np.testing.assert_allclose(result.eigenvalues, thin[:3], rtol=1e-12)


def test_the_approach_ends_at_the_edge_of_a_crowd_and_not_inside_it():
    """As the waves of a periodic cell that decay fastest. From inside, discs would pass them all to reach the edge."""
    crowd = 2e-6 / np.sin(np.linspace(0.005, np.pi / 2, 400)) ** 2
    with stages.workspace([sp.diags(crowd), -sp.eye(400)]) as work:
        assert abs(_approached(work.with_selection(target=-0.03 - 0.03j), 1e-5) - crowd[-1]) < crowd[-3] - crowd[-1]


@pytest.mark.once
def test_a_search_of_a_disc_may_end_with_its_first_iteration():
    """It has no Ritz value in the disc then, and nothing converged."""
    P = [sp.diags(np.linspace(1, 2, 400)), -sp.eye(400)]
    assert len(sl.solve_region(P, sl.Disc(0, 0.5), max_it=1)) == 0


def viscoelastic(n):
    """(1 + λ/10)·(K + λ²): the relaxation rate is an eigenvalue n times."""
    K = sp.diags(np.arange(1.0, n + 1) ** 2 * 25)
    return [K, K / 10, sp.eye(n), sp.eye(n) / 10]


@pytest.mark.once
def test_a_cluster_beyond_the_limit_is_counted_and_not_searched():
    with pytest.raises(sl.ConvergenceError, match=r"about -10 \((399|400) or more eigenvalues") as caught:
        sl.solve_region(viscoelastic(400), sl.Interval(-10.01, -9))
    assert caught.value.result.statistics["solves"] < 1000


@pytest.mark.parametrize(("centre", "copies"), [(-10, 41), (5j, 1), (-9, 0)])
def test_copies_are_counted_by_a_trace(centre, copies):
    with stages.workspace(viscoelastic(41)) as work:
        assert least_multiplicity(work, centre, 1e-3) == copies


def test_soft_modes_do_not_set_the_scale_of_a_quartic_s_other_modes():
    stiffnesses = np.append([1e-10, 2e-10], np.arange(1.0, 99) ** 2)
    K, M, t = sp.diags(stiffnesses), sp.eye(100), 1e-5
    result = sl.solve([K, 3 * t * K, M + 2 * t * t * K, 3 * t * M, 2 * t * t * M], nev=6)
    np.testing.assert_allclose(abs(result.eigenvalues), np.repeat(np.sqrt(stiffnesses[:3]), 2), rtol=1e-9)


@pytest.mark.once
@pytest.mark.parametrize("call", [sl.solve, lambda P, **given: sl.solve_region(P, sl.Disc(0, 1), **given)])
def test_progress_must_be_a_function(call):
    with pytest.raises(sl.InputError, match="progress must be a function"):
        call([np.eye(2), np.eye(2)], progress=True)


@pytest.mark.once
def test_no_disc_refines_multipliers_that_run_into_zero():
    multipliers = np.append(0.07 * 0.5 ** np.arange(40), -1 / np.linspace(1.5, 2, 160))
    P = [sp.eye(200), -sp.diags(multipliers + 1 / multipliers), sp.eye(200)]
    with stages.workspace(P, target=1, nev=30) as work:
        wanted = work.with_selection(region=sl.Disc(1, np.inf))
        with pytest.raises(sl.ConvergenceError, match="run into 0"):
            solve_patch(wanted, Attempt(sl.Disc(0.07, 0.2), 38), [], is_sparing=True)
