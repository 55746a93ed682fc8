"""The search by blocks, which large problems get, on small ones with known eigenvalues."""

import numpy as np
import pytest
import scipy.sparse as sp

import slepc_structlin as sl
from slepc_structlin.krylov import loop, opening
from slepc_structlin.krylov.completeness import _quantile
from slepc_structlin.krylov.found import Ending
from slepc_structlin.krylov.krylov import krylov_search
from tests import truth
from tests.stages import workspace

FREQUENCIES = np.sqrt(np.arange(1.0, 401))


@pytest.fixture
def attempts(monkeypatch):
    """What each search by blocks has returned, on rank 0."""
    results, by_blocks = [], loop._by_blocks
    monkeypatch.setattr(opening, "_LEAST_ORDER", 0)
    monkeypatch.setattr(loop, "_by_blocks", lambda *arguments: results.append(by_blocks(*arguments)) or results[-1])
    return results


def oscillators(frequencies):
    n, upper = len(frequencies), -0.01 + 1j * np.sqrt(frequencies**2 - 1e-4)
    return [sp.diags(frequencies**2), 0.02 * sp.eye(n), sp.eye(n)], np.append(upper, upper.conj())


@pytest.mark.parametrize("copies", [1, 2, 5])
@pytest.mark.parametrize("target", [0, 10.01j])
def test_more_copies_than_a_block_has_vectors_are_all_found(attempts, target, copies, comm):
    P, values = oscillators(np.append(FREQUENCIES, [FREQUENCIES[int(abs(target) ** 2) + 1]] * (copies - 1)))
    with workspace(P, target=target, nev=14) as work:
        found = krylov_search(work)
    expected = truth.nearest(values, target, 14)
    assert truth.set_distance(found.pairs.values[:14], expected) < 1e-9
    assert found.ending is Ending.CONVERGED and found.checked_radius >= abs(expected[-1] - target)
    assert comm.rank or [type(result) for result in attempts] == [loop.Check]


def test_a_region_needs_no_count(attempts, comm):
    P, values = oscillators(FREQUENCIES)
    result = sl.solve_region(P, sl.Disc(10j, 0.62))
    assert truth.set_distance(result.eigenvalues, values[abs(values - 10j) < 0.62]) < 1e-12
    assert comm.rank or [type(result) for result in attempts] == [loop.Check]


@pytest.mark.serial
def test_a_hard_search_is_left_to_the_eps(attempts, comm):
    roots = 1 + np.arange(600) / 600
    with workspace([sp.diags(roots), -sp.eye(600)], nev=8) as work:
        found = krylov_search(work)
    assert truth.set_distance(found.pairs.values, roots[:8]) < 1e-9
    assert comm.rank or attempts == [None]


def test_an_eigenvalue_that_swamps_the_others_moves_the_shift(attempts):
    P, values = oscillators(FREQUENCIES)
    target = values[99] + 1e-9
    result = sl.solve(P, target=target, nev=9)
    assert truth.set_distance(result.eigenvalues, truth.nearest(values, target, 9)) < 1e-12
    assert result.statistics["factorizations"] == 2


@pytest.mark.serial
@pytest.mark.parametrize("controls", [{"ncv": 30}, {"max_it": 2}, {"stop": lambda *_: False}])
def test_the_users_limits_keep_the_search_with_the_eps(attempts, controls):
    with workspace(oscillators(FREQUENCIES)[0], nev=10, **controls) as work:
        krylov_search(work)
    assert not attempts


@pytest.mark.once
@pytest.mark.serial
@pytest.mark.parametrize(
    ("width", "copies", "count"), [(1, 0, 1), (2, 0, 2), (2, 1, 1), (3, 1, 1), (3, 1, 2), (4, 2, 2)]
)
def test_the_least_excited_copy_is_below_the_quantile_no_more_often_than_the_risk(width, copies, count):
    parts = np.random.default_rng(0).standard_normal((20_000, copies + 1, width, 2))
    G = parts[..., 0] if count == 2 else parts @ [1, 1j] / np.sqrt(2)
    least = np.linalg.svd(G, compute_uv=False)[:, -1]
    assert 0.05 / 10 < np.mean(least**2 < _quantile(0.05, width, copies, count)) < 0.055
