"""Critical speeds, onsets and cut-offs, against closed forms."""

import numpy as np
import pytest
import scipy.linalg
import scipy.optimize
import scipy.sparse as sp

import slepc_structlin as sl
from tests.continuation.models import I2, J, guide, spinning, string


@pytest.mark.once
def test_critical_speeds():
    K, M, frequencies = string(10)
    result = sl.track(spinning(K, M), np.linspace(0, 1.2, 5), nev=12)
    # ω − Ω = kΩ and ω + Ω = kΩ.
    expected = {0: frequencies[:1], 1: frequencies[:2] / 2, 2.5: [*frequencies[:3] / 3.5, frequencies[0] / 1.5]}
    for order, speeds in expected.items():
        events = result.critical_speeds(order)
        np.testing.assert_allclose([event.parameter for event in events], np.sort(speeds), rtol=1e-10)
        assert all(
            e.eigenvalue == pytest.approx(1j * order * e.parameter, abs=1e-9) and e.order == order for e in events
        )
    assert result.onsets() == [] and not result.unstable.any() and "critical speed (2.5×)" in str(result)


@pytest.mark.once
def test_an_undamped_rotor_diverges_between_its_two_frequencies():
    stiffness = np.diag([1.0, 4.0])
    family = sl.Family([(0, stiffness, 1), (0, I2, lambda p: -(p**2)), (1, J, lambda p: 2 * p), (2, I2, 1)])
    result = sl.track(family, np.linspace(2.6, 0.3, 8), nev=4)
    assert [(e.kind, e.parameter) for e in result.onsets()] == [
        ("onset", pytest.approx(1, 1e-10)),
        ("recovery", pytest.approx(2, 1e-10)),
    ]
    assert [e.parameter for e in result.critical_speeds(0)] == pytest.approx([1, 2], 1e-10)
    assert np.array_equal(result.unstable, (result.parameters > 1) & (result.parameters < 2))


@pytest.mark.once
def test_divergence_over_long_steps_in_which_modes_change_places():
    """K − Ω²·I is singular at each frequency of K, and there a mode starts or ceases to diverge."""
    random = np.random.default_rng(3)
    squares, A, one = np.sort(random.uniform(1, 9, 4)), random.normal(size=(4, 4)), np.eye(4)
    terms = [(0, np.diag(squares), 1), (0, one, lambda p: -(p**2)), (1, A - A.T, lambda p: p), (2, one, 1)]
    events = sl.track(sl.Family(terms), np.linspace(0.1, 4, 7), nev=8).onsets()
    assert [event.parameter for event in events] == pytest.approx(np.sqrt(squares), 1e-9)


def test_flutter_ends_where_two_branches_meet():
    """A top: λ² + ipλ − 1 has its roots on the axis from p = 2."""
    (event,) = sl.track(sl.Family([(0, -I2, 1), (1, J, lambda p: p), (2, I2, 1)]), [1.3, 1.7, 2.1], nev=4).onsets()
    assert (event.kind, event.parameter, event.eigenvalue) == (
        "recovery",
        pytest.approx(2, 1e-10),
        pytest.approx(1j, 1e-4),
    )


TWO_MODES = np.diag([1.0, 4.0])


@pytest.mark.once
@pytest.mark.parametrize(
    ("terms", "kind", "parameter"),
    [
        ([(0, TWO_MODES, 1), (0, J, lambda p: p)], "onset", 1.5),
        ([(0, -I2, 1), (1, J, lambda p: p)], "recovery", 2),
        ([(0, TWO_MODES, 1), (0, I2, lambda p: -p)], "onset", 1),
        ([(0, TWO_MODES, 1), (1, I2, lambda p: p * (0.2 - p))], "onset", 0.2),
        ([(0, TWO_MODES, 1), (1, I2, lambda p: 0.1 * (1.2 - p))], "onset", 1.2),
    ],
    ids=["flutter", "gyroscopic stabilization", "divergence", "undamped at rest", "on a point"],
)
def test_growth_beside_a_neutral_point_is_located_without_structure(terms, kind, parameter):
    result = sl.track(sl.Family([*terms, (2, I2, 1)]), [0, 0.7, 1.2, 2.3], nev=4, structure="general")
    events = result.onsets()
    assert {event.kind for event in events} == {kind}
    np.testing.assert_allclose([event.parameter for event in events], parameter, rtol=1e-9)


@pytest.mark.once
def test_internal_damping_sets_in_above_the_critical_speed():
    """With inner damping a and outer damping b, forward whirl grows from Ω = ω·(1 + b/a)."""
    K, M, frequencies = string(8)
    both = sp.kron(M, I2)
    terms = [(0, sp.kron(K, I2), 1), (0, sp.kron(M, J), lambda p: 0.02 * p), (1, both, 0.02 + 0.01), (2, both, 1)]
    (event,) = sl.track(sl.Family(terms), np.linspace(0, 2, 4), nev=4, structure="general").onsets()
    assert (event.kind, event.parameter) == ("onset", pytest.approx(1.5 * frequencies[0], 1e-9))


def test_rounding_is_no_growth():
    """A free body's translations are Jordan pairs at ±iΩ, which an error of ε in K splits by √ε."""
    stiffness = 1e8 * (np.array([[1, -1], [-1, 1]]) - 2e-16 * I2)
    result = sl.track(spinning(sp.csr_matrix(stiffness), sp.identity(2)), [1, 2], nev=4)
    assert (result.eigenvalues.real > 10 * result.error_estimates).any() and not result.unstable.any()


@pytest.mark.once
def test_cutoffs_and_group_velocities():
    family, cutoffs = guide(12)
    result = sl.track(family, np.linspace(0.5, 2.5, 6), nev=8)
    np.testing.assert_allclose([event.parameter for event in result.cutoffs()], cutoffs[:2], rtol=1e-10)
    assert result.propagating.sum(axis=1).tolist() == [0, 0, 2, 2, 4, 4]
    k = np.where(result.propagating, result.wavenumbers().real, np.nan)
    np.testing.assert_allclose(result.group_velocities(), k / result.parameters[:, None], rtol=1e-9)


@pytest.mark.once
def test_a_lamb_wave_that_is_complex_one_step_before_its_cutoff():
    """In that step it meets its conjugate, and only one of the two goes on to k = 0, at a thickness resonance."""
    size = 16
    slopes, means = np.diff(np.eye(size + 1), axis=0), (np.eye(size, size + 1) + np.eye(size, size + 1, 1)) / 2
    k, m, b = size * slopes.T @ slopes, (means.T @ means + slopes.T @ slopes / 12) / size, slopes.T @ means
    K0, K2, M = np.kron(np.diag([1, 4]), k), np.kron(np.diag([4, 1]), m), np.kron(I2, m)
    K1 = np.kron([[0, 1], [2, 0]], b)
    plate = sl.Family([(0, K0, 1), (0, M, lambda p: -(p**2)), (1, K1 - K1.T, 1), (2, K2, -1)])
    for frequencies in ([9.2, 9.6], [10, 9.2]):
        (event,) = sl.track(plate, frequencies, nev=22).cutoffs()
        assert event.parameter == pytest.approx(scipy.linalg.eigvalsh(K0, M)[5] ** 0.5, 1e-9)


@pytest.mark.once
def test_a_jump_is_not_passed_off_as_a_critical_speed():
    family = sl.Family([(0, np.diag([1.0, 0]), lambda p: 4 if p < 1.5 else 1), (0, np.diag([0, 9.0]), 1), (2, I2, 1)])
    result = sl.track(family, [1.2, 1.8], nev=2)
    for _ in range(2):
        with pytest.raises(
            sl.ConvergenceError, match="order 1 are not settled at 1.5, where an eigenvalue jumps"
        ) as raised:
            result.critical_speeds([1, 2.4])
        assert [(event.order, event.parameter) for event in raised.value.result] == [(2.4, pytest.approx(1.25))]
    assert "not settled at 1.5" in str(result)


@pytest.mark.parametrize("speeds", [[0.4, 0.6], [0.6, 0.4], [0.7, 0.4]])
def test_critical_speeds_of_modes_that_become_overdamped_in_the_same_step(speeds):
    B = np.random.default_rng(1).normal(size=(2, 3, 3))[1]
    K, C, one = np.diag([2.7, 3, 40]) ** 2, np.diag([10, 11.4, 0]) + 0.2 * B @ B.T, np.eye(3)

    def height(p, j):
        return np.sort(np.linalg.eigvals(np.block([[0 * one, one], [-K, -p * C]])).imag)[j] - p

    events = sl.track(sl.Family([(0, K, 1), (1, C, lambda p: p), (2, one, 1)]), speeds, nev=4).critical_speeds()
    expected = [scipy.optimize.brentq(height, 0.4, 0.6, args=(j,)) for j in (3, 4)]
    assert [event.parameter for event in events] == pytest.approx(expected, 1e-9)


def test_a_mode_that_runs_along_an_order_line_does_not_cross_it():
    terms = [(0, np.diag([3.0, 0, 0]), lambda p: p**2), (0, np.diag([0, 50.0, 70]), 1), (2, 3 * np.eye(3), 1)]
    assert sl.track(sl.Family(terms), np.linspace(1, 15 / 7, 12), nev=2).critical_speeds() == []


@pytest.mark.once
@pytest.mark.filterwarnings("ignore:.*fewer than four correct digits")
@pytest.mark.parametrize("error", [-1, 1])
@pytest.mark.parametrize("frequencies", [[0, 0.5, 1.2], [1.2, 0.5, 0]])
def test_a_guide_from_frequency_zero(error, frequencies):
    """A Timoshenko beam, whose shear wave starts at 1. An error of ε scatters the four zeros of bending by ε^(1/4)."""
    Q = np.linalg.qr(np.random.default_rng(1).normal(size=(2, 2)))[0]
    K0 = (Q * [error * 2e-16, 1]) @ Q.T
    beam = sl.Family([(0, K0, 1), (0, I2, lambda p: -(p**2)), (1, J, 1), (2, I2, -1)])
    result = sl.track(beam, frequencies, nev=4)
    at_rest, events = frequencies.index(0), result.cutoffs()
    assert (np.abs(result.eigenvalues[at_rest]) <= result.error_estimates[at_rest]).all()
    assert [(event.parameter, event.eigenvalue) for event in events] == [(0, 0), (pytest.approx(1, 1e-10), 0)]
    assert result.steps.parameters[1] > 1e-4  # the search does not creep into the corner


@pytest.mark.filterwarnings("ignore:.*fewer than four correct digits")
@pytest.mark.parametrize("error", [-1, 1])
def test_a_periodic_beam_from_frequency_zero(error):
    """With s = 2 − λ − 1/λ, s² = ω²: four multipliers meet at 1, and the band ends at ω = 4."""
    one = np.eye(1)
    terms = [(power, one, weight) for power, weight in enumerate([1, -4, 6 + error * 9e-16, -4, 1])]
    beam = sl.Family([*terms, (2, one, lambda p: -(p**2))])
    events = sl.track(beam, [0, 1, 3, 4.5], nev=4, target=0.9).cutoffs()
    assert [event.parameter for event in events] == [0, pytest.approx(4, 1e-10)]


def test_parts_of_an_event_that_are_lost_in_its_error_are_zero():
    K, M, frequencies = string(10)
    (event,) = sl.track(spinning(K, M), [0.3, 0.7], nev=4, structure="general").critical_speeds()
    assert event.eigenvalue.real == 0 and event.eigenvalue.imag == pytest.approx(frequencies[0] / 2, 1e-9)
    assert [event.eigenvalue for event in sl.track(guide(12)[0], [0.6, 1.3, 2.2], nev=6).cutoffs()] == [0, 0]


def test_the_edge_of_a_periodic_chains_band():
    """Masses on springs, 3 apart: ω = 2·sin(3k/2), up to the edge at 2."""
    one = np.eye(1)
    family = sl.Family([(0, one, -1), (1, one, lambda p: 2 - p**2), (2, one, -1)])
    result = sl.track(family, [1.2, 1.8, 2.4], nev=2, target=-0.3)
    assert [event.parameter for event in result.cutoffs()] == [pytest.approx(2, 1e-10)]
    k, velocities = result.wavenumbers(period=3)[:2].real, result.group_velocities(period=3)[:2]
    np.testing.assert_allclose(2 * np.abs(np.sin(1.5 * k)), [[1.2, 1.2], [1.8, 1.8]])
    np.testing.assert_allclose(velocities, 3 * np.sign(k) * np.cos(1.5 * k))


@pytest.mark.complex_build
def test_a_guide_in_the_wavenumber_and_one_with_loss():
    """K − ω²M + ik·B + k²M is Hermitian, and its least frequency, √(1 − 1/4), lies at k = 1/2."""
    terms = [(0, I2, lambda p: 1 - p**2), (1, J, 1j), (2, I2, 1)]
    result = sl.track(sl.Family(terms), [0.7, 0.8, 0.9], nev=4)
    (event,) = result.cutoffs()
    assert (event.parameter, abs(event.eigenvalue)) == (pytest.approx(0.75**0.5, 1e-10), pytest.approx(0.5, 1e-4))
    assert np.array_equal(result.wavenumbers(), result.eigenvalues)
    with pytest.raises(sl.InputError, match="without its loss"):
        sl.track(sl.Family([*terms, (0, I2, 0.01j)]), [0.7], nev=4).cutoffs()
