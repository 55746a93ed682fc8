"""Ways to run the command: in this process on all its ranks, or as processes of its own."""

import json
import os
import re
import subprocess
import sys
from dataclasses import dataclass

import numpy as np
import scipy.io
import scipy.sparse as sp
from mpi4py import MPI

from slepc_structlin.cli import main

N = 40
# What an enclosing launcher left behind, which a new one must not see.
INHERITED = re.compile(r"PMIX?_|HYDRA_|OMPI_(?!MCA_|ALLOW_)|OMPI_MCA_(ess|orte|pmix|initial|shmem)")


@dataclass
class Run:
    code: int
    out: str
    err: str

    @property
    def json(self):
        return strict_json(self.out)

    @property
    def eigenvalues(self):
        return np.array(self.json["eigenvalues"], dtype=float).reshape(-1, 2) @ [1, 1j]


def strict_json(text):
    def refuse(constant):
        raise AssertionError(f"{constant} is not JSON")

    return json.loads(text, parse_constant=refuse)


def structlin(capsys, *words):
    """Rank 0's output, on every rank. The others must be silent."""
    code = main([str(word) for word in words])
    runs = MPI.COMM_WORLD.allgather(Run(code, *capsys.readouterr()))
    assert all(run == Run(code, "", "") for run in runs[1:])
    return runs[0]


def started(*words, ranks=1, code=None, **environment):
    """The command as a process. ``code`` is Python that runs before it."""
    entry = ["-m", "slepc_structlin"]
    if code is not None:
        entry = ["-c", f"{code}\nimport sys\nfrom slepc_structlin.cli import main\nsys.exit(main())"]
    return subprocess.Popen(
        [*(["mpiexec", "-n", str(ranks)] if ranks > 1 else []), sys.executable, *entry, *map(str, words)],
        env={name: value for name, value in os.environ.items() if not INHERITED.match(name)} | environment,
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        encoding="utf-8",
    )


def ended(process):
    try:
        out, err = process.communicate(timeout=100)
    except subprocess.TimeoutExpired:
        process.terminate()
        raise
    return Run(process.returncode, out, err)


def launched(*words, **settings):
    return ended(started(*words, **settings))


def write_coefficients(folder, coefficients):
    paths = [folder / f"P{i}.mtx" for i in range(len(coefficients))]
    if MPI.COMM_WORLD.rank == 0:
        for path, coefficient in zip(paths, coefficients, strict=True):
            scipy.io.mmwrite(str(path), sp.coo_matrix(coefficient), symmetry="general", precision=17)
    MPI.COMM_WORLD.Barrier()
    return paths


def gyroscope(folder, n=N):
    """The files of a T-even quadratic with the eigenvalues i·(±1, ±2, ..., ±n)."""
    slow, fast = np.arange(1.0, n, 2), np.arange(2.0, n + 1, 2)
    K = sp.kron(sp.diags(slow * fast), sp.identity(2))
    G = sp.kron(sp.diags(fast - slow), [[0, 1], [-1, 0]])
    return write_coefficients(folder, [K, G, sp.identity(n)])
