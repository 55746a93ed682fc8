"""Time of the certificate and of the recovery, against that of the solve.

    [mpiexec -n 2] python benchmarks/certificate.py [--sizes 100000 1000000] [--many 200] [--cpu]

The first table has ten pairs of the gallery's T-even cubic at each size. The second has many pairs at a
small size, where the dense work is all that counts. The certificate and the recovery are the best of the repeats.
"""

from __future__ import annotations

import argparse
import time
from collections.abc import Callable
from typing import TypeVar

import slepc_structlin as sl
from slepc_structlin import gallery
from slepc_structlin.parallel.bindings import MPI, PETSc

T = TypeVar("T")


def timed(run: Callable[[], T], clock: Callable[[], float], repeats: int = 1) -> tuple[float, T]:
    """The least time that the slowest rank took, and the outcome."""
    times = []
    for _ in range(repeats):
        outcome = None  # so that two outcomes are never held at once
        MPI.COMM_WORLD.Barrier()
        start = clock()
        outcome = run()
        times.append(MPI.COMM_WORLD.allreduce(clock() - start, op=MPI.MAX))
    return min(times), outcome


def few_pairs(problem: gallery.Problem, clock: Callable[[], float], repeats: int) -> None:
    solve, result = timed(lambda: sl.solve(problem, target=problem.target, nev=10), clock)
    certify, _ = timed(result.certify, clock, repeats)
    recover, rank = timed(lambda: result.recover().perturbation.rank, clock, repeats)
    shares = f"{certify:.2f}", f"{certify / solve:.0%}", f"{recover:.2f}", f"{recover / solve:.0%}"
    row(f"{result.n:,}", f"{solve:.2f}", *shares, rank)


def many_pairs(name: str, problem: gallery.Problem, pairs: int, clock: Callable[[], float]) -> None:
    result = sl.solve(problem, target=problem.target, nev=pairs)
    certify, certificate = timed(result.certify, clock)
    errors = certificate.backward_error, result.backward_errors.max(), certificate.residual
    row(name, f"{result.n:,}", len(result), f"{certify:.2f}", *(f"{error:.1e}" for error in errors))


def row(*cells: object) -> None:
    PETSc.Sys.Print(f"| {' | '.join(map(str, cells))} |")


def heading(*cells: str) -> None:
    row(*cells)
    row(*["---:"] * len(cells))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--sizes", type=int, nargs="*", default=[100_000, 300_000, 1_000_000])
    parser.add_argument("--dim", type=int, default=2, help="dimension of the grid; 1 makes the solve cheap")
    parser.add_argument("--many", type=int, default=200, help="pairs in the second table; 0 leaves it out")
    parser.add_argument("--repeats", type=int, default=2)
    parser.add_argument("--cpu", action="store_true", help="measure CPU time, for a busy machine")
    arguments = parser.parse_args()
    clock = time.process_time if arguments.cpu else time.perf_counter

    heading("n", "solve (s)", "certificate (s)", "of the solve", "recovery (s)", "of the solve", "rank of its ΔP")
    for n in arguments.sizes:
        with gallery.kronecker_sum(n, "T-even", 3, dim=arguments.dim) as problem:
            few_pairs(problem, clock, arguments.repeats)

    if arguments.many:
        PETSc.Sys.Print("")
        heading("problem", "n", "pairs", "certificate (s)", "‖ΔP‖/‖P‖", "residual before", "residual after")
        with gallery.kronecker_sum(10 * arguments.many, "T-even", 3) as problem:
            many_pairs("cubic", problem, arguments.many, clock)
        for name in ("rotor", "membrane"):
            with gallery.example(name, 10 * arguments.many) as problem:
                many_pairs(name, problem, arguments.many, clock)


if __name__ == "__main__":
    main()
