"""How far a structured perturbation of the pencil moves the polynomial, beside the bound on it.

    python examples/recovery_bound.py [picture.png]

A random T-even polynomial of grade 2k+1 is linearized, once with ‖P‖_F = 1 and once with ‖P‖_F = 1000. Each pencil gets
random T-even perturbations of growing size, and `recover` finds the ΔP that the perturbed pencil linearizes.
"""

from __future__ import annotations

import sys
import warnings
from contextlib import suppress

import numpy as np
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from mpi4py import MPI

import slepc_structlin as sl

STRUCTURE = sl.Structure.named("T-even")
N = 4
COLORS = {1: "#0072B2", 2: "#D55E00", 4: "#009E73"}


def random_structured(grade: int, n: int, norm: float, rng: np.random.Generator) -> np.ndarray:
    P = STRUCTURE.project(rng.standard_normal((grade + 1, n, n)))
    return P * (norm / np.linalg.norm(P))


def recoveries(k: int, norm: float) -> list[sl.Recovery]:
    """One for each size of ΔL, until the iteration diverges."""
    rng = np.random.default_rng(k)
    P = random_structured(2 * k + 1, N, norm, rng)
    found = []
    with sl.linearize(P, comm=MPI.COMM_SELF) as pencil, suppress(sl.ConvergenceError), warnings.catch_warnings():
        warnings.simplefilter("ignore", sl.StructlinWarning)  # the bad scaling is what the picture shows
        size = np.hypot(pencil.L0.norm(), pencil.L1.norm())
        for relative in np.logspace(-14, -1, 14):
            found.append(sl.recover(pencil, random_structured(1, (2 * k + 1) * N, relative * size, rng)))
    return found


def main(path: str = "recovery-bound.png") -> None:
    figure = Figure(figsize=(9, 4.2), layout="constrained")
    panels = figure.subplots(1, 2, sharex=True, sharey=True)
    for axes, (title, norm) in zip(panels, {"scaled": 1, "unscaled": 1000}.items(), strict=True):
        for k, color in COLORS.items():
            figures = [(r.pencil_error, r.backward_error, r.bound, r.hypothesis_holds) for r in recoveries(k, norm)]
            dL, dP, bound, holds = map(np.array, zip(*figures, strict=True))
            axes.loglog(dL[holds], bound[holds], "--", color=color)
            axes.loglog(dL[holds], dP[holds], "o", color=color, markersize=4)
            axes.loglog(dL[~holds], dP[~holds], "o", color=color, markersize=4, fillstyle="none")
            growth = (dP / dL)[holds].max()
            print(f"‖P‖ = {norm:4}, k = {k}: ΔP grows by at most {growth:.1e}, of {bound[0] / dL[0]:.1e} allowed")
        axes.set(title=rf"{title}: $\|P\|_F = {norm}$", xlabel=r"$\|\Delta L\|_F \,/\, \|L\|_F$")
        axes.grid(color="0.9")
    panels[0].set_ylabel(r"$\|\Delta P\|_F \,/\, \|P\|_F$")
    panels[0].legend(handles=[Line2D([], [], color=c, label=f"k = {k}") for k, c in COLORS.items()], loc="lower right")
    kinds = [
        Line2D([], [], color="0.3", linestyle="--", label="bound"),
        Line2D([], [], color="0.3", linestyle="", marker="o", label="measured"),
        Line2D([], [], color="0.3", linestyle="", marker="o", fillstyle="none", label="outside the hypothesis"),
    ]
    panels[1].legend(handles=kinds, loc="lower right")
    figure.savefig(path, dpi=110)


if __name__ == "__main__" and MPI.COMM_WORLD.rank == 0:
    main(*sys.argv[1:2])
