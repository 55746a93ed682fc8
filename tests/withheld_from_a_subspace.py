"""Subspaces that lack a wanted eigenvalue and show it in no residual, so that only the random load can find it.

Each problem is a direct sum of two like ones. The subspace starts inside the first, and the second has an eigenvalue in
the window: anywhere in it, at its very edge, or on top of one of the first's. The preconditioner is that of a problem
in which this eigenvalue lies far outside, as at an earlier point of a track, and so does not bring it out by itself.
"""

from functools import cache, partial
from itertools import islice

import numpy as np
import scipy.linalg
import scipy.sparse as sp

from slepc_structlin.davidson.estimates import Goal
from slepc_structlin.davidson.load import Load
from slepc_structlin.davidson.loop import iterate
from slepc_structlin.davidson.measures import by_norms
from slepc_structlin.davidson.ritz import selected_pairs
from slepc_structlin.davidson.subspace import Subspace
from slepc_structlin.linear.factorization import Factorization
from slepc_structlin.linear.preconditioner import Preconditioner
from slepc_structlin.linear.shift import Move, choose_shift, diagonal_near
from slepc_structlin.linear.workspace import Workspace
from slepc_structlin.pairs.eigenpairs import Eigenpairs
from slepc_structlin.parallel.bindings import COMPLEX_BUILD, MPI
from slepc_structlin.parallel.matrix import destroying
from slepc_structlin.problem.controls import Controls
from slepc_structlin.problem.detection import structured
from slepc_structlin.problem.selection import Selection
from tests.continuation.models import cantilever

KINDS = (
    "at the edge",
    "copies",
    "damped",
    "non-normal",
    "quartic",
    "palindromic",
    "stiff",
    *["complex"] * COMPLEX_BUILD,
)
SHOWN, HIDDEN, NEV, TOL = 10, 90, 4, 1e-10


def is_missed(kind, seed, risk):
    """Whether the check passes without the withheld eigenvalue; None if it never passes. A risk of None is no check."""
    random = np.random.default_rng([seed, KINDS.index(kind)])
    build = {"palindromic": _palindromic, "stiff": _stiff}.get(kind, partial(_oscillators, kind))
    P, stiffening, target, shown, hidden, nev = build(random)
    problem = structured(P, None if kind in ("palindromic", "stiff") else "general", MPI.COMM_SELF)
    selection = Selection(complex(target), nev)
    with destroying(Factorization()) as factorization:
        earlier = structured([P[0] + stiffening, *P[1:]], "general", MPI.COMM_SELF)
        work = Workspace.of(earlier, selection, Controls(), factorization)
        radius = np.sort(abs(shown - target))[nev - 1]
        precondition = partial(Preconditioner.at, work, choose_shift(work, Move(target + 0.07 * radius, radius)))
        diagonal = diagonal_near(Workspace.of(problem, selection, Controls(), factorization), shown)
        space = Subspace(problem, diagonal, is_real=problem.given.is_real)
        load = None if risk is None else Load(space, risk, seed)
        space.extend(np.eye(problem.given.n, SHOWN, dtype=complex))
        start = Eigenpairs(shown, np.random.default_rng(0).standard_normal((len(space), len(shown))) + 0j)
        extract, goal = (
            partial(selected_pairs, selection=selection, tol=TOL),
            Goal(TOL, 0.1, 30, selection, True, looks_ahead=True),
        )
        for state in islice(iterate(space, extract, by_norms, precondition, goal, start, load), 30):
            if state.is_complete or (load is None and state.has_converged):
                truth = np.sort(abs(np.append(shown, hidden) - target))[:nev]
                return bool((abs(state.ritz.pairs.values[:nev] - target) > truth + 1e-6 * radius).any())
    return None


def _oscillators(kind, random):
    """Triangular, with λ^g + c·λ + s on the diagonal."""
    grade, target = 4 if kind == "quartic" else 2, random.choice([0, 3j, 0.5 + 2j]) if kind != "copies" else 0
    damping = {"damped": random.uniform(0.1, 2), "complex": 0.3j, "at the edge": 0.0, "copies": 0.0}.get(kind, 0.1)
    loss = 1 + 0.2j if kind == "complex" else 1

    def roots(sizes):
        return np.concatenate([np.roots([1, *[0] * (grade - 2), damping, loss * size**grade]) for size in sizes])

    sizes, copies = np.arange(1.0, SHOWN + 1) + random.uniform(-0.3, 0.3, SHOWN), 1
    nev = 2 * NEV if kind == "quartic" else NEV
    if kind == "copies":
        copies = random.integers(1, 7)
        own, nev = sizes[0], 2 * copies + 2
    else:
        # The size at which an oscillator just enters the window.
        radius, trials = np.sort(abs(roots(sizes) - target))[nev - 1], np.linspace(0.3, 8, 40)
        inside = [size for size in trials if abs(roots([size]) - target).min() < 0.99 * radius]
        own = random.choice(inside)
        if kind == "at the edge":
            own = abs(target.imag) + np.sqrt(radius**2 - target.real**2) * (1 - 1e-4)
    # The others crowd as the modes of a membrane do.
    others = np.append([own] * copies, 1.2 * max(own, 6) * np.sqrt(1 + np.arange(HIDDEN - copies) / 4))
    blocks = [np.diag(loss * each**grade) for each in (sizes, others)]
    if kind == "non-normal":
        blocks = [A + 3 * np.triu(random.standard_normal(A.shape), 1) for A in blocks]
    unit = sp.eye(SHOWN + HIDDEN)
    P = [sp.block_diag(blocks), damping * unit, *[0 * unit] * (grade - 2), unit]
    return P, _springs(copies, others[-1] ** grade), target, roots(sizes), roots(others), nev


def _palindromic(random):
    """Waves exp(±iθ) about a point of the unit circle, and multipliers off it. A skew part couples their rows."""
    angle = random.uniform(0.8, 2.2)
    target, angles = np.exp(1j * angle), np.linspace(0.2, 2.9, SHOWN) + random.uniform(-0.1, 0.1, SHOWN)
    own = angle + random.uniform(-0.3, 0.3)
    parts = []
    for sums in (-2 * np.cos(angles), np.append(-2 * np.cos(own), random.choice([-1, 1]) * np.arange(3, HIDDEN + 2))):
        coupling = np.diag(0.02 * random.standard_normal(len(sums) - 1), 1)
        parts.append((np.eye(len(sums)) + coupling - coupling.T, np.diag(sums)))
    shown, hidden = (scipy.linalg.eigvals(*_companion(A.T, Q, A)) for A, Q in parts)
    A, Q = (sp.block_diag(each) for each in zip(*parts, strict=True))
    return [A.T, Q, A], _springs(1, HIDDEN), target, shown, hidden, NEV


def _springs(count, stiffness):
    """On the first rows of the second part."""
    return sp.diags(np.repeat([0.0, stiffness, 0.0], [SHOWN, count, HIDDEN - count]))


def _companion(P0, P1, P2):
    zero, unit = 0 * P0, np.eye(len(P0))
    return np.block([[zero, unit], [-P0, -P1]]), np.block([[unit, zero], [zero, P2]])


def _stiff(random):
    """A cantilever of up to 1,000 elements, beside a few oscillators."""
    K, M, frequencies = _beam(int(random.choice([100, 300, 1000])))
    sizes = frequencies[0] * (0.55 + np.arange(SHOWN)) / random.uniform(0.7, 1.4)
    P = [sp.block_diag([np.diag(sizes**2), K]), None, sp.block_diag([np.eye(SHOWN), M])]
    P[1] = 0 * P[2]
    stiffening = sp.block_diag([np.zeros((SHOWN, SHOWN)), 100 * frequencies[0] ** 2 * M])
    return P, stiffening, 0, 1j * np.append(sizes, -sizes), 1j * frequencies[[0, 0]] * [1, -1], NEV


_beam = cache(cantilever)
