"""Problems, and the ways in which a script reads a solver."""

import numpy as np
import scipy.sparse as sp

from slepc_structlin.parallel.bindings import COMPLEX_BUILD, MPI, PETSc
from tests.truth import tridiagonal, whole

# Large enough for the Krylov method, and odd so that two ranks get unequal shares.
N = 101


def stiffness(n):
    """Its eigenvalues are well apart at both ends of the spectrum."""
    return sp.csr_array(
        sp.diags(np.arange(1.0, n + 1) * (1 + (np.arange(n) / n) ** 40)) + tridiagonal(n, -0.3, 0, -0.3)
    )


def gyroscopic(n=N):
    return [stiffness(n), tridiagonal(n, -0.2, 0, 0.2), tridiagonal(n, 0, 1, 0)]


def damped(n=N):
    """Its first mode is overdamped, so it has real eigenvalues beside conjugate pairs."""
    return [stiffness(n), sp.csr_array(sp.diags(0.1 + 3.0 * (np.arange(n) == 0))), tridiagonal(n, 0, 1, 0)]


def palindromic(n=N):
    A = tridiagonal(n, 0.1, 1, -0.05)
    return [A, 0.7 * stiffness(n), sp.csr_array(A.T)]


def hermitian(n=N):
    K, C, M = damped(n)
    return [K + 0.1j * tridiagonal(n, -1, 0, 1), C, M]


def unstructured(n=N):
    return [stiffness(n), tridiagonal(n, -0.2, 0.1, 0.3), tridiagonal(n, 0, 1, 0)]


def eigenvalues(pep):
    return np.array([pep.getEigenpair(i) for i in range(pep.getConverged())])


def vector(pep, getter, i):
    """The whole vector that a method such as getEigenpair stores."""
    real, imaginary = pep.getOperators()[0].createVecs()
    imaginary.set(7)
    getter(i, real, imaginary)
    parts = whole(real.array_r), whole(imaginary.array_r)
    real.destroy()
    imaginary.destroy()
    assert not (COMPLEX_BUILD and parts[1].any())
    return parts[0] + 1j * parts[1]


def vectors(pep, getter=None):
    return np.column_stack([vector(pep, getter or pep.getEigenpair, i) for i in range(pep.getConverged())])


def text_of(path):
    MPI.COMM_WORLD.Barrier()
    return MPI.COMM_WORLD.bcast(path.read_text() if MPI.COMM_WORLD.rank == 0 else None)


def viewed(path, view, viewer_format=PETSc.Viewer.Format.DEFAULT):
    """What the function writes to an ASCII viewer."""
    viewer = PETSc.Viewer().createASCII(str(path))
    viewer.pushFormat(viewer_format)
    view(viewer)
    viewer.destroy()
    return text_of(path)
