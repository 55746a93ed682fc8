"""A rotor of Euler–Bernoulli elements, in the fixed frame. A node's unknowns are (y, z, dy/dx, dz/dx)."""

from __future__ import annotations

from collections.abc import Sequence
from math import pi
from typing import Any

import numpy as np
import scipy.sparse as sp

from ..errors import InputError
from ..parallel.collective import Comm, require_same
from ..parallel.layout import Layout
from ..parallel.matrix import Rows
from ..problem.family import Term
from ..problem.motions import Motions
from ._elastic import DENSITY, YOUNG
from ._mesh import Mesh, line_stencil
from ._problem import Problem, checked_communicator, from_model, require_positive

# The matrices of a Hermite element of length 1, the second times 420.
_BENDING = np.array([[12, 6, -12, 6], [6, 4, -6, 2], [-12, -6, 12, -6], [6, 2, -6, 4]])
_MASS = np.array([[156, 22, 54, -13], [22, 4, 13, -3], [54, 13, 156, -22], [-13, -3, -22, 4]])
_DISPLACEMENTS, _SLOPES = np.diag([1.0, 0.0]), np.diag([0.0, 1.0])
_I, _J = np.eye(2), np.array([[0, 1], [-1, 0]])


def shaft(
    n: int,
    *,
    speed: float = 500.0,
    discs: Sequence[tuple[float, float, float]] = ((0.5, 30.0, 0.4),),
    bearing_stiffness: float = 1e8,
    bearing_damping: float = 0.0,
    cross_coupling: float = 0.0,
    length: float = 1.0,
    diameter: float = 0.05,
    comm: Any = None,
) -> Problem:
    """Collective. A steel shaft with discs, on a bearing at each end: K + λ·(C + Ω·G) + λ²·M.

    It has about n/4 elements, an even number. K grows as n⁴ against M, so a fine mesh is ill conditioned.

    Parameters
    ----------
    n : int
        The number of unknowns, roughly.
    speed : float
        Ω, in rad/s. It acts through the discs alone.
    discs : sequence of (position, mass, polar inertia)
        In m, kg and kg·m². Each is thin, with half that inertia about a diameter, and sits on the nearest node.
    bearing_stiffness : float
        In N/m. 0 leaves the shaft free, and a penalty such as 1e20 pins its ends.
    bearing_damping : float
        In N·s/m.
    cross_coupling : float
        The skew stiffness of a seal at mid-span, in N/m. With the sign of the speed, it drives forward whirl.
    length, diameter : float
        In m.
    comm : communicator, optional

    Returns
    -------
    Problem
        With λ in rad/s, and the target 200i. It is T-even without damping and cross-coupling, and T-symmetric with
        damping but no skew term. Otherwise its ``structure`` is None.

    Raises
    ------
    InputError
        If an argument is out of range.

    Examples
    --------
    >>> with gallery.shaft(200, speed=1000, discs=[(0.3, 20, 0.3), (0.7, 10, 0.1)]) as problem:
    ...     whirl = solve(problem, target=problem.target).eigenvalues.imag
    """
    supports = {"bearing_stiffness": bearing_stiffness, "bearing_damping": bearing_damping}
    sizes = {"length": length, "diameter": diameter}
    comm = checked_communicator(comm, n, 1, speed=speed, cross_coupling=cross_coupling, **supports, **sizes)
    require_positive(**sizes)
    position, mass, polar = _checked_discs(comm, discs, length).T
    elements = 2 * max(1, round((n / 4 - 1) / 2))  # even, so that mid-span is a node
    mesh, h = Mesh((length,), (elements,)), length / elements
    area, second_moment = pi * diameter**2 / 4, pi * diameter**4 / 64

    def beam(element: np.ndarray) -> Rows:
        return mesh.rows(np.kron(line_stencil(element * np.outer([1, h, 1, h], [1, h, 1, h])), _I), comm)

    def terms() -> list[Term]:
        bending = beam(YOUNG * second_moment / h**3 * _BENDING)
        layout, disc_nodes = Layout.even(bending.shape[1], comm), np.rint(position / h).astype(int)
        bearings = _at_nodes([0, elements], [1, 1], np.kron(_DISPLACEMENTS, _I), layout)
        return [
            Term(0, bending, 1),
            Term(0, bearings, float(bearing_stiffness)),
            Term(0, _at_nodes([elements // 2], [1], np.kron(_DISPLACEMENTS, _J), layout), float(cross_coupling)),
            Term(1, bearings, float(bearing_damping)),
            Term(1, _at_nodes(disc_nodes, polar, np.kron(_SLOPES, _J), layout), lambda speed: speed),
            Term(2, beam(DENSITY * area * h / 420 * _MASS), 1),
            Term(2, _at_nodes(disc_nodes, mass, np.kron(_DISPLACEMENTS, _I), layout), 1),
            Term(2, _at_nodes(disc_nodes, polar / 2, np.kron(_SLOPES, _I), layout), 1),
        ]

    gyroscopic = speed != 0 and polar.any()
    unstructured = cross_coupling or (bearing_damping and gyroscopic)
    structure = None if unstructured else "T-symmetric" if bearing_damping else "T-even"
    node, unknown = np.divmod(np.array(Layout.even(4 * (elements + 1), comm).rows, dtype=int), 4)
    rigid = np.eye(4)[unknown]  # two shifts, and two tilts about the middle
    rigid[:, 2:] += (h * node - length / 2)[:, None] * rigid[:, :2]
    return from_model(terms, float(speed), structure, 200j, comm, Motions(4, rigid), lateral=np.s_[0::4, 1::4])


def _at_nodes(nodes: Any, weights: Any, block: np.ndarray, layout: Layout) -> Rows:
    """This rank's rows of the matrix with weights[i]·block on the unknowns of nodes[i]."""
    nodes, same_node = np.unique(nodes, return_inverse=True)
    rows, columns = (np.add.outer(len(block) * nodes, index) for index in np.nonzero(block))
    values = np.outer(np.bincount(same_node, weights), block[block != 0])
    mine = (layout.start <= rows) & (rows < layout.stop)
    return sp.csr_array((values[mine], (rows[mine] - layout.start, columns[mine])), shape=layout.sizes)


def _checked_discs(comm: Comm, discs: Any, length: float) -> np.ndarray:
    """Collective. The discs as a table with a row for each."""
    require_same(comm, discs=discs)
    try:
        table = np.array([[float(x), float(mass), float(polar)] for x, mass, polar in discs]).reshape(-1, 3)
    except (TypeError, ValueError):
        raise InputError(f"discs must be a list of (position, mass, polar inertia), not {discs!r}") from None
    if not (np.isfinite(table).all() and (table >= 0).all() and (table[:, 0] <= length).all()):
        raise InputError(
            f"a disc needs a position from 0 to {length} m, and a finite mass and inertia of at least 0: got {discs!r}"
        )
    return table
