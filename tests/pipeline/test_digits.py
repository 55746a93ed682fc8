"""How many digits are right on stiff finite element models, and whether the estimates own up to the rest."""

import warnings

import numpy as np
import pytest
import scipy.sparse as sp

import slepc_structlin as sl
from slepc_structlin.parallel.bindings import COMPLEX_BUILD
from tests import stiff, truth

METHODS = pytest.mark.parametrize("method", ["krylov", "assembled", "dense"])


def true_errors(P, result, places=(0,)):
    """Against the stored matrices. Each rank works out its share."""
    X, comm = truth.whole(result.eigenvectors), result.comm
    mine = [
        stiff.true_error(P, result.eigenvalues[j], X[:, j]) if i % comm.size == comm.rank else 0.0
        for i, j in enumerate(places)
    ]
    return comm.allreduce(np.array(mine))


def exact_cantilever(elements):
    """Stored without rounding, so that the frequencies are the continuous beam's, up to (β/N)⁴/1440."""
    K, M = (matrix[2:, 2:] for matrix in stiff.beam(np.ones(elements), 2.0**30, 420.0))
    roots = np.array([1.875104068711961, 4.694091132974175, 7.854757438237613]) / elements
    return K, M, roots**2 * np.sqrt(2.0**30 / 420) * (1 + roots**4 / 1440)


@pytest.mark.parametrize(("elements", "goal"), [(1000, 1e-10), (2000, 1e-10), (5000, 1e-8)])
@pytest.mark.parametrize("place", [0, 0.99, 1, 4.1], ids=["zero", "near a mode", "on a mode", "between"])
def test_a_fine_cantilever_keeps_its_digits_at_any_target(elements, goal, place):
    K, M, frequencies = exact_cantilever(elements)
    result = sl.solve([K, 0 * M, M], target=1j * place * frequencies[0], nev=4)
    exact = truth.nearest(np.outer([1j, -1j], frequencies).ravel(), result.target, 4)
    assert truth.set_distance(result.eigenvalues, exact) < goal and not result.eigenvalues.real.any()
    assert (result.error_estimates < goal * abs(result.eigenvalues)).all()
    assert result.statistics["solves"] <= 60


def test_a_fine_spinning_cantilever_keeps_its_digits():
    K, M, frequencies = exact_cantilever(2048)
    speed = 2.0**-12  # a power of two, so that the gyroscopic term is stored exactly too
    result = sl.solve([sp.kron(K, np.eye(2)), 2 * speed * sp.kron(M, stiff.J), sp.kron(M, np.eye(2))], nev=4)
    exact = np.outer([1j, -1j], np.hypot(frequencies[0], speed) + np.array([speed, -speed])).ravel()
    assert truth.set_distance(result.eigenvalues, exact) < 1e-10


@pytest.mark.parametrize(("elements", "target"), [(600, 52.4866j), (2000, 52j), (2000, 329j)])
def test_a_target_on_a_low_mode_is_not_taken_for_a_singular_problem(elements, target):
    K, M = stiff.cantilever(elements)
    result = sl.solve([K, 0 * M, M], target=target, nev=1)
    assert truth.mismatch(result.eigenvalues, 1j * stiff.CANTILEVER) < 1e-2 and result.statistics["solves"] <= 35


@pytest.mark.once
def test_a_cantilever_beyond_double_precision_owns_up_to_its_error():
    K, M, frequencies = exact_cantilever(20_000)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*stiff", sl.StructlinWarning)  # which digits survive varies by build
        result = sl.solve([K, 0 * M, M], nev=2)
    assert (abs(abs(result.eigenvalues) - frequencies[0]) <= 10 * result.error_estimates).all()
    assert result.eigenvalues.all() and (result.sensitivities > frequencies[0]).all()


@pytest.mark.once
@pytest.mark.parametrize(("elements", "nev"), [(7000, 2), (7000, 4), (10_000, 2)])
def test_the_lowest_mode_of_a_very_fine_cantilever_is_no_zero_mode(elements, nev):
    K, M, frequencies = exact_cantilever(elements)
    result = sl.solve([K, 0 * M, M], nev=nev)
    assert np.allclose(abs(result.eigenvalues[:2]), frequencies[0], rtol=1e-6, atol=0)


def test_a_damped_beam_that_a_penalty_has_drowned_is_stiff_and_not_singular():
    K, M = stiff.tied_halves(120, 1e22)
    with pytest.raises(sl.ConvergenceError, match="too stiff"):
        sl.solve([K, 1e-3 * K + 0.5 * M, M], target=300j, nev=2)


def test_rows_and_columns_of_wild_scales_are_balanced():
    rng = np.random.default_rng(0)
    P = [sp.diags([rng.standard_normal(60 - abs(k)) for k in range(-2, 3)], range(-2, 3)) for _ in range(3)]
    rows, columns = (sp.diags(2.0 ** rng.integers(-25, 26, 60)) for _ in range(2))
    result = sl.solve([rows @ c @ columns for c in P], target=1j, nev=4, structure="general")
    assert truth.set_distance(result.eigenvalues, truth.nearest(truth.spectrum(P), 1j, 4)) < 1e-12


@pytest.mark.parametrize("elements", [110, 126, 140])
def test_halves_tied_by_a_penalty(elements):
    K, M = stiff.tied_halves(elements, 1e16)
    values = sl.solve([K, -M], target=2756, nev=6).eigenvalues
    assert np.allclose(values[:3], stiff.CANTILEVER**2, rtol=1e-2)


@METHODS
def test_every_method_gives_the_same_digits_beside_springs(method):
    K, M = stiff.beam(49)
    P = [K + stiff.springs(100, 1e12, 0, 1), 2 * M, M]
    result = sl.solve(P, nev=4, method=method)
    assert (true_errors(P, result, [0, 3]) < 1e-11 * abs(result.eigenvalues[[0, 3]])).all()


def test_a_basis_of_monomials_is_not_taken_for_a_singular_problem():
    i, j = np.meshgrid(*[np.arange(2, 14)] * 2)
    K, M = i * (i - 1) * j * (j - 1) / (i + j - 3), 1 / (i + j + 1)
    assert np.allclose(abs(sl.solve([K, 0.1 * M, M], nev=2).eigenvalues), 3.51601527, rtol=1e-8)


@pytest.mark.parametrize(
    ("target", "seed", "method"),
    [(0, 0, "krylov"), (0, 0, "assembled"), (0.05j, 2, "krylov"), (0.05j, 29, "krylov"), (0.1, 0, "krylov")],
)
def test_the_null_space_of_curl_curl(target, seed, method):
    differences = [sp.diags([-1.0, 1.0], [-1, 0], shape=(cells, cells - 1)) for cells in (15, 10)]
    curl = sp.hstack([sp.kron(differences[0], sp.eye(10)), -sp.kron(sp.eye(15), differences[1])])
    K = sp.csr_array(curl.T @ curl)
    result = sl.solve([K, 0 * K, sp.eye(275)], target=target, seed=seed, method=method)
    if result.comm.size == 1:  # on more MUMPS does not repeat its rounding, which decides the work in a null space
        assert result.statistics["solves"] < 1500
    assert len(result) == 6 and not result.eigenvalues.any() and result.error_estimates.max() < 1e-6
    X = truth.whole(result.eigenvectors)
    assert truth.backward_errors([K], np.zeros(6), X).max() < 1e-10 and np.linalg.matrix_rank(X, 0.1) >= 3


@pytest.mark.once
@pytest.mark.serial
def test_the_long_jordan_chains_of_a_guide_at_rest_own_up_to_their_scatter():
    with sl.gallery.bar(120, frequency=0) as problem:
        P = [sp.csr_array(truth.whole_matrix(c).real) for c in problem]
    with pytest.warns(sl.StructlinWarning):
        result = sl.solve(P, nev=20)
    places = [8, 11]  # the farthest of the twelve that scatter about 0
    assert (true_errors(P, result, places) <= 10 * result.error_estimates[places]).all()


def test_the_rigid_modes_of_four_loose_solids():
    with sl.gallery.solid(150, speed=0, clamped=False) as problem:
        P = [sp.block_diag([sp.coo_array(truth.whole_matrix(c))] * 4, format="csr") for c in problem]
    result = sl.solve(P)
    assert len(result) == 6 and not result.eigenvalues.any() and result.backward_errors.max() < 1e-10


@pytest.mark.parametrize("speed", [0, 500])
@pytest.mark.parametrize("target", [0, 300j])
def test_the_rigid_modes_of_a_free_shaft_are_zero_and_do_not_grow(speed, target):
    with sl.gallery.shaft(800, speed=speed, bearing_stiffness=0) as problem:
        result = sl.solve(problem, target=target, nev=10)
    zero = result.eigenvalues == 0
    # Spin turns one pair of the eight into the nutation.
    assert zero.sum() == (6 if speed else 8) and not result.eigenvalues.real.any()
    assert result.error_estimates[zero].max() < 1e-3 * abs(result.eigenvalues).max()


@METHODS
def test_a_defect_that_is_projected_away_shows_in_the_estimates(method):
    K, M = stiff.cantilever(20)
    P = [K, 2 * M, M]
    # A skew part couples the copies of a double mode, and so moves them to first order.
    P = [sp.csr_array(sp.kron(c, np.eye(2) + defect * stiff.J)) for c, defect in zip(P, [1e-9, 0, 0], strict=True)]
    result = sl.solve(P, nev=4, structure_tol=1e-8, tol=1e-8, method=method)
    ratios = result.error_estimates[:2] / true_errors(P, result, [0, 1])
    assert str(result.structure) == "T-symmetric" and (ratios > 0.5).all() and (ratios < 100).all()


def test_a_defect_that_acts_to_second_order_shows_too():
    K = np.diag([1e-6, 1, 2, 3])
    K[0, 1], K[1, 0] = 1e-4, 1e-5
    with pytest.warns(sl.StructlinWarning, match="defect"):
        result = sl.solve([K, 0 * K, np.eye(4)], target=1e-3j, nev=1, tol=1e-3, structure_tol=1e-3)
    error = abs(result.eigenvalues[0] - 1j * np.sqrt(np.linalg.eigvals(K).min()))
    assert 0.5 < result.error_estimates[0] / error < 10


@pytest.mark.parametrize("seed", range(0, 48, 2) if COMPLEX_BUILD else range(1, 48, 2))
def test_estimates_on_seeded_stiff_models(seed):
    model = stiff.seeded(seed + seed // 6 % 2, most_elements=80)
    result = sl.solve(model.coefficients, target=model.target, nev=3, structure=model.structure, method="krylov")
    assert true_errors(model.coefficients, result, [2]) <= 10 * result.error_estimates[2]
    # A spinning rigid mode is nearly defective, and there the estimate need only be far below what the data is worth.
    sharp = np.fmax(1e-9 * abs(result.eigenvalues[2]), 1e-3 * result.sensitivities[2])
    assert result.eigenvalues[2] == 0 or result.error_estimates[2] < sharp


@pytest.mark.parametrize("drift", [0.05, 0.15])
@pytest.mark.parametrize("tol", [1e-6, 1e-10])
def test_estimates_far_from_normal(drift, tol):
    """Convection makes right and left vectors grow towards opposite ends, by up to 1e10."""
    K, eye = truth.tridiagonal(150, -1 - drift, 2, -1 + drift), sp.eye(150)
    result = sl.solve([K, 0.1 * eye, eye], target=0.5j, nev=4, structure="general", tol=tol)
    squares = 2 - 2 * np.sqrt((1 + drift) * (1 - drift)) * np.cos(np.arange(1, 151) * np.pi / 151)
    exact = -0.05 + 1j * np.sqrt(squares - 0.0025 + 0j)
    errors = abs(result.eigenvalues[:, None] - exact).min(axis=1)
    assert (errors <= 10 * result.error_estimates + 1e-15).all() and (result.sensitivities < 1e-14).all()


@pytest.mark.parametrize(("structure", "left"), [(None, False), ("general", True), ("general", False)])
def test_sensitivities_follow_their_definition(structure, left):
    K, M = stiff.cantilever(60)
    P = truth.dense([K, 2 * M, M])
    result = sl.solve(P, target=300j, nev=2, structure=structure, left=left)
    for value, x, given in zip(
        result.eigenvalues, truth.whole(result.eigenvectors).T, result.sensitivities, strict=True
    ):
        expected = abs(x) @ truth.value(abs(P), abs(value)) @ abs(x) / abs(x @ (P[1] + 2 * value * P[2]) @ x)
        assert np.isclose(given, np.finfo(float).eps * expected, rtol=1e-6, atol=0)


@pytest.mark.parametrize("thorough", [None, False])
@pytest.mark.parametrize(("elements", "penalty"), [(10, 1e22), (120, 1e21), (120, 1e25)])
def test_a_penalty_that_blurs_the_modes_draws_a_warning(elements, penalty, thorough):
    K, M = stiff.tied_halves(elements, penalty)
    with pytest.raises((sl.StructlinWarning, sl.ConvergenceError), match="stiff"):
        sl.solve([K, 0 * M, M], nev=4, thorough=thorough)


@pytest.mark.parametrize("elements", [2000, 5000])
def test_the_largest_eigenvalues_of_a_stiff_model_are_not_taken_for_infinite(elements):
    K, M, frequencies = exact_cantilever(elements)
    values = sl.solve([M, -K], target=np.inf, nev=3).eigenvalues
    assert np.allclose(values, frequencies**-2.0, rtol=1e-8, atol=0)


@pytest.mark.once
@pytest.mark.parametrize("penalty", [1e19, 1e20])
def test_no_disc_is_claimed_where_rounding_has_taken_the_modes(penalty):
    K, M = stiff.tied_halves(110, penalty)
    with warnings.catch_warnings(record=True):
        warnings.simplefilter("always")
        try:
            result = sl.solve([K, -M], target=2756, nev=6)
        except sl.ConvergenceError as error:
            result = error.result
    checked = None if result is None else result.completeness
    assert checked is None or (checked.unchecked and checked.region.radius == 0)


@pytest.mark.once
def test_the_assembled_pencil_does_not_stall_on_equal_stiff_blades():
    K, M = (sp.kron(A, sp.eye(8)) for A in stiff.cantilever(300))
    result = sl.solve([K, 0 * M, M], nev=18, method="assembled", max_it=100)
    assert np.allclose(abs(result.eigenvalues), np.repeat(stiff.CANTILEVER[:2], [16, 2]), rtol=1e-5)


def test_the_estimate_sees_a_close_neighbour_of_a_softly_mounted_rotor():
    K, M = stiff.beam(200)[0], sp.diags(np.tile([stiff.RHO_A / 200, 0], 201))
    mount = 3e-12 * K[0, 0]
    P = stiff.spinning(K + stiff.springs(402, mount, 0, 400), M, 40 * np.sqrt(2 * mount / stiff.RHO_A))
    result = sl.solve(P, nev=2)
    assert true_errors(P, result)[0] <= 3 * result.error_estimates[0]
