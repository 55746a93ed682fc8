"""Linear elasticity in steel, on multilinear elements. The long axis is x. A node has the unknowns u_x, u_y, u_z."""

from __future__ import annotations

from math import sqrt
from typing import Any

import numpy as np

from ..errors import InputError
from ..parallel.collective import Comm, require_same
from ..problem.family import Term
from ..problem.motions import OTHER
from ._mesh import Mesh
from ._problem import Problem, checked_communicator, from_model, real_if_possible, require_positive

YOUNG, POISSON, DENSITY = 2.1e11, 0.3, 7800.0
_SHEAR = YOUNG / (2 * (1 + POISSON))
_LAME = 2 * _SHEAR * POISSON / (1 - 2 * POISSON)
_I = np.eye(3)
_CROSS_WITH_AXIS = np.array([[0, 0, 0], [0, 0, -1], [0, 1, 0]])


def solid(
    n: int,
    *,
    speed: float = 100.0,
    clamped: bool = True,
    length: float = 1.0,
    section: tuple[float, float] = (0.2, 0.15),
    comm: Any = None,
) -> Problem:
    """Collective. A steel block that spins about its long axis: K − Ω²·S + 2Ωλ·G + λ²·M, in the rotating frame.

    Parameters
    ----------
    n : int
        The number of unknowns, roughly.
    speed : float
        Ω, in rad/s.
    clamped : bool
        Whether the end x = 0 is held. A free block at rest has six rigid-body modes.
    length : float
        Along the axis, in m.
    section : (float, float)
        Width and height, in m. A square section at rest has double bending modes.
    comm : communicator, optional

    Returns
    -------
    Problem
        T-even, with λ in rad/s. The target is 0 if clamped, else just below the first bending mode.

    Raises
    ------
    InputError
        If an argument is out of range.

    Examples
    --------
    >>> with gallery.solid(200, speed=0, section=(0.2, 0.2)) as problem:
    ...     result = solve(problem, target=problem.target)
    """
    comm = checked_communicator(comm, n, 3, speed=speed, length=length)
    require_same(comm, clamped=clamped)
    if clamped not in (True, False):
        raise InputError(f"clamped must be True or False, not {clamped!r}")
    require_positive(length=length)
    section = _checked_section(comm, section)
    mesh = Mesh.with_about(n / 3, (length, *section), "clamped" if clamped else "free")

    def terms() -> list[Term]:
        return [
            Term(0, mesh.rows(_stiffness(mesh), comm), 1),
            Term(0, mesh.rows(_mass(mesh, np.diag([0, 1, 1])), comm), _inertia),
            Term(1, mesh.rows(_mass(mesh, _CROSS_WITH_AXIS), comm), lambda speed: 2 * speed),
            Term(2, mesh.rows(_mass(mesh), comm), 1),
        ]

    # Euler–Bernoulli's first frequency of a free beam, 22.4·√(EI/ρA)/L², lowered because a stubby block shears.
    target = 0 if clamped else 18j * sqrt(YOUNG / DENSITY / 12) * min(section) / length**2
    return from_model(
        terms, float(speed), "T-even", target, comm, mesh.motions((1, 2, 3), comm), lateral=np.s_[1::3, 2::3]
    )


def bar(
    n: int,
    *,
    frequency: float = 3e5,
    loss: float = 0.0,
    section: tuple[float, float] = (0.04, 0.03),
    comm: Any = None,
) -> Problem:
    """Collective. Waves exp(λx + iωt) along a steel bar, meshed on its section: K − ω²·M + λ·(B − Bᵀ) − λ²·Z.

    Parameters
    ----------
    n : int
        The number of unknowns, roughly.
    frequency : float
        ω, in rad/s. The default is a little above the first cut-off of the default section.
    loss : float
        The loss factor η: Young's modulus is E·(1 + iη). Any but 0 needs a complex build.
    section : (float, float)
        Width and height, in m.
    comm : communicator, optional

    Returns
    -------
    Problem
        T-even, with λ in 1/m. Without loss, waves that propagate are on the imaginary axis, as is the target.

    Raises
    ------
    InputError
        If an argument is out of range, or needs a complex build.

    Examples
    --------
    >>> with gallery.bar(200, frequency=2 * np.pi * 20e3) as problem:
    ...     wavenumbers = solve(problem, target=problem.target).eigenvalues.imag
    """
    comm = checked_communicator(comm, n, 2, frequency=frequency, loss=loss)
    mesh = Mesh.with_about(n / 3, _checked_section(comm, section))
    modulus = real_if_possible(1 + 1j * float(loss), "loss")
    # ∂/∂x is λ on the wave, and −λ on the test function. The mesh's axis a is the direction a + 1.
    coupling = sum(
        np.kron(mesh.integral(test=a), _moduli(a + 1, 0)) - np.kron(mesh.integral(trial=a), _moduli(0, a + 1))
        for a in mesh.axes
    )

    def terms() -> list[Term]:
        return [
            Term(0, mesh.rows(_stiffness(mesh), comm), modulus),
            Term(0, mesh.rows(_mass(mesh), comm), _inertia),
            Term(1, mesh.rows(coupling, comm), modulus),
            Term(2, mesh.rows(np.kron(mesh.integral(), _moduli(0, 0)), comm), -modulus),
        ]

    motions = mesh.motions((OTHER, 2, 3), comm)  # to tilt the section is to shear the bar
    return from_model(terms, float(frequency), "T-even", 1j * _typical_wavenumber(frequency), comm, motions)


def cell(
    n: int,
    *,
    frequency: float = 3e5,
    loss: float = 0.0,
    length: float = 0.02,
    section: tuple[float, float] = (0.04, 0.03),
    comm: Any = None,
) -> Problem:
    """Collective. One period of a steel guide, with its interior kept: Aᵀ + λ·Q + λ²·A.

    Q is the dynamic stiffness K − ω²·M within the period, and A couples it to the next. A has the rank of one face,
    so most eigenvalues are 0 or ∞.

    Parameters
    ----------
    n : int
        The number of unknowns, roughly.
    frequency : float
        ω, in rad/s.
    loss : float
        The loss factor η: Young's modulus is E·(1 + iη). Any but 0 needs a complex build.
    length : float
        The period, in m.
    section : (float, float)
        Width and height, in m.
    comm : communicator, optional

    Returns
    -------
    Problem
        T-palindromic. λ is a wave's factor from one period to the next. Without loss, waves that propagate are on
        the unit circle, as is the target.

    Raises
    ------
    InputError
        If an argument is out of range, or needs a complex build.

    Examples
    --------
    >>> with gallery.cell(200) as problem:
    ...     phases = np.angle(solve(problem, target=problem.target).eigenvalues)
    """
    comm = checked_communicator(comm, n, 3, frequency=frequency, loss=loss, length=length)
    require_positive(length=length)
    mesh = Mesh.with_about(n / 3, (length, *_checked_section(comm, section)), "periodic")
    modulus = real_if_possible(1 + 1j * float(loss), "loss")
    parts: list[tuple[np.ndarray, Any]] = [(_stiffness(mesh), modulus), (_mass(mesh), _inertia)]

    def terms() -> list[Term]:
        return [Term(1 + p, mesh.rows(part, comm, period=p), weight) for p in (-1, 0, 1) for part, weight in parts]

    target = np.exp(1j * _typical_wavenumber(frequency) * length)
    return from_model(terms, float(frequency), "T-palindromic", target, comm, mesh.motions((1, 2, 3), comm))


def _inertia(frequency: float) -> float:
    return -(frequency**2)


def _moduli(a: int, b: int) -> np.ndarray:
    """Hooke's law: the block C_ab of the strain energy Σ (∂v/∂x_a)ᵀ·C_ab·(∂u/∂x_b)."""
    return _LAME * np.outer(_I[a], _I[b]) + _SHEAR * (np.outer(_I[b], _I[a]) + (a == b) * _I)


def _stiffness(mesh: Mesh) -> np.ndarray:
    """The stencil of K. A plane mesh lies in y and z."""
    first = 3 - len(mesh.axes)
    return sum(np.kron(mesh.integral(a, b), _moduli(first + a, first + b)) for a in mesh.axes for b in mesh.axes)


def _mass(mesh: Mesh, block: np.ndarray = _I) -> np.ndarray:
    """The stencil of ∫ ρ·vᵀ·block·u."""
    return np.kron(DENSITY * mesh.integral(), block)


def _typical_wavenumber(frequency: float) -> float:
    """Between the wavenumbers of the longitudinal wave, 0.62 times that of shear, and the torsional, which is above."""
    return 0.8 * float(frequency) * sqrt(DENSITY / _SHEAR)


def _checked_section(comm: Comm, section: Any) -> tuple[float, float]:
    """Collective."""
    require_same(comm, section=section)
    try:
        width, height = section
    except (TypeError, ValueError):
        raise InputError(f"section must be (width, height) in metres, not {section!r}") from None
    require_positive(width=width, height=height)
    return float(width), float(height)
