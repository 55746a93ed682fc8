"""One case of the speed benchmark: `speed_case.py NAME REPEATS JOB...` prints its figures as JSON."""

from __future__ import annotations

import ctypes
import json
import re
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from functools import partial
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
from scipy.optimize import linear_sum_assignment
from speed_cases import CASES, GROUP_OF, Case

import slepc_structlin as sl
from slepc_structlin.parallel.bindings import COMPLEX_BUILD, MPI, PETSC_ERRORS, PETSc, SLEPc
from slepc_structlin.parallel.layout import Layout
from slepc_structlin.parallel.matrix import destroying
from slepc_structlin.parallel.options import pushed_options
from slepc_structlin.problem.motions import Motions, attached_motions

TOL = 1e-10  # the default of `solve`
# An eigenvalue this near to the reference's is the same one. Distinct modes of the cases are much further apart.
SAME = 1e-6
# The same for the reference of a coarser mesh, which is stiffer.
SAME_MODE = 1e-2
# Rounding scatters a defective zero by its square root. Relative to the target, it stays below this.
SCATTER = 1e-4
# The reference has this many more eigenvalues, since a tie at the end may go either way.
SPARE = 6
# Multigrid that suits a model takes 10 to 30 steps of CG. With this many it has long lost to MUMPS.
CG_STEPS = 100
MULTIGRID = {"method": "davidson", "options": {"st_pc_type": "gamg"}}
REFERENCES = Path(__file__).parents[1] / "build" / "references"
EVENTS = {
    "factor": ["MatLUFactorSym", "MatLUFactorNum", "MatCholFctrSym", "MatCholFctrNum"],
    "solve": ["MatSolve", "MatMatSolve", "MatSolveTranspos"],
}
comm = MPI.COMM_WORLD
Pairs = tuple[np.ndarray, np.ndarray]  # the eigenvalues, and this rank's rows of the vectors
Answer = tuple[Pairs, dict[str, str]]  # and what the solver says: its "path", or a "fault"
Job = Callable[[], Answer]


def ours(problem: Any, case: Case, **options: Any) -> Answer:
    try:
        result = sl.solve(problem, target=case.target, nev=case.nev, structure=case.structure, **options)
    except sl.ConvergenceError as error:
        if error.result is None:
            raise
        result = error.result
    said = {"path": ", ".join(filter(None, map(result.statistics.get, ("method", "preconditioner"))))}
    if options.get("thorough", True) and (result.completeness is None or result.completeness.unchecked):
        said["fault"] = "the answer was not checked for completeness"
    return (result.eigenvalues, result.eigenvectors), said


def peer(problem: Any, case: Case, **options: Any) -> Answer:
    try:
        return script(problem, case, **options), {}
    except PETSC_ERRORS:
        if not options.get("cg"):
            raise
        return (np.empty(0), np.empty((0, 0))), {"fault": f"CG does not converge in {CG_STEPS} steps"}


@contextmanager
def block_size(problem: Any, size: int) -> Iterator[None]:
    """MUMPS orders nodes, and not rows, if a matrix has a block size."""
    sizes = [matrix.getBlockSize() for matrix in problem]
    for matrix in problem:
        matrix.setBlockSize(size)
    try:
        yield
    finally:
        for matrix, own in zip(problem, sizes, strict=True):
            matrix.setBlockSize(own)


def use_mumps(st: SLEPc.ST) -> None:
    st.getKSP().setType("preonly")
    st.getKSP().getPC().setType("lu")
    st.getKSP().getPC().setFactorSolverType("mumps")


def use_cg(st: SLEPc.ST, problem: Any, target: complex, motions: Motions, stack: ExitStack) -> None:
    """CG with GAMG on P(target), which must be definite."""
    shifted = stack.enter_context(destroying(problem[0].copy())) if target else problem[0]
    for power in range(1, len(problem) if target else 1):
        shifted.axpy(target**power, problem[power])
    if motions.vectors is not None and not shifted.getNearNullSpace().handle:
        vecs = [stack.enter_context(destroying(shifted.createVecRight())) for _ in motions.vectors.T]
        for vec, column in zip(vecs, np.linalg.qr(motions.vectors)[0].T, strict=True):
            vec.array_w[:] = column
        shifted.setNearNullSpace(stack.enter_context(destroying(PETSc.NullSpace().create(vectors=vecs))))
        stack.callback(shifted.setNearNullSpace, PETSc.NullSpace())
    st.setPreconditionerMat(shifted)
    st.getKSP().setTolerances(rtol=TOL / 10, max_it=CG_STEPS)  # with TOL itself, the pairs fail the check
    options = {"ksp_type": "cg", "ksp_error_if_not_converged": 1, "pc_type": "gamg", "pc_gamg_coarse_eq_limit": 500}
    stack.enter_context(pushed_options({f"st_{name}": value for name, value in options.items()}))
    st.getKSP().setFromOptions()


def script(
    problem: Any,
    case: Case,
    solver: type = SLEPc.PEP,
    spare: int = 0,
    tol: float = TOL,
    *,
    motions: Motions | None = None,
    cg: bool = False,
) -> Pairs:
    """A SLEPc user's script: TOAR with shift-and-invert, MUMPS LU and scalar scaling, or the same with our class.

    It sees no block size unless it is given ``motions``, which takes one rank.
    """
    with ExitStack() as stack:
        stack.enter_context(block_size(problem, motions.block_size if motions else 1))
        pep = stack.enter_context(destroying(solver().create()))
        pep.setOperators(list(problem))
        if solver is SLEPc.PEP:
            pep.setType("toar")
            # The first block of each vector. The default left the room's zero mode with a backward error of 1e-4.
            pep.setExtract(SLEPc.PEP.Extract.NONE)
        pep.setScale(SLEPc.PEP.Scale.SCALAR)
        pep.setDimensions(case.nev + spare)
        pep.setTolerances(tol)
        pep.setTarget(case.target)
        pep.setWhichEigenpairs(SLEPc.PEP.Which.TARGET_MAGNITUDE)
        st = stack.enter_context(destroying(pep.getST()))
        st.setType("sinvert")
        if cg:
            use_cg(st, problem, case.target, motions, stack)
        else:
            use_mumps(st)
        pep.solve()

        real, imaginary = (stack.enter_context(destroying(vec)) for vec in problem[0].createVecs())
        values = np.empty(min(pep.getConverged(), case.nev + spare), dtype=complex)
        X = np.empty((real.getLocalSize(), len(values)), dtype=complex, order="F")
        for j in range(len(values)):
            values[j] = pep.getEigenpair(j, real, imaginary)
            X[:, j] = real.array_r if COMPLEX_BUILD else real.array_r + 1j * imaginary.array_r
        return values, X


def motions_of(problem: Any) -> Motions:
    layout = Layout(comm, np.array(problem[0].getOwnershipRanges()))
    return attached_motions(list(problem), layout) or Motions(1, None)


def reference_eigenvalues(problem: Any, case: Case) -> np.ndarray:
    """From a formula if there is one, else from a wider and tighter run of TOAR."""
    if getattr(problem, "has_exact_eigenvalues", False):
        return problem.exact_eigenvalues(case.target, case.nev + SPARE)
    values, _ = script(problem, case, spare=SPARE, tol=TOL / 100)
    if len(values) < case.nev:
        raise SystemExit(f"{case.name}: the reference run of TOAR found only {len(values)} eigenvalues")
    if case.zeros:
        values = np.append(np.zeros(case.zeros), values[without_scatter(values, case) != 0])
    return values


def without_scatter(values: np.ndarray, case: Case) -> np.ndarray:
    return np.where(abs(values) < SCATTER * abs(case.target), 0, values) if case.zeros else values


def kept_reference(case: Case, values: np.ndarray | None = None) -> np.ndarray:
    """The reference that is kept in build/. It is replaced by ``values``, or computed if there is none."""
    if case.coarse:
        case = replace(case, n=case.coarse)
    path = REFERENCES / (re.sub(r"[^\w.+-]+", "_", str(case)) + ".npy")
    if values is None and comm.bcast(not path.exists()):
        with case.created() as problem:
            values = reference_eigenvalues(problem, case)
    if values is not None and comm.rank == 0:
        REFERENCES.mkdir(parents=True, exist_ok=True)
        np.save(path, values)
    comm.Barrier()
    return np.load(path)


def backward_error(problem: Any, values: np.ndarray, X: np.ndarray) -> float:
    """The largest ‖P(λ)x‖₂ / (Σ|λ|^i·‖P_i‖_∞·‖x‖₂), by one formula for every solver."""
    residuals, scales = np.zeros(X.shape, dtype=complex), np.zeros(len(values))
    for power, matrix in enumerate(problem):
        with destroying(matrix.createVecRight()) as x, destroying(matrix.createVecLeft()) as image:
            for j, (unit, part) in product(range(len(values)), [(1, np.real), (1j, np.imag)]):
                x.array_w[:] = part(X[:, j])
                matrix.mult(x, image)
                residuals[:, j] += unit * values[j] ** power * image.array_r
        scales += abs(values) ** power * matrix.norm(PETSc.NormType.INFINITY)
    residual_norms, norms = (np.sqrt(comm.allreduce((abs(block) ** 2).sum(axis=0))) for block in (residuals, X))
    return float((residual_norms / (scales * norms)).max())


def checked(problem: Any, case: Case, reference: np.ndarray, pairs: Pairs) -> dict[str, Any]:
    """The errors of an answer, and a ``fault`` unless it is the nev eigenpairs nearest the target."""
    values, X = pairs
    if len(values) < case.nev:
        return {"fault": f"{len(values)} of {case.nev} converged"}
    radius, same = np.sort(abs(reference - case.target))[case.nev - 1], SAME_MODE if case.coarse else SAME
    # A zero eigenvalue has no relative error: it is measured against the distance to the target.
    errors = abs(without_scatter(values, case)[:, None] - reference)
    errors /= np.maximum(abs(reference), abs(reference - case.target))
    matched = linear_sum_assignment(errors)
    figures = {"error": float(errors[matched].max()), "backward_error": backward_error(problem, values, X)}
    if not figures["error"] <= same:
        return {"fault": f"an eigenvalue is {figures['error']:.0e} from the reference"}
    if np.delete(abs(reference - case.target), matched[1]).min(initial=np.inf) < (1 - same) * radius:
        return {**figures, "fault": "an eigenvalue is missing"}
    if not figures["backward_error"] <= 10 * TOL:  # TOAR's tolerance is on the linearization, not on P
        return {**figures, "fault": f"the backward error is {figures['backward_error']:.0e}"}
    return figures


def logged() -> dict[str, float]:
    figures = {phase: sum(PETSc.Log.Event(e).getPerfInfo()["time"] for e in names) for phase, names in EVENTS.items()}
    solves = [PETSc.Log.Event(e).getPerfInfo()["count"] for e in EVENTS["solve"]]
    return {**figures, "solves": sum(solves), "seconds": time.perf_counter()}


def measured(job: Job) -> tuple[dict[str, Any], Pairs]:
    """Time, phases and peak memory of one run, and its answer."""
    PETSc.garbage_cleanup(PETSc.COMM_WORLD)
    ctypes.CDLL(None).malloc_trim(0)
    Path("/proc/self/clear_refs").write_text("5")  # resets the peak
    comm.Barrier()
    before = logged()
    pairs, said = job()
    comm.Barrier()
    figures = {name: value - before[name] for name, value in logged().items()}
    peak = int(re.findall(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[0]) / 1024
    return {**figures, **said, "megabytes": comm.allreduce(peak)}, pairs


def jobs_for(problem: Any, case: Case, names: list[str]) -> dict[str, Job]:
    motions = motions_of(problem) if {"toar-block", "toar-cg"} & set(names) else None
    jobs = {
        "toar": partial(peer, problem, case),
        "toar-block": partial(peer, problem, case, motions=motions),
        "toar-cg": partial(peer, problem, case, motions=motions, cg=True),
        "defaults": partial(ours, problem, case),
        "unchecked": partial(ours, problem, case, thorough=False),
        "multigrid": partial(ours, problem, case, **MULTIGRID),
        "class": partial(peer, problem, case, solver=sl.PEP),
        "assembled": partial(ours, problem, case, method="assembled", thorough=False),
    }
    # With one unknown at a node, "toar-block" would be "toar" again.
    return {name: jobs[name] for name in names if name != "toar-block" or motions.block_size > 1}


def summary(runs: list[dict[str, Any]]) -> dict[str, Any]:
    """The first faulty run, or else the median of each figure."""
    if faulty := [run for run in runs if "fault" in run]:
        return faulty[0]
    return runs[0] | {key: float(np.median([run[key] for run in runs])) for key in runs[0] if key != "path"}


def main() -> None:
    case, repeats, names = CASES[sys.argv[1]], int(sys.argv[2]), sys.argv[3:]
    PETSc.Log.begin()
    warm_up = CASES["small-solid-300"]  # so that no timed run pays for an import
    with warm_up.created() as problem:
        for job in jobs_for(problem, warm_up, names).values():
            job()

    is_the_reference = GROUP_OF[case.name].large and names == ["toar"]
    reference = None if is_the_reference else kept_reference(case)
    with case.created() as problem:
        n, jobs = problem[0].getSize()[0], jobs_for(problem, case, names)
        runs: dict[str, list[dict[str, Any]]] = {name: [] for name in jobs}
        for _ in range(repeats):
            for name, job in jobs.items():
                figures, pairs = measured(job)
                if is_the_reference and len(pairs[0]) == case.nev:
                    reference = kept_reference(case, pairs[0])
                runs[name].append(checked(problem, case, reference, pairs) | figures)
                del pairs  # or they would count in the next job's peak
    if comm.rank == 0:
        build = f"{'complex' if COMPLEX_BUILD else 'real'} {'.'.join(map(str, PETSc.Sys.getVersion()[:2]))}"
        summaries = {name: summary(repeated) for name, repeated in runs.items()}
        print(json.dumps({"case": case.name, "n": n, "build": build, "jobs": summaries}))


if __name__ == "__main__":
    main()
