"""Time to read a Matrix Market file, against scipy.io.mmread.

    python benchmarks/reading.py [--entries 10000000] [--repeats 5] [--forms general symmetric gzip]

mmread ends with unchecked triplets. `load` also checks every line, sorts the entries into rows and makes the PETSc
matrix, so "mmread + AIJ" does the last two as a user's script would. Times are the best of the repeats, with the file
in the page cache.
"""

from __future__ import annotations

import argparse
import gzip
import tempfile
import time
import warnings
from collections.abc import Callable
from pathlib import Path

import numpy as np
import scipy
import scipy.io
import scipy.sparse as sp

from slepc_structlin import load
from slepc_structlin.parallel.bindings import PETSc


def write(path: Path, entries: int, form: str) -> None:
    """A band matrix with ten stored entries in a row, and values of 17 digits."""
    n = entries // 10
    rng = np.random.default_rng(0)
    offsets = np.array([2001, 2000, 1999, 1001, 1000, 999, 3, 2, 1, 0])
    symmetry = "symmetric" if form == "symmetric" else "general"
    with gzip.open(path, "wt", compresslevel=1) if form == "gzip" else open(path, "w") as stream:
        stream.write(f"%%MatrixMarket matrix coordinate real {symmetry}\n{n + 2001} {n + 2001} {10 * n}\n")
        for start in range(0, n, 10_000):
            rows = np.arange(start, min(start + 10_000, n))[:, None] + 2002
            columns = (rows - offsets).ravel().tolist()
            lines = zip(rows.repeat(10).tolist(), columns, rng.standard_normal(len(columns)).tolist(), strict=True)
            stream.writelines(f"{i} {j} {value:.16e}\n" for i, j, value in lines)


def with_scipy(path: Path) -> PETSc.Mat:
    A = sp.csr_array(scipy.io.mmread(path))
    csr = (A.indptr.astype(PETSc.IntType, copy=False), A.indices.astype(PETSc.IntType, copy=False), A.data)
    return PETSc.Mat().createAIJ(A.shape, csr=csr, comm=PETSc.COMM_SELF)


def timed(run: Callable[[], object]) -> tuple[float, float]:
    wall, cpu = time.perf_counter(), time.process_time()
    run()
    return time.perf_counter() - wall, time.process_time() - cpu


def compare(path: Path, form: str, repeats: int) -> None:
    ours, theirs = load(path, comm=PETSc.COMM_SELF)[0], with_scipy(path)
    if not ours.equal(theirs):
        raise SystemExit(f"{form}: the two readers disagree")
    ours.destroy()
    theirs.destroy()
    readers: dict[str, Callable[[], object]] = {
        "mmread": lambda: scipy.io.mmread(path),
        "mmread + AIJ": lambda: with_scipy(path).destroy(),
        "load": lambda: load(path, comm=PETSc.COMM_SELF)[0].destroy(),
    }
    best = np.min([[timed(run) for run in readers.values()] for _ in range(repeats)], axis=0)
    for name, times in zip(readers, best, strict=True):
        ratios = times / best[0]
        print(f"| {form} | {name} | {times[0]:.2f} | {ratios[0]:.2f} | {times[1]:.2f} | {ratios[1]:.2f} |", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--entries", type=int, default=10_000_000)
    parser.add_argument("--repeats", type=int, default=5)
    parser.add_argument("--forms", nargs="+", choices=["general", "symmetric", "gzip"], default=["general"])
    arguments = parser.parse_args()
    warnings.filterwarnings("ignore", "The default value for `spmatrix`")
    print(f"SciPy {scipy.__version__}, NumPy {np.__version__}, {arguments.entries:,} entries\n")
    print("| file | reader | wall (s) | to mmread | CPU (s) | to mmread |\n|---|---|---|---|---|---|")
    for form in arguments.forms:
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder) / ("A.mtx.gz" if form == "gzip" else "A.mtx")
            write(path, arguments.entries, form)
            compare(path, form, arguments.repeats)


if __name__ == "__main__":
    main()
