"""A rotor's Campbell diagram: its whirl frequencies and growth rates against its speed.

    mpiexec -n 2 python campbell.py [--discs 20] [--speeds 25] [--plot campbell.png]

In the rotating frame the rotor obeys (K − Ω²M + λΩG + λ²M)x = 0, which is T-even. A stable mode therefore has a growth
rate of exactly zero, and no threshold is needed to tell stable from unstable. One solver serves all speeds, and so
does one symbolic factorization.
"""

import argparse

import numpy as np
from mpi4py import MPI

import slepc_structlin as sl

MODES = 4


def lowest_modes(speeds: np.ndarray, discs: int) -> np.ndarray:
    """The 2·MODES eigenvalues of least magnitude at each speed."""
    pep = sl.PEP().create()
    pep.setProblemType(sl.PEP.ProblemType.GYROSCOPIC)
    pep.setWhichEigenpairs(sl.PEP.Which.SMALLEST_MAGNITUDE)
    pep.setDimensions(nev=2 * MODES)
    pep.setTolerances(tol=1e-10)
    table = []
    for speed in speeds:
        with sl.gallery.rotor(2 * discs, speed=speed) as rotor:
            pep.setOperators(rotor)
            pep.solve()
        if pep.getConvergedReason() < 0:
            raise SystemExit(f"no convergence at speed {speed}")
        table.append([pep.getEigenpair(i) for i in range(2 * MODES)])
    pep.destroy()
    return np.array(table)


def plot(speeds: np.ndarray, eigenvalues: np.ndarray, path: str) -> None:
    from matplotlib.figure import Figure

    figure = Figure(layout="constrained")
    frequencies, growth = figure.subplots(2, sharex=True)
    frequencies.plot(speeds, abs(eigenvalues.imag), "k.")
    frequencies.set(ylabel="frequency in the rotating frame", title="Campbell diagram")
    growth.plot(speeds, eigenvalues.real.max(axis=1), "r.-")
    growth.set(xlabel="speed", ylabel="largest growth rate shown")
    figure.savefig(path)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--discs", type=int, default=20)
    parser.add_argument("--speeds", type=int, default=25, help="how many speeds between 0.1 and 1.3")
    parser.add_argument("--plot", metavar="FILE")
    arguments = parser.parse_args()

    speeds = np.linspace(0.1, 1.3, arguments.speeds)
    eigenvalues = lowest_modes(speeds, arguments.discs)
    if MPI.COMM_WORLD.rank == 0:
        print(f"{'speed':>6} {'state':>9} {'growth rate':>14}   frequencies")
        for speed, row in zip(speeds, eigenvalues, strict=True):
            growth = row.real.max()
            frequencies = " ".join(f"{frequency:.8f}" for frequency in np.sort(abs(row.imag))[::2])
            print(f"{speed:6.3f} {'unstable' if growth > 0 else 'stable':>9} {growth:14.8f}   {frequencies}")
        if arguments.plot:
            plot(speeds, eigenvalues, arguments.plot)


if __name__ == "__main__":
    main()
