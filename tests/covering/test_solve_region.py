"""`solve_region` against closed forms, QZ and MUMPS's inertia."""

import numpy as np
import pytest
import scipy.sparse as sp

import slepc_structlin as sl
from slepc_structlin import Annulus, Disc, Interval, Rectangle, gallery
from slepc_structlin.covering import patch
from slepc_structlin.jobs import discs
from slepc_structlin.parallel.bindings import PETSc, SLEPc
from slepc_structlin.parallel.matrix import destroying

from .. import truth

pytestmark = pytest.mark.usefixtures("small_discs")


def within(region, values):
    return values[region.depth(values) >= -1e-9 * abs(values)]


def oscillators(frequencies, damping=0.0):
    unit = sp.identity(len(frequencies), format="csr")
    return [sp.diags(np.square(frequencies), format="csr"), damping * unit, unit]


def assert_whole(result, P, reference, rtol=1e-9):
    """The reference eigenvalues, with true and independent vectors, and with partners that are exact images."""
    values, X = result.eigenvalues, truth.whole(result.eigenvectors)
    assert truth.set_distance(values, reference, floor=1e-3) < rtol
    errors = truth.backward_errors(P, values, X)
    assert errors.max() <= 1e-10
    np.testing.assert_allclose(result.backward_errors, errors, rtol=0.1, atol=1e-15)
    assert np.linalg.svd(np.vstack([X, X * values / abs(values).max()]), compute_uv=False)[-1] > 1e-4
    assert np.isin(result.mirrors[result.region.depth(result.mirrors) > 1e-6], values).all()
    assert result.completeness.region == result.region and not result.completeness.unchecked


@pytest.mark.parametrize(("n", "top", "method"), [(49, 12j, "dense"), (169, 19j, "krylov")])
def test_all_modes_of_a_gyroscopic_membrane_up_to_a_frequency(n, top, method):
    region = Interval(0, top)
    with gallery.membrane(n) as problem:
        result, exact = sl.solve_region(problem, region), within(region, problem.exact_eigenvalues(0, None))
        assert_whole(result, [truth.whole_matrix(mat) for mat in problem], exact, 1e-12)
    assert (np.diff(result.eigenvalues.imag) >= 0).all() and not result.eigenvalues.real.any()
    assert result.statistics["method"] == method and result.completeness.risk == (1e-6 if method == "krylov" else 0)
    assert not result.on_border.any() and result.certify().backward_error < 1e-10


@pytest.mark.parametrize(
    ("name", "is_complex", "region", "left"),
    [
        ("T-even", False, Disc(0.1, 1.1), False),
        ("T-palindromic", False, Annulus(0.7, 1.6), True),
        pytest.param("H-odd", True, Rectangle(-0.9 - 0.5j, 0.9 + 0.8j), False, marks=pytest.mark.complex_build),
    ],
)
def test_a_spectrum_that_fills_the_plane_agrees_with_qz(name, is_complex, region, left):
    P = truth.random_polynomial(name, 2, 24, is_complex)
    result = sl.solve_region(P, region, method="krylov", left=left)
    assert_whole(result, P, within(region, truth.spectrum(P)))
    assert result.statistics["discs"] > 1
    if left:
        Y = truth.whole(result.left_eigenvectors)
        assert truth.backward_errors(np.swapaxes(P, 1, 2), result.eigenvalues, Y.conj()).max() <= 1e-10


@pytest.mark.once
def test_a_mirrored_part_is_not_solved_again():
    P, half = oscillators(np.arange(1.0, 161)), Interval(0, 30.5j)
    one_side, both = (sl.solve_region(P, region) for region in (half, Interval(-half.b, half.b)))
    assert truth.set_distance(both.eigenvalues, 1j * np.delete(np.arange(-30, 31), 30)) < 1e-13
    assert np.array_equal(both.eigenvalues, -both.eigenvalues[::-1])
    assert both.statistics["discs"] <= one_side.statistics["discs"] + 1


@pytest.mark.once
def test_the_damped_modes_of_a_cube_come_with_all_their_copies():
    T, unit, region = truth.tridiagonal(6, -1, 2, -1), sp.identity(216), Rectangle(-0.1, 1.9j)
    P, edge = [sp.kronsum(sp.kronsum(T, T), T), 0.1 * unit, unit], 2 - 2 * np.cos(np.arange(1, 7) * np.pi / 7)
    squares = np.add.outer(np.add.outer(edge, edge), edge).ravel()
    result = sl.solve_region(P, region)
    assert_whole(result, P, within(region, -0.05 + 1j * np.sqrt(squares - 0.0025)))
    assert np.unique(result.eigenvalues, return_counts=True)[1].max() == 6


@pytest.mark.parametrize("region", [Interval(0, 9000j), Disc(0, 1e-9)])
def test_the_rigid_motions_of_a_free_solid_are_exactly_zero(region, monkeypatch):
    monkeypatch.undo()  # twelve zeros need a disc of the usual size
    with gallery.solid(200, clamped=False, speed=0.0) as problem:
        result = sl.solve_region(problem, region)
    assert np.count_nonzero(result.eigenvalues == 0) == 12 and (abs(result.eigenvalues[12:]) > 1e3).all()
    assert 0 < result.error_estimates[:12].max() < 1 and result.on_border.any() == isinstance(region, Disc)


@pytest.mark.real_build
def test_the_count_of_a_solid_s_modes_is_that_of_the_inertia(monkeypatch):
    monkeypatch.undo()
    top = 9e4
    with gallery.solid(1500, speed=0.0, section=(0.2, 0.2)) as problem:
        result = sl.solve_region(problem, Interval(0, top * 1j))
        with destroying(problem[0].copy()) as A, destroying(PETSc.PC().create()) as pc:
            A.axpy(-(top**2), problem[2])
            pc.setOperators(A)
            pc.setType("cholesky")
            pc.setFactorSolverType("mumps")
            pc.setFactorSetUpSolverType()
            for control in (13, 24):  # both are needed for the inertia
                pc.getFactorMatrix().setMumpsIcntl(control, 1)
            pc.setUp()
            assert len(result) == pc.getFactorMatrix().getInertia()[0] > 56


@pytest.mark.parametrize(("cross_coupling", "count"), [(0.0, 0), (1e6, 1)])
def test_is_any_mode_unstable(cross_coupling, count):
    with gallery.shaft(160, bearing_damping=500.0, cross_coupling=cross_coupling) as problem:
        result = sl.solve_region(problem, Rectangle(0, "500+400Hz"), structure="general")
    assert len(result) == count and result.eigenvectors.shape == (len(result.rows), count)
    assert result.stability().verdict == ("unstable" if count else "stable")
    assert "No eigenvalue is missing in the rectangle" in str(result)


@pytest.mark.parametrize("method", ["dense", "krylov"])
def test_an_eigenvalue_on_the_border_is_included_and_marked(method):
    result = sl.solve_region(oscillators(np.arange(1.0, 41)), Disc(5j, 2), method=method)
    np.testing.assert_allclose(np.sort(result.eigenvalues.imag), [3, 4, 5, 6, 7])
    assert sorted(result.eigenvalues[result.on_border].imag.round()) == [3, 7]
    assert "on the border within their error: 3, 4" in str(result)


def test_an_interval_says_that_damped_modes_lie_beside_it():
    with pytest.warns(sl.StructlinWarning, match="4 eigenvalues lie beside .* rectangle"):
        assert len(sl.solve_region(oscillators(np.arange(1.0, 11), 0.1), Interval(0, 4.5j))) == 0


@pytest.mark.once
def test_a_cluster_is_taken_whole_or_else_named_and_the_rest_is_kept():
    simple, region = np.arange(1.0, 61), Interval(0.5j, 6.2j)
    result = sl.solve_region(oscillators(np.append(simple, [3.5] * 18)), region, method="krylov")
    assert len(result) == 24 and np.linalg.matrix_rank(truth.whole(result.eigenvectors)) == 24
    with pytest.raises(sl.ConvergenceError, match=r"more in the disc of radius 0\.00\d+ about 3\.5i .*crowd") as caught:
        sl.solve_region(oscillators(np.append(simple, [3.5] * 40)), region, method="krylov")
    np.testing.assert_allclose(caught.value.result.eigenvalues, 1j * simple[:6])
    assert "3.5i" in caught.value.result.completeness.unchecked


@pytest.mark.once
def test_too_many_eigenvalues_end_early_and_are_kept(monkeypatch):
    P, region = oscillators(np.arange(1.0, 401)), Interval(0, 400j)
    with pytest.raises(sl.ConvergenceError, match="max_count = 5") as caught:
        sl.solve_region(P, region, max_count=5)
    assert caught.value.result.statistics["discs"] == 1
    # Room for 100 vectors.
    monkeypatch.setattr(discs, "memory_per_rank", lambda comm: 100 * 2 * 16 * 400 / comm.size)
    with pytest.raises(sl.ConvergenceError, match=r"^\d\d eigenvalues were found .* memory holds .* 100") as caught:
        sl.solve_region(P, region)
    found = caught.value.result.eigenvalues.imag
    assert 20 < len(found) < 60 and abs(found - found.round()).max() < 1e-9


def slepc_region(kind, setter, *arguments):
    rg = SLEPc.RG().create()
    rg.setType(kind)
    getattr(rg, setter)(*arguments)
    return destroying(rg)


@pytest.mark.parametrize(
    "shape",
    [
        ("interval", "setIntervalEndpoints", -0.8, 0.5, -0.9, 0.9),
        ("ellipse", "setEllipseParameters", 0.2, 1.3, 0.5),
        ("ring", "setRingParameters", 0.1j, 1, 0.8, 0.8, 0.3, 0.9),
        ("polygon", "setPolygonVertices", [-1, 1 - 1j, 0.2, 1.5j]),
    ],
    ids=lambda shape: shape[0],
)
@pytest.mark.complex_build
def test_a_region_of_slepc_holds_what_slepc_says(shape, shared_path):
    P = truth.random_polynomial("T-symmetric", 2, 20)
    with slepc_region(*shape) as rg:
        result = sl.solve_region(P, rg, out=shared_path)
        inside = [z for z in truth.spectrum(P) if rg.checkInside([z])[0] >= 0]
    assert truth.set_distance(result.eigenvalues, inside) < 1e-10
    assert sl.load_result(shared_path).region == result.region


@pytest.mark.parametrize(
    ("region", "arguments", "message"),
    [
        (lambda: Interval(5j, 1j), {}, "reversed"),
        (lambda: Disc(0, -1), {}, "real number from 0"),
        (lambda: Interval(0, np.inf), {}, "not finite"),
        (lambda: Annulus(1, np.inf), {}, "not finite"),
        (lambda: Disc(np.inf, np.inf), {}, "not finite"),
        (lambda: (0, 5j), {}, "must be an Interval"),
        (lambda: Disc(0, 1), {"thorough": False}, "do without thorough"),
        (lambda: Disc(0, 1), {"method": "assembled"}, "use 'auto'"),
        (lambda: Disc(0, 1), {"groups": 99}, "number of ranks"),
        (lambda: Disc(0, 1), {"max_count": 0}, "max_count must be"),
    ],
)
def test_bad_input_is_refused(region, arguments, message):
    with pytest.raises(sl.InputError, match=message):
        sl.solve_region(oscillators([1.0, 2.0]), region(), **arguments)


def test_groups_of_ranks_and_a_run_that_goes_on_give_the_same_answer(comm, shared_path):
    frequencies, region = np.repeat(np.arange(1.0, 81), 2), Rectangle(-0.2, 14.5j)
    P = oscillators(frequencies, 0.1)
    with pytest.raises(sl.ConvergenceError, match="max_count") as caught:
        sl.solve_region(P, region, out=shared_path, max_count=5)
    with pytest.warns(sl.StructlinWarning, match="there may be more"):
        assert np.array_equal(sl.load_result(shared_path).eigenvalues, caught.value.result.eigenvalues)
    result = sl.solve_region(P, region, out=shared_path, groups=comm.size)
    assert_whole(result, P, -0.05 + 1j * np.sqrt(frequencies[:28] ** 2 - 0.0025))
    assert result.statistics["stored_discs"] == 1
    again = sl.solve_region(P, region, out=shared_path)
    assert again.statistics["solves"] == 0 and np.array_equal(again.eigenvectors, result.eigenvectors)
    assert sl.load_result(shared_path).structured_backward_error < 1e-10
    with pytest.raises(sl.InputError, match="region was Rectangle"):
        sl.solve_region(P, Disc(0, 3), out=shared_path)


def test_dropped_rows_and_a_projected_defect_keep_true_backward_errors(comm):
    P = truth.random_polynomial("T-even", 2, 20) + 1e-12 * np.random.default_rng(1).standard_normal((3, 20, 20))
    held = np.zeros((3, 21, 21))
    held[:, 1:, 1:], held[0, 0, 0], region = P, 1.0, Rectangle(-0.9 + 0.1j, 0.9 + 0.9j)
    settings = {"method": "krylov", "structure_tol": 1e-10, "drop_decoupled": True, "groups": comm.size}
    result, exact = sl.solve_region(held, region, **settings), within(region, truth.spectrum(P))
    assert_whole(result, held, exact)
    assert not truth.whole(result.eigenvectors)[0].any()
    assert (abs(result.eigenvalues[:, None] - exact).min(axis=1) <= 10 * result.error_estimates).all()


def test_a_region_far_larger_than_the_spectrum_ends_once_all_of_it_is_found():
    result = sl.solve_region(oscillators(np.arange(1.0, 7)), Interval(0, 1e12j), method="krylov")
    np.testing.assert_allclose(result.eigenvalues, 1j * np.arange(1, 7))
    assert result.statistics["discs"] <= 3


@pytest.mark.once
def test_no_disc_reaches_the_zeros_of_a_curl_curl_model_from_a_region_beside_them(monkeypatch):
    selections, solve = [], patch.find_eigenpairs
    monkeypatch.setattr(patch, "find_eigenpairs", lambda work: selections.append(work.selection) or solve(work))
    difference, unit, region = 8 * sp.diags([-1.0, 1.0], [0, -1], (8, 7)), sp.identity(8), Interval(0.001j, 7j)
    curl, mass = sp.hstack([sp.kron(unit, difference), -sp.kron(difference, unit)]), sp.identity(112)
    P, edge = [curl.T @ curl, 0 * mass, mass], 16 * np.sin(np.arange(8) * np.pi / 16)
    result = sl.solve_region(P, region, method="krylov")
    assert_whole(result, P, within(region, 1j * np.hypot(edge[:, None], edge).ravel()))
    assert selections and all(selection.radius < abs(selection.target) for selection in selections)


def test_a_check_that_stiffness_blurs_covers_nothing(monkeypatch):
    monkeypatch.setattr(patch, "is_too_stiff", lambda *facts: True)  # in a real model, that hangs on the rounding
    with pytest.raises(sl.ConvergenceError, match=r"^0 eigenvalues .* too stiff .* smaller penalties"):
        sl.solve_region(oscillators(np.sqrt(np.arange(2.0, 41))), Disc(0, 2.1), method="krylov")


def test_a_rectangle_left_of_the_axis_does_not_call_a_model_stable():
    P = oscillators([1.0, 2.0])
    P[1] = sp.diags([0.1, -0.1])
    verdicts = [sl.solve_region(P, Rectangle(-1, right + 3j)).stability().verdict for right in (0, 1)]
    assert verdicts == ["undecided", "unstable"]


def test_an_empty_real_interval_points_to_the_imaginary_axis():
    with pytest.warns(sl.StructlinWarning, match=r"write Interval\('0', '3i'\)"):
        assert len(sl.solve_region(oscillators([1.0, 2.0]), Interval(0, 3))) == 0
    assert len(sl.solve_region(oscillators([1.0, 2.0]), Interval("0", "3i"))) == 2
