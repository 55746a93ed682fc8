"""Harder relatives of the gallery's spinning block. Each rank builds a model whole, and keeps its own rows."""

from __future__ import annotations

import pickle
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

import numpy as np
import scipy.sparse as sp

from slepc_structlin import gallery
from slepc_structlin.gallery._elastic import POISSON, YOUNG
from slepc_structlin.gallery._mesh import Mesh
from slepc_structlin.parallel.bindings import MPI, PETSc
from slepc_structlin.parallel.layout import Layout
from slepc_structlin.parallel.matrix import create_aij, destroying, local_rows

CACHE = Path(__file__).parents[1] / "build" / "models"
LENGTHS = (1.0, 0.2, 0.15)
Model = tuple[list[sp.csr_array], np.ndarray]  # the coefficients, and the x, y and z of each node


def incompressible(n: int, poisson: float = 0.4999) -> Model:
    """The block with steel's shear modulus, and this Poisson's ratio."""
    (K, G, M), nodes, mesh = _block(n)
    more_lame = YOUNG / (1 + POISSON) * (poisson / (1 - 2 * poisson) - POISSON / (1 - 2 * POISSON))
    unit = np.eye(3)
    divergence = sum(np.kron(mesh.integral(a, b), np.outer(unit[a], unit[b])) for a in mesh.axes for b in mesh.axes)
    return [K + more_lame * mesh.rows(divergence, MPI.COMM_SELF), G, M], nodes


def tied(n: int, penalty: float = 1e4) -> Model:
    """The block with three cross-sections tied to the next, node by node, by so many times K's largest entry."""
    (K, G, M), nodes, mesh = _block(n)
    layer = K.shape[0] // mesh.sides[0]
    joints = np.isin(np.arange(K.shape[0]) // layer, mesh.sides[0] * np.arange(1, 4) // 4)
    gaps = sp.csr_array(sp.eye(K.shape[0]) - sp.eye(K.shape[0], k=layer))[np.flatnonzero(joints)]
    return [K + penalty * K.max() * (gaps.T @ gaps), G, M], nodes


def damped_solid(n: int, alpha: float = 20.0, beta: float = 2e-6) -> Model:
    """The block with Rayleigh damping α·M + β·K beside its Coriolis term, which leaves no structure."""
    (K, G, M), nodes, _ = _block(n)
    return [K, G + alpha * M + beta * K, M], nodes


def tetrahedra(n: int) -> Model:
    """The block on quadratic tetrahedra. It is slow to assemble, and so is kept in build/."""
    path = CACHE / f"tetrahedra-{n}.pickle"
    if MPI.COMM_WORLD.rank == 0 and not path.exists():
        from tetrahedra import block_with_nodes

        CACHE.mkdir(parents=True, exist_ok=True)
        unfinished = path.with_suffix(".part")
        unfinished.write_bytes(pickle.dumps(block_with_nodes(n)))
        unfinished.replace(path)
    MPI.COMM_WORLD.Barrier()
    return pickle.loads(path.read_bytes())


SOLIDS = {model.__name__: model for model in (incompressible, tied, damped_solid, tetrahedra)}


@contextmanager
def distributed(whole: list[sp.csr_array], nodes: np.ndarray) -> Iterator[list[PETSc.Mat]]:
    """Collective. PETSc matrices with a block size, and with the rigid motions as their near-null space."""
    owned = Layout.even(len(nodes), MPI.COMM_WORLD)
    layout = owned.stacked(3)
    with ExitStack() as stack:
        points = PETSc.Vec().createWithArray(nodes[owned.start : owned.stop].ravel(), bsize=3, comm=layout.comm)
        stack.enter_context(destroying(points))
        motions = stack.enter_context(destroying(PETSc.NullSpace().createRigidBody(points)))
        matrices = [create_aij(sp.csr_array(A)[layout.start : layout.stop].sorted_indices(), layout) for A in whole]
        del whole  # or it would count in the peak memory
        for matrix in matrices:
            stack.enter_context(destroying(matrix))
            matrix.setBlockSize(3)
            matrix.setNearNullSpace(motions)
        yield matrices


def _block(n: int) -> tuple[list[sp.csr_array], np.ndarray, Mesh]:
    mesh = Mesh.with_about(n / 3, LENGTHS, "clamped")
    nodes = np.indices(mesh.sides).reshape(3, -1).T * np.divide(LENGTHS, mesh.elements)
    with gallery.solid(n, length=LENGTHS[0], section=LENGTHS[1:], comm=MPI.COMM_SELF) as problem:
        return [local_rows(matrix).real for matrix in problem], nodes, mesh
