"""The block size and the near-null space, from the user to the polynomial that is solved."""

import numpy as np
import pytest
import scipy.linalg
import scipy.sparse as sp
from mpi4py import MPI
from petsc4py import PETSc

from slepc_structlin import Disc, Family, InputError, gallery, solve, solve_region, sweep, track
from slepc_structlin.parallel.layout import Layout
from slepc_structlin.parallel.matrix import create_aij
from slepc_structlin.problem.detection import structured
from slepc_structlin.problem.differences import Span
from slepc_structlin.problem.intake import LABELS, as_polynomial, with_coordinates
from slepc_structlin.problem.sources import Demands, source_of

COMM = MPI.COMM_WORLD
NODES = 7  # odd, so that two ranks share a node


def places(dimension):
    return 1e3 + np.random.default_rng(dimension).random((NODES, dimension))


def truss(points):
    """The stiffness of bars between all nodes. Its null space is the rigid motions."""
    unit = np.eye(len(points))
    B = np.array([np.kron(unit[i] - unit[j], p - q) for i, p in enumerate(points) for j, q in enumerate(points[:i])])
    return B.T @ B


def frame(points):
    """The same for rigid links between nodes that also turn: each holds u_j − u_i − θ_i × r and θ_j − θ_i."""
    points, unit, links = np.pad(points, ((0, 0), (0, 3 - points.shape[1]))), np.eye(len(points)), []
    for j in range(1, len(points)):
        arm = np.eye(6)
        arm[:3, 3:] = np.cross(np.eye(3), points[j] - points[0]).T
        links.append(np.kron(unit[j], np.eye(6)) - np.kron(unit[0], arm))
    return np.vstack(links).T @ np.vstack(links)


def plane_frame(points):
    rows = np.flatnonzero(np.tile([1, 1, 0, 0, 0, 1], len(points)))
    return frame(points)[np.ix_(rows, rows)]


def fields(count):
    return lambda points: np.kron(len(points) * np.eye(len(points)) - 1, np.eye(count))


def whole(P):
    return np.concatenate(P.comm.allgather(P.motions.vectors))


def assert_spans_null_space(P, block_size, K=None):
    null, vectors = scipy.linalg.null_space(P.to_dense()[0] if K is None else K, 1e-11), whole(P)
    assert (P.motions.block_size, vectors.shape, vectors.dtype) == (block_size, null.shape, float)
    assert scipy.linalg.subspace_angles(null, vectors).max() < 1e-7


def pencil(K):
    return [K, np.eye(len(K))]


def as_aij(K, layout):
    return create_aij(sp.csr_array(K[layout.start : layout.stop]), layout)


def labelled(K, labels):
    layout = Layout.even(len(K), COMM)
    mat = as_aij(K, layout)
    mat.setAttr(LABELS, labels[layout.start : layout.stop])
    P = as_polynomial([mat, np.eye(len(K))])
    mat.destroy()
    return P


@pytest.mark.parametrize(
    ("model", "dimension"),
    [(truss, 1), (truss, 2), (truss, 3), (frame, 3), (plane_frame, 2), (fields(1), 3), (fields(4), 2)],
)
def test_coordinates_give_the_null_space(model, dimension):
    points = places(dimension)
    K = model(points)
    for given in (points, np.array_split(points, COMM.size)[COMM.rank], points if COMM.rank == 0 else []):
        P = with_coordinates(as_polynomial(pencil(K)), given)
        assert_spans_null_space(P, len(K) // NODES)
        assert abs(whole(P)).max() <= 1  # centred


def test_nodes_on_a_line_have_no_rotation_about_it():
    P = with_coordinates(as_polynomial(pencil(np.eye(3 * NODES))), np.outer(np.arange(NODES), [0.1, 0.2, 0.7]))
    assert whole(P).shape[1] == np.linalg.matrix_rank(whole(P)) == 5


def test_labels_serve_nodes_with_different_rows_in_any_order():
    points, numbers, rng = places(3), 10 * np.arange(NODES, 0, -1), np.random.default_rng(0)
    labels = np.column_stack([np.repeat(numbers, 6), np.tile(np.arange(1, 7), NODES)])
    table, K = np.column_stack([numbers, points]), frame(points)
    assert_spans_null_space(with_coordinates(labelled(K, labels), table), 6)
    # The last two nodes lose their rotations, by condensation.
    gone = np.flatnonzero((labels[:, 0] <= 20) & (labels[:, 1] > 3))
    rows = rng.permutation(np.setdiff1d(np.arange(len(K)), gone))
    K = (K - K[:, gone] @ np.linalg.solve(K[np.ix_(gone, gone)], K[gone]))[np.ix_(rows, rows)]
    P = labelled(K, labels[rows])
    assert abs(K @ whole(P)[:, :3]).max() < 1e-12 and whole(P)[:, :3].sum() == 3 * NODES
    for given in (table[::-1], table[COMM.rank :: COMM.size], np.vstack([table, table[0], [999, 0, 0, 0]])):
        assert_spans_null_space(with_coordinates(P, given), 1)
    for given, cause in [
        (points, "a node's number"),
        (table[1:], "lacks node 70"),
        (np.vstack([table, [30, 0, 0, 0]]), "node 30 in two places"),
    ]:
        with pytest.raises(InputError, match=cause):
            with_coordinates(P, given)


def test_a_petsc_matrix_brings_its_own():
    K, layout = truss(places(2)), Layout(COMM, 2 * Layout.even(NODES, COMM).offsets)
    plain, mat = as_aij(K, Layout.even(len(K), COMM)), PETSc.Mat().createAIJ([layout.sizes] * 2, bsize=2, nnz=len(K))
    mat.setValues(layout.rows, range(len(K)), K[layout.start : layout.stop])
    mat.assemble()
    assert as_polynomial([plain, plain]).motions is None
    assert as_polynomial([plain, mat]).motions == (2, None)
    vecs, phase = [mat.createVecRight() for _ in range(3)], 1j if PETSc.ScalarType is np.complex128 else 1
    for vec, column in zip(vecs, scipy.linalg.null_space(K, 1e-11).T, strict=True):
        vec.array[:] = phase * column[layout.start : layout.stop]
    spaces = PETSc.NullSpace().create(vectors=vecs), PETSc.NullSpace().create(constant=True)
    mat.setNearNullSpace(spaces[0])
    assert_spans_null_space(as_polynomial([plain, mat]), 2)  # in another layout
    assert_spans_null_space(as_polynomial(Family([(0, mat, 1), (1, plain, abs)])(2.0)), 2)
    plain.setNearNullSpace(spaces[1])
    assert (whole(as_polynomial([plain, mat])) == np.ones((len(K), 1))).all()
    for made in (plain, mat, *spaces, *vecs):
        made.destroy()


def test_they_follow_units_copies_and_projection():
    points = places(3)
    K = truss(points)
    K[0, 1] *= 1 + 1e-15
    problem = structured(with_coordinates(as_polynomial([K, 0 * K, np.eye(len(K))]), points))
    assert problem.exact is not problem.given
    assert_spans_null_space(problem.exact, 3)
    assert_spans_null_space(problem.given.copy_on(MPI.COMM_SELF), 3)
    D = np.diag(10 ** (np.arange(len(K)) / 2))
    balanced = structured(with_coordinates(as_polynomial([D @ truss(points), D]), points), "general").balanced
    assert np.ptp(np.concatenate(COMM.allgather(balanced.given.units.columns))) > 0
    assert_spans_null_space(balanced.given, 3)


@pytest.mark.parametrize(("held", "block_size"), [([9, 10, 11], 3), ([9, 10], 1), ([11, 12, 13, 14], 1)])
def test_dropped_rows_leave_blocks_only_if_they_are_whole_nodes(held, block_size):
    K = truss(places(3))
    K[held], K[:, held] = 0, 0
    K[held, held] = 1
    P = with_coordinates(as_polynomial(pencil(K)), places(3))
    reduced = structured(P, drop_decoupled=True).given
    assert reduced.motions.block_size == block_size
    assert (whole(reduced) == np.delete(whole(P), held, axis=0)).all()


def test_every_point_of_a_track_has_them_in_every_group():
    points = places(2)
    K, mine = truss(points), np.array_split(points, COMM.size)[COMM.rank]
    for family in (Family([(0, K, lambda p: p), (1, np.eye(len(K)), 1)]), lambda p: pencil(p * K)):
        source = source_of(family, None, Demands(Span(0, 0, 0)), mine)
        for copy in (source, source.copy_on(MPI.COMM_SELF)):
            for parameter in (1.0, 2.0):
                assert_spans_null_space(copy.at(parameter).given, 2)


@pytest.mark.parametrize(
    ("build", "block_size"),
    [
        (lambda: gallery.solid(80, speed=0, clamped=False), 3),
        (lambda: gallery.bar(45, frequency=0), 3),
        (lambda: gallery.room(40), 1),
        (lambda: gallery.shaft(20, bearing_stiffness=0), 4),
    ],
)
def test_the_gallery_has_them(build, block_size):
    with build() as model:
        assert_spans_null_space(as_polynomial(model), block_size)
        if block_size > 1:
            assert_spans_null_space(model.family()(0.0), block_size)


@pytest.mark.parametrize(
    ("given", "cause"),
    [
        (np.zeros((4, 3)), "4 nodes for 6 unknowns"),
        (np.zeros((2, 4)), "4 columns"),
        (np.zeros((2, 3, 1)), "shape"),
        ([[0, 1], [2]], "differ in length"),
        ([[0, 1], [2, np.nan]], "row 1 .* finite"),
        ([1j, 2], "real numbers"),
        ("nodes.csv", "real numbers"),
        ([], "empty"),
    ],
)
def test_bad_coordinates_are_refused_by_every_call(given, cause):
    P = pencil(np.diag(np.arange(1.0, 7)))
    for call, *more in [(solve, P), (sweep, P, [0]), (solve_region, P, Disc(0, 1)), (track, lambda p: P, [0, 1])]:
        with pytest.raises(InputError, match=cause):
            call(*more, coordinates=given)


@pytest.mark.skipif(COMM.size == 1, reason="needs ranks that disagree")
@pytest.mark.parametrize(("other", "cause"), [(None, "whether there are"), ([[1, 2]], "fewer"), ([np.inf], "finite")])
def test_one_ranks_bad_coordinates_are_refused_on_all(other, cause):
    with pytest.raises(InputError, match=cause):
        solve(pencil(np.eye(6)), coordinates=other if COMM.rank else [[1, 2, 3]])


def test_a_stored_job_goes_on_with_or_without_them(tmp_path):
    P, folder = pencil(np.diag(np.arange(1.0, 7))), COMM.bcast(tmp_path)
    sweep(P, [0], nev=2, out=folder)
    assert sweep(P, [0], nev=2, out=folder, coordinates=np.eye(2)).outcomes[0].resumed
