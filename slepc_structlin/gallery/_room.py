"""Acoustics in a box of air, on multilinear elements."""

from __future__ import annotations

from numbers import Complex
from typing import Any

import numpy as np

from ..errors import InputError
from ..parallel.collective import require_same
from ..problem.motions import OTHER
from ._mesh import Mesh
from ._problem import Problem, checked_communicator, real_if_possible

_SOUND_SPEED = 343.0
# No simple ratios: these keep the low modes apart.
_LENGTHS = (5.3, 3.7, 2.6)


def room(n: int, *, dim: int = 3, impedance: complex = 5.0, comm: Any = None) -> Problem:
    """Collective. The pressure in a room of 5.3 × 3.7 × 2.6 m with one absorbing wall: K + λ·C/(c·Z) + λ²·M/c².

    The wall at x = 5.3 absorbs, so the damping has low rank. The others are rigid. A constant pressure is a mode,
    with λ = 0.

    Parameters
    ----------
    n : int
        The number of unknowns, roughly.
    dim : int
        3, or 2 for the floor plan, or 1 for a duct.
    impedance : complex
        Z, the wall's impedance over that of air, ρc. One that is not real needs a complex build.
    comm : communicator, optional

    Returns
    -------
    Problem
        T-symmetric, with λ in rad/s. The target is 500i, or 80 Hz.

    Raises
    ------
    InputError
        If an argument is out of range, or needs a complex build.

    Examples
    --------
    >>> with gallery.room(200, dim=2, impedance=20) as problem:
    ...     decay_rates = -solve(problem, target=problem.target).eigenvalues.real
    """
    comm = checked_communicator(comm, n, dim)
    require_same(comm, impedance=impedance)
    if not isinstance(impedance, Complex) or not np.isfinite(complex(impedance)) or impedance == 0:
        raise InputError(f"impedance must be a finite number other than 0, not {impedance!r}")
    admittance = real_if_possible(1 / complex(impedance), "an impedance that is not real")
    mesh = Mesh.with_about(n, _LENGTHS[:dim])
    K = mesh.rows(sum(mesh.integral(axis, axis) for axis in mesh.axes), comm)
    C, M = mesh.rows(mesh.far_face_integral(), comm), mesh.rows(mesh.integral(), comm)
    return Problem(
        [K, admittance / _SOUND_SPEED * C, 1 / _SOUND_SPEED**2 * M],
        comm,
        "T-symmetric",
        500j,
        motions=mesh.motions([OTHER], comm),
    )
