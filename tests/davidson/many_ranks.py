"""Prints the collective calls of a plain step with multigrid, the longest message in vectors, and the error."""

import pickle

import numpy as np

import slepc_structlin as sl
from slepc_structlin.parallel.bindings import MPI

COLLECTIVES = {"allreduce", "bcast", "gather", "allgather", "scatter", "alltoall", "alltoallv", "dup"}
sizes, steps = [], []


class Spy(MPI.Intracomm):
    __module__ = MPI.__name__  # or it would be unwrapped

    def __getattribute__(self, name):
        method = super().__getattribute__(name)
        if name.lower() not in COLLECTIVES:
            return method

        def measured(*arguments, **keywords):
            answer = method(*arguments, **keywords)
            sent = [a for a in (*arguments, answer) if a is not MPI.IN_PLACE and not isinstance(a, MPI.Comm)]
            sizes.append(len(pickle.dumps(sent)))
            return answer

        return measured


def note(phase):
    if phase == "0 of 2 converged":
        steps.append(len(sizes))


if __name__ == "__main__":
    with sl.gallery.membrane(28_000) as problem:
        comm, options = Spy(MPI.COMM_WORLD), {"st_pc_type": "gamg"}
        result = sl.solve(problem, nev=2, tol=1e-7, options=options, comm=comm, progress=note)
        error = abs(abs(result.eigenvalues[0]) / abs(problem.exact_eigenvalues(0, 1)[0]) - 1)
    longest = MPI.COMM_WORLD.allreduce(max(sizes), MPI.MAX)
    if comm.rank == 0:
        print(np.diff(steps).min(), longest / (8 * problem.n), error)
