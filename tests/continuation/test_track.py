"""`track` against closed forms, and against a solve at each point."""

import itertools
import time
from functools import partial

import numpy as np
import pytest
import scipy.linalg
import scipy.sparse as sp

import slepc_structlin as sl
from slepc_structlin.continuation import cost, tracker
from tests.continuation.models import (
    I2,
    J,
    assert_nearest,
    cantilever,
    guide,
    matched,
    spinning,
    spinning_curves,
    string,
)


def assert_branches_follow(result, curves, slopes):
    """Each branch is one true curve, and each curve one branch. Derivatives tell curves apart where they cross."""
    seen = set()
    for i in range(len(result)):
        misses = abs(result.eigenvalues[i][:, None] - curves[i]) + abs(result.derivatives[i][:, None] - slopes)
        assert misses.min(axis=1).max() < 1e-4
        seen |= set(zip(result.branches[i], misses.argmin(axis=1), strict=True))
    assert len(seen) == len({branch for branch, _ in seen}) == len({curve for _, curve in seen})


def test_curves_that_cross_keep_their_numbers():
    K, M, frequencies = string(60)
    # All modes are double at rest, two cross exactly at the fourth point, and one passes through zero.
    speeds = np.linspace(0, 3, 10) * (frequencies[1] - frequencies[0]) / 2
    result = sl.track(spinning(K, M), speeds, nev=12)
    curves, slopes = spinning_curves(frequencies, speeds)
    assert_nearest(result, curves, truth_errors=1e-13)
    assert_branches_follow(result, curves, slopes)
    assert str(result.structure) == "T-even" and not result.eigenvalues.real.any()
    assert all(set(row[:8]) <= set(-row) for row in result.eigenvalues)
    assert result.checked.all() and result.statistics["full_solves"] == 1
    assert np.isnan(result.by_branch()).any() and result.branches[0].tolist() == list(range(12))


@pytest.mark.once
@pytest.mark.parametrize(("elements", "estimate"), [(1000, 1e-9), (2000, 1e-7)])
def test_a_stiff_beam_keeps_its_digits(elements, estimate):
    K, M, frequencies = cantilever(elements)
    speeds = np.linspace(0, 3.9, 4) * frequencies[0]  # far enough for a full solve of the rounded sum
    result = sl.track(spinning(K, M), speeds, nev=8)
    assert_nearest(result, spinning_curves(frequencies, speeds)[0])
    assert (result.error_estimates <= estimate * np.abs(result.eigenvalues)).all()


@pytest.mark.parametrize(
    ("model", "points", "settings"),
    [
        (lambda: sl.gallery.solid(250, section=(0.2, 0.2)), np.linspace(0, 900, 4), {"nev": 8}),
        (lambda: sl.gallery.bar(130), np.linspace(2.4e5, 2.8e5, 4), {"target": lambda p: 2e-4j * p}),
        (lambda: sl.gallery.shaft(120, bearing_stiffness=0), np.linspace(0, 300, 3), {"nev": 12}),
        (
            lambda: sl.gallery.shaft(120, bearing_damping=2e3, cross_coupling=2e4),
            np.linspace(900, 0, 4),
            {"structure": "general"},
        ),
        pytest.param(
            lambda: sl.gallery.bar(130, loss=0.02),
            [2e5, 2.05e5, 2.1e5],
            {"target": 50j},
            marks=pytest.mark.complex_build,
        ),
        (lambda: sl.gallery.cell(130), [1e5, 1.01e5, 1.02e5], {"target": np.exp(0.7j), "nev": 3}),
    ],
    ids=["solid", "bar", "free shaft", "damped shaft", "lossy bar", "cell"],
)
def test_each_point_agrees_with_a_solve(model, points, settings):
    with model() as problem:
        family = problem.family()
    result = sl.track(family, points, **settings)
    target = settings.get("target", 0)
    settings = {
        **settings,
        "nev": settings.get("nev", 6) + 4,
        "target": target(points[-2]) if callable(target) else target,
    }
    # Not at the ends, where a full solve has had a hand in it.
    before, truth, after = (sl.solve(family(points[-2] * (1 + h)), **settings) for h in (-1e-4, 0, 1e-4))
    values, places = result.eigenvalues[-2], matched(result.eigenvalues[-2], truth.eigenvalues)
    assert abs(values[-1] - truth.target) == pytest.approx(abs(truth.eigenvalues[len(values) - 1] - truth.target))
    allowed = 10 * (result.error_estimates[-2] + truth.error_estimates[places]) + np.nan_to_num(
        truth.sensitivities[places]
    )
    assert (np.abs(values - truth.eigenvalues[places]) <= allowed).all()
    low, high = (other.eigenvalues[matched(values, other.eigenvalues)] for other in (before, after))
    slopes = ((high - low) / (2e-4 * points[-2]))[values != 0]
    np.testing.assert_allclose(result.derivatives[-2][values != 0], slopes, atol=1e-4 * np.abs(slopes).max())
    assert (values == 0).sum() == (truth.eigenvalues == 0).sum()


def test_a_plain_function_serves_and_is_called_inside_the_range_only():
    K, M, frequencies = string(55)
    called = []

    def rotor(speed):
        called.append(speed)
        return [sp.kron(K - speed**2 * M, I2), 2 * speed * sp.kron(M, J), sp.kron(M, I2)]

    speeds = np.linspace(0.4, 0, 4)
    result = sl.track(rotor, speeds, nev=8)
    curves, slopes = spinning_curves(frequencies, speeds)
    assert_nearest(result, curves, truth_errors=1e-12)
    assert_branches_follow(result, curves, slopes)
    assert str(result.structure) == "T-even" and (min(called), max(called)) == (0, 0.4)


@pytest.mark.parametrize(("thorough", "check_every"), [(None, 1), (None, 50), (False, 1)])
def test_a_mode_from_outside_is_found_back_to_where_it_entered(thorough, check_every):
    """An oscillator that nothing couples to the string shows in no residual."""
    K, M, frequencies = string(110)
    alone, points = sp.block_diag([0 * K, [[1.0]]]), np.linspace(0, 1, 8)

    def own(p):
        return 1.5 + 40 * (1 - p) ** 6

    terms = [
        (0, sp.block_diag([K, [[0.0]]]), 1),
        (0, alone, lambda p: own(p) ** 2),
        (2, sp.block_diag([M, [[1.0]]]), 1),
    ]
    result = sl.track(sl.Family(terms), points, nev=6, thorough=thorough, check_every=check_every)
    if thorough is False:
        assert not result.checked.any()
        return
    assert_nearest(result, [1j * np.outer([1, -1], [*frequencies, own(p)]).ravel() for p in points], truth_errors=1e-12)
    is_own = np.abs(result.eigenvalues - 1j * own(points)[:, None]) < 1e-8
    assert is_own.sum() == 5 and len(set(result.branches[is_own])) == 1


@pytest.mark.once
def test_a_mode_that_returns_to_the_window_gets_its_number_back():
    K, M, frequencies = string(40)
    path = np.array([0, 1, 2, 4, 6, 9, 12, 9, 6, 4, 2, 1, 0.0]) + 2.2
    result = sl.track(sl.Family([(0, K, 1), (0, M, lambda p: 0), (2, M, 1)]), path, target=lambda p: 1j * p, nev=2)
    assert_nearest(result, [1j * frequencies] * len(path), 1j * path, truth_errors=1e-13)
    assert np.array_equal(result.branches, result.branches[::-1]) and not result.derivatives.any()


@pytest.mark.once
def test_a_newcomer_does_not_take_the_number_of_a_mode_with_its_vector():
    """i(ω − Ω) enters the window after −i(ω + Ω) has left it, and the two share their vector."""
    K, M, frequencies = string(14)
    speeds = np.linspace(0, 4.3, 7)
    assert_branches_follow(sl.track(spinning(K, M), speeds, nev=6, target=-2j), *spinning_curves(frequencies, speeds))


@pytest.mark.once
def test_a_veering_is_followed_along_its_curve():
    first, second, coupling = np.diag([1.0, 0, 0]), np.diag([0, 1.0, 9]), 0.1 * (np.eye(3, k=1) + np.eye(3, k=-1))
    points = np.linspace(0.5, 1.5, 11)
    result = sl.track(
        sl.Family([(0, first, lambda p: p), (0, second + coupling, 1), (1, np.eye(3), -1)]), points, nev=2
    )
    truth = [scipy.linalg.eigvalsh(p * first + second + coupling)[:2] for p in points]
    np.testing.assert_allclose(result.by_branch(), truth, rtol=1e-12)


def test_at_a_cut_off_the_derivative_is_infinite_and_the_sweep_goes_on():
    stiffness = np.diag(np.arange(1.0, 9) ** 2)
    family = sl.Family([(0, stiffness, 1), (0, np.eye(8), lambda p: -(p**2)), (2, np.eye(8), -1)])
    result = sl.track(family, [1.8, 1.9, 2, 2.1], nev=4)
    assert np.isinf(result.derivatives).sum(axis=1).tolist() == [0, 0, 2, 0] and "branches meet at 2," in str(result)
    assert result.branches.max() == 3
    np.testing.assert_allclose(np.abs(result.eigenvalues[-1]), np.sqrt(2.1**2 - np.array([4, 4, 1, 1])))
    assert [(event.parameter, event.eigenvalue) for event in result.cutoffs()] == [(pytest.approx(2, 1e-12), 0)]


@pytest.mark.once
def test_where_the_subspace_fails_each_point_is_solved(monkeypatch):
    monkeypatch.setattr(tracker.Tracker, "follow", lambda *arguments, **keywords: None)
    K, M, frequencies = string(12)
    speeds = np.linspace(0.1, 0.8, 6)
    result = sl.track(spinning(K, M), speeds, nev=6)
    curves, slopes = spinning_curves(frequencies, speeds)
    assert_nearest(result, curves, truth_errors=1e-13)
    assert_branches_follow(result, curves, slopes)
    assert result.checked.all() and result.statistics["full_solves"] == 6


@pytest.mark.parametrize("keeps", [False, True])
def test_any_point_gives_its_vectors_and_certificate(keeps, comm):
    K, M, _ = string(20)
    result = sl.track(spinning(K, M), [0.1, 0.2, 0.3], nev=4, vectors=keeps)
    point = result.at(1)
    np.testing.assert_allclose(point.eigenvalues, result.eigenvalues[1], rtol=1e-12)
    X, values = np.concatenate(comm.allgather(point.eigenvectors)), point.eigenvalues
    R = sp.kron(K - 0.04 * M, I2) @ X + 0.4 * values * (sp.kron(M, J) @ X) + values**2 * (sp.kron(M, I2) @ X)
    assert np.abs(R).max() < 1e-9 and np.linalg.norm(X, axis=0) == pytest.approx(1)
    assert point.certify().backward_error < 1e-10 and len(result._kept) == 3 * keeps


@pytest.mark.once
def test_the_subspace_does_not_grow_with_the_points():
    with sl.gallery.bar(130) as problem:
        family = problem.family()
    sizes, follow = [], tracker.Tracker.follow

    def watched(self, point, target, before, keep, budget, **keywords):
        sizes.append(len(self.space))
        return follow(self, point, target, before, keep, **keywords)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(tracker.Tracker, "follow", watched)
        result = sl.track(family, np.linspace(5e4, 2e5, 14), nev=4)
    assert (np.diff(sizes) < 0).any() and max(sizes) < 110 and result.statistics["full_solves"] == 1
    truth = sl.solve(family(result.parameters[-2]), nev=4)
    np.testing.assert_allclose(np.abs(result.eigenvalues[-2]), np.abs(truth.eigenvalues), rtol=1e-10)


@pytest.mark.tiny
@pytest.mark.parametrize("points", [0.3, [0.3, 0.3, 0.2, 0.2]], ids=["one", "repeated and falling"])
def test_any_list_of_points(points):
    K, M, frequencies = string(3)
    result = sl.track(spinning(K, M), points, nev=4)
    curves, slopes = spinning_curves(frequencies, np.atleast_1d(points))
    assert_nearest(result, curves)
    assert_branches_follow(result, curves, slopes)


def test_fewer_eigenvalues_than_were_asked_for():
    with pytest.warns(sl.StructlinWarning, match="fewer finite ones"):
        result = sl.track(guide(2)[0], [0.1, 0.2], nev=5)
    assert np.isnan(result.eigenvalues).sum(axis=1).tolist() == [1, 1] and (result.branches[:, -1] == -1).all()


def test_decoupled_rows_can_be_dropped(comm):
    K, M, frequencies = string(6)
    K, M = (sp.block_diag([[[1.0]], A]) for A in (K, M))
    family = sl.Family([(0, K, lambda p: p), (2, M, 1)])
    with pytest.warns(sl.StructlinWarning, match="constraint"):
        sl.track(family, [1], nev=2)
    result = sl.track(family, [1, 4], nev=2, drop_decoupled=True)
    np.testing.assert_allclose(result.eigenvalues[:, 0], 1j * frequencies[0] * np.array([1, 2]))
    assert np.concatenate(comm.allgather(result.at(1).eigenvectors)).any(axis=1).tolist() == [False] + 6 * [True]


@pytest.mark.parametrize("keeps", [False, True])
def test_a_checked_point_says_what_solve_says(keeps):
    K, M, _ = string(80)
    family = spinning(K, M)
    result = sl.track(family, [0.1, 0.11, 0.12], nev=4, vectors=keeps, check_every=2)
    point = result.at(2)
    solved = sl.solve([sp.kron(K - 0.12**2 * M, I2), 0.24 * sp.kron(M, J), sp.kron(M, I2)], nev=4)
    assert result.checked.tolist() == [True, False, True] and result.at(1).completeness is None
    np.testing.assert_allclose(point.sensitivities, solved.sensitivities, rtol=0.1)
    assert point.completeness.risk == solved.completeness.risk and not point.completeness.unchecked
    assert point.completeness.region.radius == pytest.approx(solved.completeness.region.radius, rel=2e-5)
    assert point.completeness.region.radius <= solved.completeness.region.radius


@pytest.mark.once
def test_the_same_call_gives_the_same_bits_under_any_clock(monkeypatch):
    """A case in which the subspace and full solves cost about the same. Several ranks of MUMPS sum in any order."""
    with sl.gallery.bar(400) as bar:
        family = bar.family()
    options = {"st_ksp_type": "preonly", "st_pc_type": "redundant"}
    tracks = []
    for tick in (1e-9, 1e3):
        monkeypatch.setattr(cost, "_FIRST_CREDIT", 0.4)
        for clock in ("process_time", "perf_counter", "monotonic"):
            monkeypatch.setattr(time, clock, partial(next, itertools.count(0, tick)))
        tracks.append(sl.track(family, np.linspace(2e4, 6e5, 8), nev=16, options=options))
        monkeypatch.undo()
    first, second = tracks
    assert 1 < first.statistics["full_solves"] == second.statistics["full_solves"] and first.statistics["expansions"]
    for name in ("eigenvalues", "branches", "derivatives", "error_estimates", "checked"):
        np.testing.assert_array_equal(getattr(first, name), getattr(second, name))
