"""One large gallery problem: `mpiexec -n 2 python benchmarks/large.py [n]` prints time, memory and communication."""

from __future__ import annotations

import resource
import sys
import time
from collections import Counter
from typing import Any

import numpy as np

import slepc_structlin as sl
from slepc_structlin.parallel.bindings import MPI, PETSc

NEV = 10
# MUMPS's three phases, the EPS's reductions, and the exchanges between neighbours.
EVENTS = ("MatLUFactorSym", "MatLUFactorNum", "MatSolve", "BVDotVec", "VecScatterBegin")
calls: Counter[str] = Counter()


class Counting(MPI.Intracomm):
    """Counts the collective calls that the package makes itself."""

    __module__ = MPI.__name__  # or it would be unwrapped

    def __getattribute__(self, name: str) -> Any:
        if name.lower() in ("allreduce", "bcast", "gather", "allgather", "scatter"):
            calls[name.lower()] += 1
        return super().__getattribute__(name)


def main() -> None:
    comm = Counting(MPI.COMM_WORLD)
    PETSc.Log.begin()
    with sl.gallery.membrane(int(sys.argv[1]) if len(sys.argv) > 1 else 505_000) as problem:
        started = time.perf_counter()
        result = sl.solve(problem, target=problem.target, nev=NEV, comm=comm)
        solved, counted = time.perf_counter(), dict(calls)
        events = {name: PETSc.Log.Event(name).getPerfInfo() for name in EVENTS}
        certificate = result.certify()
        certified = time.perf_counter()
        peaks = comm.gather(round(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024))
        error = np.abs(result.eigenvalues / problem.exact_eigenvalues(count=NEV) - 1).max()
    if comm.rank == 0:
        print(
            f"n = {result.n}, {comm.size} ranks: solve {solved - started:.1f} s, certificate {certified - solved:.1f} s"
        )
        print(f"peak MB of each rank: {peaks}")
        print(f"error against the exact eigenvalues {error:.1e}, structured {certificate.backward_error:.1e}")
        print(f"{result.statistics}, collective calls {counted}")
        for name, figures in events.items():
            print(f"{name}: {figures['count']} calls, {figures['time']:.1f} s, {figures['numMessages']:.0f} messages")


if __name__ == "__main__":
    main()
