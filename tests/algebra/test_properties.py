"""Seeded property tests of Möbius maps, structures, Kronecker patterns and the grade lift."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from slepc_structlin import InputError
from slepc_structlin.algebra import L_k, Lambda_k, Structure, mobius_transform
from slepc_structlin.algebra.kronecker import dense_pencil, tridiagonal_order
from slepc_structlin.algebra.lift import choose_lift, possible_lifts
from slepc_structlin.algebra.mobius import evaluate, mobius_map, powers
from tests import truth

pytestmark = [pytest.mark.serial, pytest.mark.once]
names, grades, seeds = st.sampled_from(truth.NAMES), st.integers(1, 7), st.integers(0, 2**16)
points = st.complex_numbers(min_magnitude=0.1, max_magnitude=10)


def draw(seed, *shapes):
    rng = np.random.default_rng(seed)
    return [rng.standard_normal(shape) + 1j * rng.standard_normal(shape) for shape in shapes]


def close(A, B):
    return np.linalg.norm(np.subtract(A, B)) <= 1e-10 * np.linalg.norm(B)


@given(grades, seeds, points)
def test_mobius_transform_is_the_rational_substitution(grade, seed, z):
    A, P = draw(seed, (2, 2), (grade + 1, 2, 3))
    (a, b), (c, d) = A
    assert close(mobius_map(A, z), (a * z + b) / (c * z + d))
    assert close(truth.value(mobius_transform(A, P), z), (c * z + d) ** grade * truth.value(P, mobius_map(A, z)))


@given(grades, seeds)
def test_mobius_transforms_compose(grade, seed):
    A, B, P = draw(seed, (2, 2), (2, 2), (grade + 1, 2, 3))
    assert close(mobius_transform(B, mobius_transform(A, P)), mobius_transform(A @ B, P))
    assert close(mobius_map(A, mobius_map(B, [0, np.inf])), mobius_map(A @ B, [0, np.inf]))


@given(grades, seeds, points)
def test_evaluation_is_homogeneous(grade, seed, z):
    (P,) = draw(seed, (grade + 1, 2, 2))
    assert close(evaluate(P, z) * (z**grade if np.abs(z) > 1 else 1), truth.value(P, z))
    assert np.array_equal(evaluate(P, np.inf), P[-1])
    assert abs(powers(z * 1e300, grade)).max() == 1


@given(names, grades, seeds)
def test_projection_is_orthogonal_and_onto_the_structure(name, grade, seed):
    structure, (P,) = Structure.named(name), draw(seed, (grade + 1, 3, 3))
    Q = structure.project(P)
    assert np.array_equal(structure.reflect(P), truth.reflected(P, name))
    assert np.array_equal(Q, truth.reflected(Q, name))
    assert abs(np.vdot(Q, P - Q).real) < 1e-12
    assert all(np.array_equal(structure.adjoint(Q[i]), s * Q[j]) for i, (j, s) in enumerate(structure.partners(grade)))


@given(names, grades, seeds)
def test_spectrum_is_closed_under_the_mirror(name, grade, seed):
    values = truth.spectrum(truth.random_polynomial(name, grade, 4, True, seed))
    assert truth.mismatch(Structure.named(name).mirror(values), values) < 1e-8


@pytest.mark.parametrize("name", truth.NAMES)
def test_names_round_trip(name):
    assert str(Structure.named(name.upper().replace("-", "_"))) == name
    with pytest.raises(InputError, match="unknown structure"):
        Structure.named(name + "s")


@given(st.integers(0, 6), points)
def test_L_k_annihilates_Lambda_k(k, z):
    column = truth.value(Lambda_k(k), z)
    assert close(column[:, 0], z ** np.arange(k, -1, -1))
    assert abs(truth.value(L_k(k), z) @ column).max(initial=0) <= 1e-14 * abs(column).max()


@given(names, st.integers(0, 3), seeds)
def test_default_pencil_is_a_structured_linearization_with_the_norm_of_P(name, k, seed):
    P, structure = truth.random_polynomial(name, 2 * k + 1, 2, True, seed), Structure.named(name)
    L = dense_pencil(P, structure)
    assert np.array_equal(L, truth.reflected(L, name))
    assert truth.mismatch(truth.spectrum(L), truth.spectrum(P)) < 1e-8
    assert np.linalg.norm(L[:, : 2 * k + 2, : 2 * k + 2]) == pytest.approx(np.linalg.norm(P))

    order = tridiagonal_order(structure, k)
    rows, columns = np.nonzero(abs(L).reshape(2, 2 * k + 1, 2, 2 * k + 1, 2).sum(axis=(0, 2, 4))[order][:, order])
    assert abs(rows + columns - 2 * k if "palindromic" in name else rows - columns).max() <= 1


@given(names, grades, seeds, points)
def test_every_lift_has_odd_grade_and_its_structure(name, grade, seed, z):
    P, lifts = truth.random_polynomial(name, grade, 2, True, seed), possible_lifts(Structure.named(name), grade)
    assert str(lifts[0].structure) == name
    for lift in lifts:
        Q = lift.apply(P)
        assert len(Q) == grade // 2 * 2 + 2
        assert np.array_equal(Q, truth.reflected(Q, str(lift.structure)))
        assert np.allclose(truth.value(Q, z), truth.value(lift.q, z) * truth.value(P, z))
        if lift.root is not None:
            assert evaluate(lift.q, lift.root) == 0 and lift.structure.mirror(lift.root) == lift.root


@given(names, st.sampled_from([0, 1, -1, np.inf, 0.9, -1.1, 2j]))
def test_chosen_root_is_far_from_the_target(name, target):
    root = choose_lift(Structure.named(name), 2, target).root
    assert np.isfinite(root) if np.isinf(target) else abs(root - target) >= 1
