"""Vibrations of a moving string, (K + λG + λ²M)x = 0: a plain slepc4py script.

The string is stable, so every eigenvalue is on the imaginary axis. Look at the real parts that are printed.
"""

import sys

import slepc4py
from mpi4py import MPI

slepc4py.init(sys.argv)

from petsc4py import PETSc  # noqa: E402
from slepc4py import SLEPc  # noqa: E402


def tridiagonal(n: int, below: float, on: float, above: float) -> PETSc.Mat:
    A = PETSc.Mat().createAIJ((n, n), nnz=(3, 2), comm=MPI.COMM_WORLD)
    for i in range(*A.getOwnershipRange()):
        for j, value in ((i - 1, below), (i, on), (i + 1, above)):
            if 0 <= j < n:
                A[i, j] = value
    A.assemble()
    return A


n = PETSc.Options().getInt("n", 400)
speed, h = 0.5, 1 / (n + 1)
tension = (1 - speed**2) / h**2
K = tridiagonal(n, -tension, 2 * tension, -tension)
G = tridiagonal(n, -speed / h, 0, speed / h)
M = tridiagonal(n, 0, 1, 0)

pep = SLEPc.PEP().create()
pep.setOperators([K, G, M])
pep.setProblemType(SLEPc.PEP.ProblemType.GYROSCOPIC)
pep.setDimensions(nev=6)
pep.setTarget(0.5)
pep.getST().setType(SLEPc.ST.Type.SINVERT)
pep.setFromOptions()
pep.solve()

PETSc.Sys.Print(f"solver: {pep.getType()}")
PETSc.Sys.Print(f"{'real part':>12} {'imaginary part':>18} {'backward error':>16}")
for i in range(min(pep.getConverged(), pep.getDimensions()[0])):
    eigenvalue = pep.getEigenpair(i)
    PETSc.Sys.Print(f"{eigenvalue.real:12.1e} {eigenvalue.imag:18.10f} {pep.computeError(i):16.1e}")
pep.destroy()
