from contextlib import ExitStack

import pytest
import scipy.sparse as sp

import slepc_structlin as sl
from slepc_structlin.parallel.bindings import MPI, PETSc
from slepc_structlin.parallel.options import pushed_options


@pytest.fixture
def stack():
    with ExitStack() as stack:
        yield stack


@pytest.fixture
def options(stack):
    """Sets PETSc options for the length of the test."""
    return lambda **values: stack.enter_context(pushed_options(values))


@pytest.fixture
def matrices(stack):
    """Distributes SciPy or NumPy matrices. ``counts`` gives each rank's number of rows."""

    def distribute(P, counts=None):
        comm, n = MPI.COMM_WORLD, P[0].shape[0]
        counts = counts or [n // comm.size + (rank < n % comm.size) for rank in range(comm.size)]
        start, size = sum(counts[: comm.rank]), (counts[comm.rank], n)
        mats = []
        for c in P:
            rows = sp.csr_array(c)[start : start + size[0], :]
            csr = (rows.indptr.astype(PETSc.IntType), rows.indices.astype(PETSc.IntType), rows.data)
            mats.append(PETSc.Mat().createAIJ((size, size), csr=csr))
            stack.callback(mats[-1].destroy)
        return mats

    return distribute


@pytest.fixture
def make(stack, matrices):
    """A solver of either class. With a target it is set up for shift-and-invert, as scripts do."""

    def solver(P, target=None, nev=4, cls=None, counts=None):
        pep = (cls or sl.PEP)().create()
        pep.setOperators(matrices(P, counts))
        stack.callback(pep.destroy)
        pep.setDimensions(nev)
        if target is not None:
            pep.setTarget(target)
            pep.getST().setType("sinvert")
        return pep

    return solver
