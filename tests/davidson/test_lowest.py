"""The lowest modes by Davidson's method: with each preconditioner, through each driver, and as `auto` chooses."""

import os
import subprocess
import sys
import tracemalloc
from functools import cache
from pathlib import Path

import numpy as np
import pytest
import scipy.sparse as sp
import scipy.sparse.linalg as sla
from mpi4py import MPI

import slepc_structlin as sl
from slepc_structlin import gallery
from slepc_structlin.davidson import load
from slepc_structlin.linear import approximation, budget
from slepc_structlin.parallel import memory
from slepc_structlin.parallel.layout import Layout
from slepc_structlin.parallel.matrix import create_aij, destroying, local_rows
from slepc_structlin.pipeline import choice
from tests.parallel.test_mixed_rounding import INHERITED
from tests.truth import nearest

GAMG, CHOLESKY = {"st_pc_type": "gamg"}, {"st_pc_type": "cholesky"}


@cache
def block(n=900, **options):
    """The gallery's solid as SciPy matrices, which carry no near-null space."""
    with gallery.solid(n, comm=MPI.COMM_SELF, **options) as problem:
        return [local_rows(mat).real for mat in problem]


def lowest(P, count, shift=0.0):
    """By ARPACK on the inverted companion form, in units in which the first modes are near 1."""
    n, unit = P[0].shape[0], 1e3
    K, C, M = (sp.csc_array(A * unit**i) for i, A in enumerate(P))
    s, lu = shift / unit, sla.splu(sp.csc_matrix(K + shift / unit * C + (shift / unit) ** 2 * M))

    def inverted(z):
        x = -lu.solve(C @ z[:n] + M @ (z[n:] + s * z[:n]))
        return np.concatenate([x, s * x + z[:n]])

    operator = sla.LinearOperator((2 * n, 2 * n), inverted, dtype=K.dtype)
    return shift + unit / sla.eigs(operator, count, v0=np.ones(2 * n), ncv=3 * count, return_eigenvectors=False)


def assert_same(values, truth, rtol=1e-9):
    gaps = np.abs(np.asarray(values)[:, None] - truth)
    assert gaps.shape[0] == gaps.shape[1]
    assert max(gaps.min(axis=0).max(), gaps.min(axis=1).max()) <= rtol * np.abs(truth).max()


@pytest.fixture
def any_order(monkeypatch):
    monkeypatch.setattr(choice, "_LEAST_ORDER", 0)


@pytest.fixture
def dear_factors(monkeypatch, any_order):
    """A small model, for which the factors cost what they would for a large one."""
    monkeypatch.setattr(budget, "_LITTLE_FILL", 0)
    monkeypatch.setattr(budget, "_MEGABYTES_OF_BUFFERS", 0)
    monkeypatch.setattr(approximation, "_FLOPS_PER_COLUMN", 0.5)


@pytest.fixture
def no_room(monkeypatch, dear_factors):
    monkeypatch.setattr(budget, "_FOR_FACTORS", 1e-9)
    monkeypatch.setattr(budget, "LARGE", 0)


@pytest.mark.parametrize(
    "options", [GAMG, CHOLESKY, {"st_pc_type": "bjacobi", "st_ksp_type": "cg", "st_ksp_rtol": 0.1}]
)
def test_all_that_a_solve_gives(options):
    with gallery.solid(900) as problem:
        result = sl.solve(problem, nev=6, method="davidson", options=options)
    truth = nearest(lowest(block(), 10), 0, 6)
    assert_same(result.eigenvalues, truth, 1e-10)
    assert result.statistics["preconditioner"] == options["st_pc_type"]
    assert result.statistics["factorizations"] == (options is CHOLESKY)
    assert not result.eigenvalues.real.any() and set(result.mirrors) == set(result.eigenvalues)
    assert (result.backward_errors <= 1e-10).all() and (result.error_estimates <= 1e-10 * abs(result.eigenvalues)).all()
    assert result.completeness.risk == 1e-6 and result.completeness.region.radius > 0.999 * abs(truth).max()
    assert result.certify().backward_error < 1e-9 and result.recover().backward_error < 1e-8


@pytest.mark.parametrize("options", [GAMG, CHOLESKY])
@pytest.mark.parametrize(("model", "target"), [("membrane", 0), ("membrane", 9j), ("damped", 0), ("damped", 2.0)])
def test_the_estimates_cover_the_errors(model, target, options):
    with getattr(gallery, model)(900) as problem:
        result = sl.solve(problem, target=target, nev=6, tol=1e-7, method="davidson", options=options)
        truth = problem.exact_eigenvalues(target, 6)
    assert_same(result.eigenvalues, truth, 1e-7)
    errors = np.abs(result.eigenvalues[:, None] - truth).min(axis=1)
    assert (errors <= 10 * result.error_estimates + 1e-13 * abs(truth).max()).all()


@pytest.mark.parametrize("options", [GAMG, CHOLESKY])
def test_a_free_body_has_its_zeros_and_double_modes(options):
    shape = {"clamped": False, "speed": 0, "section": (0.2, 0.2)}
    with gallery.solid(900, **shape) as problem:
        result = sl.solve(problem, nev=16, method="davidson", options=options)
    assert np.count_nonzero(result.eigenvalues == 0) == 12
    assert_same(result.eigenvalues[12:], nearest(lowest(block(**shape), 20, 2000.0), 0, 16)[12:])


@pytest.mark.parametrize("options", [GAMG, CHOLESKY])
def test_without_structure_in_any_units_and_with_left_vectors(options):
    K, G, M = block()
    P = [K, G + 20 * M + 2e-6 * K, M]
    D = sp.diags(2.0 ** np.tile([0, 20, -10], K.shape[0] // 3))
    scaled = [D @ A @ D for A in P]
    result = sl.solve(scaled, nev=4, structure="general", left=True, method="davidson", options=options)
    assert_same(result.eigenvalues, nearest(lowest(P, 8), 0, 4))
    assert np.isfinite(result.condition_numbers).all() and result.statistics["factorizations"] == (options is CHOLESKY)


@pytest.mark.complex_build
@pytest.mark.parametrize("options", [GAMG, CHOLESKY])
def test_a_complex_stiffness(options):
    K, G, M = block()
    P = [K * (1 + 0.02j), G, M]
    assert_same(sl.solve(P, nev=4, method="davidson", options=options).eigenvalues, nearest(lowest(P, 8), 0, 4))


def test_penalties_hold_the_end():
    K, G, M = block(clamped=False)
    held = np.arange(K.shape[0]) < 60
    P = [K + 1e30 * sp.diags(1.0 * held), G, M]
    result = sl.solve(P, nev=4, method="davidson", options=GAMG)
    assert_same(result.eigenvalues, nearest(lowest([A[~held][:, ~held] for A in (K, G, M)], 8), 0, 4))


def test_cheap_factors_are_chosen_with_one_analysis(any_order):
    statistics = sl.solve(block()).statistics
    assert (statistics["method"], statistics["preconditioner"], statistics["factorizations"]) == (
        "davidson",
        "cholesky",
        1,
    )
    assert sl.solve(block(), target=9e4j, nev=2).statistics["method"] == "krylov"


def test_multigrid_is_chosen_where_factors_are_dear(dear_factors):
    with gallery.solid(2000) as problem:
        result = sl.solve(problem)
    assert (result.statistics["preconditioner"], result.statistics["factorizations"]) == ("gamg", 0)
    assert_same(result.eigenvalues, nearest(lowest(block(2000), 10), 0, 6))


def tied(n):
    """Multigrid fails on ties by penalties."""
    K, G, M = block(n)
    gaps = sp.csr_array(sp.eye(K.shape[0]) - sp.eye(K.shape[0], k=301))[np.arange(0, K.shape[0] - 301, 7)]
    return [K + 1e5 * K.max() * (gaps.T @ gaps), G, M]


def test_when_multigrid_stalls_it_goes_on_with_factors(dear_factors):
    phases = []
    result = sl.solve(tied(2000), nev=2, progress=phases.append)
    assert "setting up the preconditioner" in phases and result.statistics["preconditioner"] == "cholesky"
    assert_same(result.eigenvalues, nearest(lowest(tied(2000), 6), 0, 2), 1e-7)


def test_when_nothing_serves_it_says_so_early(no_room):
    phases = []
    with pytest.raises(
        sl.ConvergenceError, match=r"gains too little with 'gamg'.*factors would take .* GB.*more nodes"
    ):
        sl.solve(tied(2000), nev=2, progress=phases.append)
    assert len(phases) < 100
    with pytest.raises(sl.ConvergenceError, match=r"factors would take .* GB"):
        sl.solve(block(2000), method="krylov")


def test_a_low_frequency_of_a_model_too_large_to_factor(no_room):
    with gallery.solid(2000) as problem:
        result = sl.solve(problem, target="900 Hz", nev=2)
    assert result.statistics["preconditioner"] == "gamg"
    assert_same(result.eigenvalues, nearest(lowest(block(2000), 20), 1800j * np.pi, 2))


@pytest.mark.parametrize("band", [(0, "1500 Hz"), ("500 Hz", "1500 Hz"), (0, "10 Hz")])
def test_a_band_of_a_model_too_large_to_factor(no_room, band):
    region = sl.Interval(*band)
    with gallery.solid(2000) as problem:
        result = sl.solve_region(problem, region)
    truth = lowest(block(2000), 20)
    truth = np.sort(truth.imag[(truth.imag > abs(region.a)) & (truth.imag < abs(region.b))])
    assert result.statistics["factorizations"] == 0 and result.completeness.region == region
    np.testing.assert_allclose(result.eigenvalues, 1j * truth, rtol=1e-9)


def test_a_campbell_diagram_of_a_model_too_large_to_factor(no_room):
    with gallery.solid(2000) as problem:
        campbell = sl.track(problem.family(), [0, 100, 200, 300], nev=4)
    assert campbell.statistics["factorizations"] == 0 and campbell.checked.all()
    assert_same(campbell.eigenvalues[3], nearest(lowest(block(2000, speed=300), 8), 0, 4))


def test_what_it_cannot_do_is_refused():
    with pytest.raises(sl.InputError, match="near a low target"):
        sl.solve(block(), target=np.inf, method="davidson")
    with pytest.raises(sl.InputError, match="cannot set up the preconditioner"):
        sl.solve(block(), method="davidson", options={"st_pc_type": "no_such"})
    with pytest.raises(
        sl.ConvergenceError,
        match="reached max_it with 'jacobi', after 3 steps: choose a stronger -st_pc_type, raise max_it",
    ):
        sl.solve(block(), method="davidson", max_it=3, options={"st_pc_type": "jacobi"})
    with pytest.raises(sl.ConvergenceError, match="more than 20 eigenvalues lie below"):
        sl.solve_region(block(), sl.Disc(0, 2e5), method="davidson", max_count=20)


def test_a_preconditioner_that_fails_is_named():
    K, G, M = block()
    overflowing = {"st_ksp_type": "richardson", "st_ksp_richardson_scale": 1e300, "st_ksp_norm_type": "none"}
    with pytest.raises(sl.ConvergenceError, match="'none' gives no finite vector"):
        sl.solve([K, G, M], method="davidson", options={"st_pc_type": "none", "st_ksp_max_it": 3, **overflowing})
    P = [K - sp.diags(K.diagonal()), G, 0 * M]
    with pytest.raises(sl.StructlinError, match="preconditioner"):
        sl.solve(P, method="davidson", structure="general", options={"st_pc_type": "sor"})


def test_multigrid_that_would_not_fit_is_refused_at_once(no_room, monkeypatch):
    monkeypatch.setattr(approximation, "memory_per_rank", lambda comm, unused: 1e6)
    with pytest.raises(sl.ConvergenceError, match=r"even multigrid needs about .* GB"):
        sl.solve(block(2000))


@pytest.mark.once
@pytest.mark.serial
def test_the_collectives_of_a_step_do_not_grow_with_the_ranks():
    def on(ranks):
        command = ["mpiexec", "-n", str(ranks), sys.executable, "-m", "tests.davidson.many_ranks"]
        environment = {name: value for name, value in os.environ.items() if not INHERITED.match(name)}
        environment |= {"OMPI_MCA_mpi_yield_when_idle": "1", "MPIR_CVAR_ENABLE_HEAVY_YIELD": "1"}
        done = subprocess.run(command, cwd=Path(__file__).parents[2], env=environment, capture_output=True, timeout=200)
        assert done.returncode == 0, done.stderr
        return [float(word) for word in done.stdout.split()]

    (few, _, error), (many, longest, error_on_many) = on(2), on(8)
    assert 10 < many <= few and longest < 1 and max(error, error_on_many) < 1e-7


@pytest.mark.once
def test_a_rank_with_few_rows_holds_little(comm):
    """The last rank gets 20 rows, so all its NumPy arrays together must stay below the size of one real vector."""
    if comm.size == 1:
        pytest.skip("needs two ranks")
    with gallery.membrane(60_000) as problem:
        layout = Layout(comm, np.array([0, problem.n - 20, problem.n]))
        with destroying(create_aij(local_rows(problem[0], layout), layout)) as first:
            sl.solve(block(), nev=2, options=GAMG, method="davidson")  # imports are not what is measured
            tracemalloc.start()
            result = sl.solve([first, *problem[1:]], nev=2, tol=1e-6, thorough=False, options=GAMG)
            peak = tracemalloc.get_traced_memory()[1]
            tracemalloc.stop()
        assert_same(result.eigenvalues, problem.exact_eigenvalues(0, 2), 1e-6)
        assert comm.bcast(peak, root=1) < 8 * problem.n


def test_units_that_magnify_a_residual_need_no_factors():
    """A heavy point mass sets the balancing, but not the norms of the user's own backward error."""
    K, G, M = block()
    P = [K, 0 * G, M + 1e4 * sp.diags(1.0 * (np.arange(K.shape[0]) >= K.shape[0] - 3))]
    result = sl.solve(P, method="davidson", options=GAMG)
    assert result.statistics["factorizations"] == 0 and (result.backward_errors <= 1e-10).all()
    assert_same(result.eigenvalues, nearest(lowest(P, 10), 0, 6))


def test_multigrid_by_name_serves_a_target_in_hertz_and_its_track(any_order):
    with gallery.solid(900) as problem:
        result = sl.track(problem.family(), [0, 100], target="200 Hz", nev=2, options=GAMG)
    assert result.statistics["factorizations"] == 0
    assert_same(result.eigenvalues[1], nearest(lowest(block(), 10), 400j * np.pi, 2))


def test_memory_that_is_in_use_is_not_counted_on(monkeypatch):
    monkeypatch.setattr(memory.resource, "getrlimit", lambda _: (2**31, 2**31))
    before = memory.memory_per_rank(MPI.COMM_SELF, unused=True)
    ballast = np.empty(2**27)
    assert memory.memory_per_rank(MPI.COMM_SELF, unused=True) <= before - ballast.nbytes / 2


@pytest.mark.parametrize("region", [sl.Interval(0, "1500 Hz"), sl.Disc(0, 5000), sl.Rectangle(-50, 50 + 5000j)])
def test_a_stored_region_is_not_solved_again(shared_path, region):
    first, again = (sl.solve_region(block(), region, method="davidson", out=shared_path / "job") for _ in range(2))
    assert len(first) > 2 and np.array_equal(first.eigenvalues, again.eigenvalues)
    assert again.statistics["solves"] == again.statistics["factorizations"] == 0 < first.statistics["solves"]


def test_pairs_whose_check_has_failed_are_not_lost(monkeypatch):
    monkeypatch.setattr(load, "_MARGIN", 1e30)
    with pytest.raises(sl.ConvergenceError, match="eigenvalues may be missing, since the check gains too") as caught:
        sl.solve(block(), nev=2, method="davidson")
    assert caught.value.result.completeness is None
    assert_same(caught.value.result.eigenvalues, nearest(lowest(block(), 6), 0, 2))
