"""The gallery's spinning block on an unstructured mesh of quadratic tetrahedra, for the benchmark and the tests.

scikit-fem assembles it whole on each rank, and its matrices are left as they come: with the vertices numbered before
the edges, rows of very different lengths, and symmetry only to rounding.
"""

from __future__ import annotations

import logging

import numpy as np
import scipy.sparse as sp
import skfem
from skfem.models import mass
from skfem.models.elasticity import lame_parameters, linear_elasticity

YOUNG, POISSON, DENSITY = 2.1e11, 0.3, 7800.0
LENGTHS = np.array([1.0, 0.2, 0.15])

logging.getLogger("skfem").setLevel(logging.ERROR)  # it warns of each copy that a refinement makes


def block_mesh(n: int) -> skfem.MeshTet:
    """A mesh with about n unknowns, the same in every run: a coarse grid, bisected at random and then shaken."""
    rng = np.random.default_rng(0)
    # A cube of the grid brings 24 unknowns. It starts with a sixth of n, and bisection adds the rest.
    cubes = np.maximum(1, np.rint(LENGTHS * (n / 6 / 24 / LENGTHS.prod()) ** (1 / 3)).astype(int))
    mesh = skfem.MeshTet.init_tensor(*map(np.linspace, np.zeros(3), LENGTHS, cubes + 1))
    while (unknowns := 3 * (mesh.nvertices + mesh.nedges)) < 0.97 * n:
        # Bisection spreads to the neighbours, so few elements are marked, and fewer as the size nears n.
        marked = 1 + int(0.03 * mesh.nelements * min(1, n / unknowns - 1))
        mesh = mesh.refined(rng.choice(mesh.nelements, marked, replace=False))

    shortest_edge = np.full(mesh.nvertices, np.inf)
    edge_lengths = np.linalg.norm(mesh.p[:, mesh.edges[0]] - mesh.p[:, mesh.edges[1]], axis=0)
    for ends in mesh.edges:
        np.minimum.at(shortest_edge, ends, edge_lengths)
    on_face = np.isclose(mesh.p, 0) | np.isclose(mesh.p, LENGTHS[:, None])
    return skfem.MeshTet(mesh.p + ~on_face * shortest_edge * rng.uniform(-0.1, 0.1, mesh.p.shape), mesh.t)


def spinning_block(n: int, *, speed: float = 100.0, clamped: bool = True) -> list[sp.csr_array]:
    """[K − Ω²·S, 2Ω·G, M] of order about n, as in ``gallery.solid``."""
    return block_with_nodes(n, speed=speed, clamped=clamped)[0]


def block_with_nodes(n: int, *, speed: float = 100.0, clamped: bool = True) -> tuple[list[sp.csr_array], np.ndarray]:
    """Those coefficients, and the x, y and z of each node."""
    mesh, element = block_mesh(n), skfem.ElementTetP2()
    basis = skfem.Basis(mesh, skfem.ElementVector(element), intorder=2)  # exact, for the strains are linear
    K = linear_elasticity(*lame_parameters(YOUNG, POISSON)).assemble(basis)
    m = DENSITY * mass.assemble(skfem.Basis(mesh, element))
    spin = speed * np.array([[0, 0, 0], [0, 0, -1], [0, 1, 0]])
    centrifugal, coriolis, M = (sp.kron(m, block, format="csr") for block in (spin @ spin, 2 * spin, np.eye(3)))
    held = basis.get_dofs(lambda x: np.isclose(x[0], 0)).all() if clamped else []
    free = np.setdiff1d(np.arange(basis.N), held)
    coefficients = [sp.csr_array(matrix[free][:, free]) for matrix in (K + centrifugal, coriolis, M)]
    return coefficients, basis.doflocs.T[free[::3]]
