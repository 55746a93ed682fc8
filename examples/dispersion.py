"""A periodic waveguide's dispersion curves: the wavenumbers that propagate at each frequency.

    mpiexec -n 2 python dispersion.py [--nodes 400] [--frequencies 25] [--plot dispersion.png]

A Bloch wave is multiplied by λ = exp(ikL) from one cell to the next, and λ solves a T-palindromic quadratic. A wave
propagates if |λ| = 1, that is, if λ is the conjugate of its own mirror 1/λ. The solver puts such eigenvalues on the
unit circle to the last digit, so they stand clear of even the most slowly decaying wave.
"""

import argparse

import numpy as np
from mpi4py import MPI

import slepc_structlin as sl

CELL_LENGTH = 0.1
# With this target every λ on the arc 0 ≤ kL ≤ π/2 is within 0.77, and so nearer than the waves that decay fast.
TARGET = np.exp(0.25j * np.pi)
WAVES = 16


def wavenumbers(frequency: float, nodes: int) -> np.ndarray:
    """The positive wavenumbers of the propagating waves."""
    with sl.gallery.waveguide(nodes, frequency=frequency) as guide:
        # Where two curves cross an eigenvalue is double, and a thorough search finds both copies.
        factors = sl.solve(guide, target=TARGET, nev=WAVES, thorough=True).eigenvalues
    propagating = factors[(abs(abs(factors) - 1) < 4 * np.finfo(float).eps) & (factors.imag > 0)]
    return np.sort(np.angle(propagating)) / CELL_LENGTH


def plot(frequencies: np.ndarray, curves: list[np.ndarray], path: str) -> None:
    from matplotlib.figure import Figure

    figure = Figure(layout="constrained")
    axes = figure.subplots()
    for frequency, k in zip(frequencies, curves, strict=True):
        axes.plot(k, np.full(len(k), frequency), "k.")
    axes.set(xlabel="wavenumber", ylabel="frequency", title="Dispersion curves")
    figure.savefig(path)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--nodes", type=int, default=400, help="grid points in the cross-section")
    parser.add_argument("--frequencies", type=int, default=25, help="how many frequencies between 3 and 11")
    parser.add_argument("--plot", metavar="FILE")
    arguments = parser.parse_args()

    frequencies = np.linspace(3, 11, arguments.frequencies)
    curves = [wavenumbers(frequency, arguments.nodes) for frequency in frequencies]
    if MPI.COMM_WORLD.rank == 0:
        print("frequency   wavenumbers")
        for frequency, k in zip(frequencies, curves, strict=True):
            print(f"{frequency:9.4f}  ", *(f"{wavenumber:.8f}" for wavenumber in k))
        if arguments.plot:
            plot(frequencies, curves, arguments.plot)


if __name__ == "__main__":
    main()
