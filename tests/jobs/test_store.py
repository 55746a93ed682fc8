"""A folder has one owner, a resume compares all that decides the answer, and a full disk loses nothing."""

import errno
import os
import shutil
from contextlib import contextmanager
from functools import partial

import numpy as np
import pytest
import scipy.sparse as sp

import slepc_structlin as sl
from tests import truth
from tests.cli.command import structlin, write_coefficients

N = 24
K, ONE, ZERO = 3e3 * truth.tridiagonal(N, -1, 2, -1), sp.identity(N, format="csr"), sp.csr_array((N, N))
SQUARES = 12e3 * np.sin(np.arange(1, N + 1) * np.pi / (2 * N + 2)) ** 2
POINTS = np.linspace(0, 2, 11)
BAND = sl.Interval(0, 60j)


def family(w=lambda p: p, B=ONE):
    """K + w(p)·B + λ²·I. For B = I, λ = ±i·sqrt(SQUARES + w(p))."""
    return sl.Family([(0, K, 1), (0, B, w), (2, ONE, 1)])


def function(w=lambda p: p, B=ONE):
    return lambda p: [K + w(p) * B, ZERO, ONE]


def track(out, problem=None, points=POINTS, **settings):
    return sl.track(problem or family(), points, out=out, **{"nev": 2} | settings)


def sweep(out, stiffness=K, targets=(7j, 20j, 34j), **settings):
    return sl.sweep([stiffness, ZERO, ONE], targets, nev=1, out=out, certify=False, **settings)


def region(out, stiffness=K, band=BAND, **settings):
    return sl.solve_region([stiffness, ZERO, ONE], band, out=out, **{"method": "krylov"} | settings)


def assert_lowest(result, count=None):
    exact = np.sqrt(SQUARES[0] + POINTS[:count])
    np.testing.assert_allclose(np.sort(result.eigenvalues.imag), np.column_stack([-exact, exact]), rtol=1e-10)


class Killed(BaseException):
    pass


def killed_track(out, at, **settings):
    def progress(message):
        if message.startswith(f"point {at} "):
            raise Killed

    with pytest.raises(Killed):
        track(out, progress=progress, **settings)


@contextmanager
def unchanged(comm, folder):
    """The block leaves every file as it is."""

    def contents():
        comm.Barrier()
        files = {path: path.read_bytes() for path in folder.rglob("*") if path.is_file() and path.name != ".lock"}
        comm.Barrier()
        return files

    before = contents()
    yield
    assert contents() == before


@contextmanager
def full_disk(comm, is_full):
    """Writes fail on rank 0 to the files whose path ``is_full`` accepts."""

    def pwrite(descriptor, *arguments, pwrite=os.pwrite):
        opened = os.fstat(descriptor)
        if comm.rank == 0 and any(os.path.samestat(opened, path.stat()) for path in is_full()):
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
        return pwrite(descriptor, *arguments)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(os, "pwrite", pwrite)
        yield


@pytest.fixture
def small_discs(monkeypatch):
    from slepc_structlin.covering import cover, placement

    for module in (cover, placement):
        monkeypatch.setattr(module, "PLANNED", 4)
        monkeypatch.setattr(module, "LIMIT", 6)


# --- What a resume compares


@pytest.mark.parametrize("make", [family, function])
@pytest.mark.parametrize(
    ("first", "second"),
    [
        ({}, {"w": lambda p: p + p * (2 - p)}),
        ({}, {"w": lambda p: p + (p == POINTS[7])}),
        ({}, {"w": lambda p: p + np.abs(p - POINTS).min()}),
        ({}, {"B": 2 * ONE}),
    ],
    ids=["between the ends", "at one point", "in the derivatives", "matrices"],
)
def test_a_track_refuses_another_problem(shared_path, comm, make, first, second):
    there_and_back = np.append(POINTS, POINTS[-2::-1]) if "B" in second else POINTS
    track(shared_path, make(**first), there_and_back)
    with unchanged(comm, shared_path), pytest.raises(sl.StorageError, match="another run .the matrices"):
        track(shared_path, make(**second), there_and_back)
    assert track(shared_path, make(**first), there_and_back).statistics["resumed"] == len(there_and_back)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"target": lambda p: 20j * p * (2 - p)}, "target differ at or beside p = 0.2"),
        ({"nev": 4}, "nev was 2 and is now 4"),
        ({"thorough": True}, "thorough was"),
        ({"seed": 1}, "seed was"),
        ({"drop_decoupled": True}, "drop_decoupled was"),
        ({"options": {"st_ksp_type": "gmres"}}, "-st_ksp_type was not set"),
    ],
)
def test_a_track_refuses_other_settings(shared_path, comm, change, message):
    track(shared_path)
    with unchanged(comm, shared_path), pytest.raises(sl.StorageError, match=message):
        track(shared_path, **change)


@pytest.mark.parametrize(
    ("job", "change", "message"),
    [
        (sweep, {"targets": [7j, 27j, 34j]}, "targets differ"),
        (region, {"band": sl.Interval(0, 61j)}, "region was"),
        *((job, {"stiffness": K + sp.diags(np.eye(N)[N // 2])}, "entries of P0 differ") for job in (sweep, region)),
        *((job, {"thorough": True}, "thorough was") for job in (sweep, region)),
    ],
)
def test_sweeps_and_regions_refuse_another_question(shared_path, comm, job, change, message):
    job(shared_path)
    with unchanged(comm, shared_path), pytest.raises(sl.StorageError, match=message):
        job(shared_path, **change)


@pytest.mark.parametrize("job", ["sweep", "region", "family", "function"])
def test_a_job_with_dropped_rows_goes_on_with_other_groups(shared_path, comm, small_discs, job):
    stiffness, mass = sp.block_diag([[[1.0]], K], format="csr"), sp.identity(N + 1, format="csr")
    P, shift = [stiffness, 0 * mass, mass], sp.block_diag([[[0.0]], ONE], format="csr")
    run = {
        "sweep": partial(sl.sweep, P, [7j, 20j, -7j], nev=1, left=True),
        "region": partial(sl.solve_region, P, BAND, method="krylov", left=True),
        "family": partial(sl.track, sl.Family([(0, stiffness, 1), (0, shift, lambda p: p), (2, mass, 1)]), POINTS),
        "function": partial(sl.track, lambda p: [stiffness + p * shift, *P[1:]], POINTS),
    }[job]
    first, again = (run(out=shared_path, drop_decoupled=True, groups=groups) for groups in (comm.size, 1))
    np.testing.assert_array_equal(again.eigenvalues, first.eigenvalues)
    assert abs(first.eigenvalues).min() == pytest.approx(np.sqrt(SQUARES[0]), rel=1e-10)
    for result in (first, again, sl.load_result(shared_path)) if job in ("sweep", "region") else ():
        for X in map(truth.whole, (result.eigenvectors, result.left_eigenvectors)):
            assert not X[0].any() and truth.backward_errors(P, result.eigenvalues, X).max() < 1e-10


def test_a_function_is_not_called_more_often_for_being_stored(shared_path):
    calls = []
    for out in (None, shared_path):
        calls.append([])
        track(out, function(lambda p: calls[-1].append(p) or p), check_every=1)
    assert calls[0] == calls[1]


@pytest.mark.parametrize("is_finished", [True, False])
def test_a_resumed_track_has_the_stricter_checks_and_keeps_them(shared_path, is_finished):
    if is_finished:
        assert not track(shared_path, check_every=4).checked.all()
    else:
        killed_track(shared_path, 10, check_every=4)
    strict = track(shared_path, check_every=1)
    again = track(shared_path, check_every=4)
    assert again.statistics["resumed"] == len(POINTS)
    for result in (strict, again, sl.load_result(shared_path)):
        assert result.checked.all()
        assert_lowest(result)


def test_the_same_call_keeps_the_events(shared_path):
    first = track(shared_path)
    (event,) = first.critical_speeds(5)
    assert 25 * event.parameter**2 == pytest.approx(SQUARES[0] + event.parameter, rel=1e-9)
    first.save(shared_path)
    again = track(shared_path)
    assert again.events == sl.load_result(shared_path).events == {"order 5": (event,)}
    again.critical_speeds(6), again.save(shared_path), first.save(shared_path)
    assert sl.load_result(shared_path).events.keys() == {"order 5", "order 6"}


# --- Whose a folder is

WRITERS = {
    "result": lambda out: sl.solve([K, ZERO, ONE], nev=2).save(out),
    "saved sweep": lambda out: sweep(None).save(out),
    "saved track": lambda out: track(None, points=POINTS[:2]).save(out),
    "sweep": sweep,
    "region": lambda out: region(out, method="auto"),
    "track": lambda out: track(out, points=POINTS[:3]),
    "killed track": lambda out: killed_track(out, 3, points=POINTS[:3]),
}


@pytest.mark.once
@pytest.mark.parametrize("owner", WRITERS)
def test_a_folder_takes_no_other_kind(shared_path, comm, owner):
    WRITERS[owner](shared_path)
    alike = next((kind for kind in ({"result", "saved sweep"}, {"track", "killed track"}) if owner in kind), {owner})
    for name in sorted(WRITERS.keys() - alike - {"killed track"}):
        with unchanged(comm, shared_path), pytest.raises(sl.StorageError, match="belongs to"):
            WRITERS[name](shared_path)


@pytest.mark.parametrize(
    ("writer", "files"),
    [
        ("track", ["runs/notes.txt", "branches.csv"]),
        ("track", ["runs/000000.json", "branches.csv"]),
        ("track", ["sweep.json"]),
        ("saved track", ["track.json"]),
        ("result", ["result.json"]),
        ("sweep", ["targets/notes.txt", "eigenvalues.csv"]),
        ("region", ["targets.csv"]),
    ],
)
@pytest.mark.parametrize("text", ["{}", "mine"])
def test_the_users_files_are_not_overwritten(shared_path, comm, writer, files, text):
    for name in files if comm.rank == 0 else []:
        (shared_path / name).parent.mkdir(exist_ok=True)
        (shared_path / name).write_text(text)
    with unchanged(comm, shared_path), pytest.raises(sl.StorageError, match="choose another folder|cannot read"):
        WRITERS[writer](shared_path)


def test_nor_is_a_table_that_the_user_has_put_beside_an_unfinished_job(shared_path, comm):
    killed_track(shared_path, 3)
    if comm.rank == 0:
        (shared_path / "branches.csv").write_text("mine")
    with unchanged(comm, shared_path), pytest.raises(sl.StorageError, match="branches.csv, which would be lost"):
        track(shared_path)


def test_files_that_a_job_does_not_write_are_no_obstacle(shared_path, comm):
    if comm.rank == 0:
        (shared_path / "runs").mkdir()
        (shared_path / "runs" / "1.json").write_text("{}")
    assert sweep(shared_path).complete and sl.load_result(shared_path).complete


def test_a_job_that_has_stored_nothing_leaves_its_folder_free(shared_path):
    killed_track(shared_path, 1)
    assert sweep(shared_path).complete and sl.load_result(shared_path).complete


# --- Appending


@pytest.mark.once
@pytest.mark.parametrize("kind", ["track", "sweep"])
def test_the_bytes_written_and_read_grow_linearly(shared_path, comm, monkeypatch, kind):
    counts, pwrite, read_bytes = [], os.pwrite, type(shared_path).read_bytes

    def counted(place, size):
        counts[-1][place] += size
        return size

    monkeypatch.setattr(os, "pwrite", lambda *arguments: counted(0, pwrite(*arguments)))
    monkeypatch.setattr(type(shared_path), "read_bytes", lambda p: (counted(1, p.stat().st_size), read_bytes(p))[1])
    for count in (10, 60):
        counts.append([0, 0])
        if kind == "track":
            assert track(shared_path / str(count), points=np.linspace(0, 2, count), check_every=1).checked.all()
        else:
            assert sweep(shared_path / str(count), targets=[7j] * count).complete
    (written, read), (more_written, more_read) = (comm.allreduce(np.array(pair)) for pair in counts)
    assert 4 * written < more_written < 6.3 * written and more_read <= 6.3 * read


def test_a_line_that_a_kill_cut_short_is_passed_over(shared_path, comm):
    killed_track(shared_path, 6, check_every=1)
    if comm.rank == 0:
        (path,) = (shared_path / "runs").iterdir()
        path.write_bytes(path.read_bytes()[:-40])
    with pytest.warns(sl.StructlinWarning, match="first 4 of the 11"):
        assert_lowest(sl.load_result(shared_path), 4)
    result = track(shared_path, check_every=1, groups=comm.size)
    assert result.statistics["resumed"] == 4 and result.branches.max() == 1
    assert_lowest(result)


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda lines: [lines[0].replace(b'"n": 24', b'"n": 25'), *lines[1:]], "checksum"),
        (lambda lines: [lines[0], *lines[2:]], "a line is missing"),
    ],
)
def test_a_damaged_run_is_named_and_can_be_deleted(shared_path, comm, damage, message):
    killed_track(shared_path, 6, check_every=1)
    path = shared_path / "runs" / "000000.jsonl"
    if comm.rank == 0:
        path.write_bytes(b"".join(damage(path.read_bytes().splitlines(keepends=True))))
    with pytest.raises(sl.StorageError, match=f"000000.jsonl.*{message}"):
        track(shared_path)
    if comm.rank == 0:
        path.unlink()
    assert_lowest(track(shared_path))


def test_discs_after_a_deleted_one_do_not_follow_its_replacement(shared_path, comm, small_discs):
    whole = region(shared_path)
    assert whole.statistics["discs"] >= 3
    if comm.rank == 0:
        shutil.rmtree(shared_path / "targets" / "0001")
    with pytest.raises(sl.ConvergenceError) as caught:
        region(shared_path, max_count=len(np.load(shared_path / "targets/0000/eigenvectors.npy").T))
    assert caught.value.result.statistics["discs"] == 2
    again = region(shared_path)
    assert again.statistics["stored_discs"] == 2
    np.testing.assert_allclose(again.eigenvalues, whole.eigenvalues, rtol=1e-10)


# --- A full disk


@pytest.mark.parametrize("where", ["first disc", "last disc", "whole"])
def test_a_full_disk_leaves_the_region_with_its_result(shared_path, comm, small_discs, where):
    exact, last = 1j * np.sqrt(SQUARES[SQUARES < 3600]), region(None, groups=comm.size).statistics["discs"] - 1
    pattern = {"first disc": "targets/0000/.*", "last disc": f"targets/{last:04d}/.*", "whole": ".result.json*"}[where]
    with (
        full_disk(comm, lambda: shared_path.glob(pattern)),
        pytest.raises(sl.StorageError, match="make room") as caught,
    ):
        region(shared_path, groups=comm.size)
    result = caught.value.result
    assert bool(result.completeness.unchecked) == (len(result) < len(exact)) == (where == "first disc")
    assert len(result) and np.abs(result.eigenvalues[:, None] - exact).min(axis=1).max() < 1e-9
    np.testing.assert_allclose(region(shared_path).eigenvalues, exact, rtol=1e-10)


@pytest.mark.parametrize(("pattern", "count"), [("runs/*", 1), (".track.json*", 11)])
def test_a_full_disk_leaves_the_track_with_its_result(shared_path, comm, pattern, count):
    with (
        full_disk(comm, lambda: shared_path.glob(pattern)),
        pytest.raises(sl.StorageError, match="make room") as caught,
    ):
        track(shared_path)
    assert_lowest(caught.value.result, count)
    assert_lowest(track(shared_path))


def test_the_command_prints_a_track_whose_events_cannot_be_stored(capsys, shared_path, comm):
    stiffness, mass = write_coefficients(shared_path, [K, ONE])
    out, words = shared_path / "out", ["campbell", "--K", stiffness, "--M", mass, "--speeds", "0:8:3", "--nev", 2]
    with full_disk(comm, lambda: out.glob(".track.json*") if (out / "track.json").exists() else []):
        run = structlin(capsys, *words, "--out", out)
    assert run.code == 2 and "make room" in run.err and f"{np.sqrt(SQUARES[0]):.9g}" in run.out


def test_show_tells_truly_what_a_partial_sweep_holds(capsys, shared_path, comm):
    job, saved = shared_path / "job", shared_path / "saved"
    with full_disk(comm, lambda: job.glob("targets/0001/.*")), pytest.raises(sl.StorageError) as caught:
        sweep(job)
    caught.value.result.save(saved)
    for path, line in [
        (saved, "holds a saved result"),
        (job, "1 of 3 targets"),
        (job / "sweep.json", "1 of 3 targets"),
    ]:
        run = structlin(capsys, "show", path)
        assert run.code == 0 and line in run.out and "nothing is stored" not in run.out


@pytest.mark.parametrize("job", [track, sweep, region])
def test_a_callback_that_raises_in_one_group_ends_them_all(comm, job):
    def progress(message):
        if comm.rank == comm.size - 1:
            raise SystemExit(message)

    with pytest.raises(SystemExit):
        job(None, groups=comm.size, progress=progress)


@pytest.mark.parametrize("is_split", [False, True])
def test_nor_does_an_exception_that_cannot_be_pickled_leave_a_rank_waiting(comm, is_split):
    class Local(Exception):
        pass

    def progress(message):
        if comm.rank == 0:
            raise Local("enough")

    with pytest.raises((Local, sl.StructlinError), match="enough"):
        sweep(None, groups=comm.size if is_split else 1, progress=progress)


@pytest.mark.parametrize("name", ["labels.npy", "left_eigenvectors.petsc"])
@pytest.mark.parametrize("writer", ["save", "sweep", "region", "unfinished"])
def test_a_file_that_the_user_adds_to_a_folder_is_not_lost(shared_path, comm, writer, name):
    P = [np.diag(np.arange(1.0, 9)), np.zeros((8, 8)), np.eye(8)]

    def write():
        if writer == "save":
            sl.solve(P, target=2j, nev=2).save(shared_path)
        elif writer == "region":
            sl.solve_region(P, sl.Interval(0, 2j), out=shared_path)
        else:
            sl.sweep(P, [2j], nev=2, out=shared_path)

    write()
    write()
    if comm.rank == 0:
        for path in shared_path.glob("*.*") if writer == "unfinished" else ():
            if path.name != "sweep.json":
                path.unlink()
        (shared_path / name).write_text("mine")
    comm.Barrier()
    with pytest.raises(sl.StorageError, match=f"already holds {name}"):
        write()
    assert (shared_path / name).read_text() == "mine"
