"""The Krylov method: runs of the EPS, from fresh vectors or at a better shift, until nothing wanted is missing."""

from __future__ import annotations

import itertools

import numpy as np
import scipy.linalg

from ..parallel import tall
from ..parallel.bindings import COMPLEX_BUILD
from ..parallel.collective import on_root
from .complex_schur import run_complex
from .eps import RealSchurFailure, run_eps
from .inverse import Inverse, padded
from .pairing import symmetries
from .run import Budget, Run
from .shift import Chart, choose_shift
from .workspace import EPSILON, Candidates, Workspace

_SHIFTS = 4
# Deflation passes the error of the locked vectors on to the later ones.
_DEFLATION_TOL = 1e-10


def subspace_size(nev: int, steps: int = 0) -> int:
    """The default ncv: more saves few solves, and costs memory.

    After a search of that many ``steps`` on the same spectrum, an easy one is tested sooner and a hard one gets room.
    """
    return int(np.clip(0.65 * steps, 1.5 * nev + 10, 3 * nev + 12)) if steps else 2 * nev + 12


def krylov_candidates(work: Workspace) -> Candidates:
    """Collective. Approximations of the wanted eigenpairs."""
    request, chart = work.request, Chart(work)
    shift, steps = work.factors.settled
    ncv = request.ncv or subspace_size(request.nev, steps)
    budget = Budget(ncv, request.max_it or max(100, 2 * chart.degree * work.P.n // ncv))
    shift = shift or choose_shift(work, chart)  # this also refuses a singular constant
    if chart.degree == 0:
        return Candidates(np.zeros(0, dtype=complex), np.zeros((work.P.layout.local_size, 0), complex), complete=True)
    for attempt in range(_SHIFTS):
        try:
            search = _Search(Inverse(work, shift), budget, may_move=attempt + 1 < _SHIFTS)
            search.run()
        except RealSchurFailure:
            search = _Search(Inverse(work, shift, in_complex=True), budget, may_move=attempt + 1 < _SHIFTS)
            search.run()
        if search.better is None:
            break
        shift = choose_shift(work, chart, *search.better)
    work.factors.settled = (shift, budget.steps)
    return search.candidates()


class _Search:
    """A partial Schur form S·Z = Z·T at one shift, which each run of the EPS extends. Z is ``inverse.locked``."""

    def __init__(self, inverse: Inverse, budget: Budget, may_move: bool) -> None:
        work = inverse.work
        self._inverse, self._work, self._shift = inverse, work, inverse.shift
        self._budget, self._may_move = budget, may_move
        self._T = np.zeros((0, 0))
        self._thetas = np.zeros(0, dtype=complex)
        self._tol = max(work.request.krylov_tol or work.request.tol, EPSILON)
        if work.request.thorough:
            self._tol = min(self._tol, _DEFLATION_TOL)
        self._complete = self._stopped = self._unfinished = False
        # The shift and the γ to start again with.
        self.better: tuple[complex, float | None] | None = None

    def run(self) -> None:
        request, chart = self._work.request, self._shift.chart
        count, thorough = request.nev, request.thorough
        krylov_schur = run_complex if self._inverse.dtype is complex and not COMPLEX_BUILD else run_eps
        for round_ in itertools.count():
            cutoff = np.sort(np.append(self._ranks(self._thetas), [np.inf] * request.nev))[request.nev - 1]
            start, largest = self._start(round_), np.abs(self._thetas).max(initial=0.0)
            run = Run(self._inverse, self._budget, count, self._tol, largest, self._wants_to_move)
            new = self._extend(*krylov_schur(run, start))
            self._stopped = run.stopped
            if self._stopped or (not self._budget.is_spent and self._wants_to_move(run.thetas)):
                return
            self._may_move = False
            near = new[np.abs(self._inverse.points(new)) < chart.horizon]
            ran_out = len(near) < len(new) or run.drowned or run.broke_down
            if len(self._thetas) >= chart.degree * self._work.P.n or (round_ > 0 and ran_out and len(near) == 0):
                # Seen from ∞, what is left out is zero, which is an eigenvalue like any other.
                self._complete = not chart.is_reversed or len(self._thetas) >= self._work.P.degree * self._work.P.n
                return
            # Before saying that the finite eigenvalues have run out, look for further copies of them.
            thorough = thorough or ran_out
            missing = request.nev - np.count_nonzero(self._ranks(self._thetas) < np.inf)
            gained = round_ == 0 or (self._ranks(near) + 100 * self._tol * np.abs(self._ranks(near)) < cutoff).any()
            if missing <= 0 and len(new) > 0 and not (gained and (thorough or self._lacks_a_partner())):
                return
            if self._budget.is_spent or (len(new) == 0 and round_ > 0):
                self._unfinished = thorough
                return
            count = max(missing, 1 if round_ == 0 else (request.nev + 1) // 2)

    def candidates(self) -> Candidates:
        request, inverse = self._work.request, self._inverse
        thetas, Y = on_root(self._work.comm, lambda: _eigenpairs(self._T, self._tol))
        values = inverse.eigenvalues(thetas)
        # A few more than were asked for, as partners of the last ones.
        wanted = request.order(values)[: request.nev + 4]
        if len(wanted):
            inverse.compress(inverse.locked[:0])
            inverse.basis.shrink()
        vectors = inverse.eigenvectors(thetas[wanted], np.tensordot(Y[:, wanted].T, inverse.locked, axes=1))
        return Candidates(
            values[wanted],
            vectors.astype(complex, copy=False),
            self._shift.point,
            self._shift.weights,
            self._budget.iterations,
            self._complete,
            self._stopped,
            self._unfinished,
            {"ncv": self._budget.ncv, "max_it": self._budget.max_it, "gamma": self._shift.eigenvalue_scale},
        )

    def _ranks(self, thetas: np.ndarray) -> np.ndarray:
        return self._work.request.ranks(self._inverse.eigenvalues(thetas))

    def _lacks_a_partner(self) -> bool:
        """Whether the symmetry of the spectrum shows that a wanted eigenvalue was passed over."""
        request, values = self._work.request, self._inverse.eigenvalues(self._thetas)
        values = values[request.order(values)]
        last = request.ranks(values[: request.nev])[-1]
        images = np.concatenate([values[:0], *(symmetry(values) for symmetry in symmetries(self._work.problem))])
        wanted = images[request.ranks(images) < last - 1e-6 * abs(min(max(last, -1e300), 1e300))]
        spread = 1e-4 * np.abs(values[np.isfinite(values)]).max(initial=0.0)
        return any(np.isfinite(image) and np.abs(values - image).min() > spread for image in wanted)

    def _start(self, round_: int) -> np.ndarray:
        work, shift = self._work, self._shift
        D = 1.0 if shift.diagonal is None else shift.diagonal
        if round_ > 0:
            if len(self._thetas):
                self._inverse.compress(self._inverse.locked[:0])
            x = work.solve(shift.weights, tall.random_vector(work.P.layout, (work.request.seed, round_)) / D) / D
            return self._inverse.start(x)
        if work.request.initial is not None:
            x = work.request.initial.reshape(work.P.layout.local_size, -1 if work.P.layout.local_size else 1).sum(1) / D
            x = x if self._inverse.dtype is complex else x.real + x.imag
            if 0 < tall.norm(work.comm, x) < np.inf:
                return self._inverse.start(x)
        return self._inverse.start(shift.start)

    def _extend(self, Z: np.ndarray, T: np.ndarray) -> np.ndarray:
        """Lock the vectors, and return their θ."""
        inverse = self._inverse
        locked = padded(inverse.locked, inverse.basis.rank)
        coupling = np.zeros((len(locked), len(Z)), dtype=inverse.dtype)
        for j, V in enumerate(Z if len(locked) else []):
            coupling[:, j] = np.tensordot(locked.conj(), inverse.apply(V, extend=False))
        inverse.locked = np.concatenate([locked, Z])
        self._T = np.block([[self._T, coupling], [np.zeros_like(coupling.T), T]])
        new = on_root(self._work.comm, lambda: np.linalg.eigvals(T) if len(T) else np.zeros(0))
        self._thetas = np.concatenate([self._thetas, new])
        return new

    def _wants_to_move(self, thetas: np.ndarray) -> bool:
        """Whether the approximations show that the shift or the scaling will cost accuracy. If so, choose better.

        An eigenvalue too near the shift swamps the others with its rounding. A simple one may be very near, but a
        defective one, as at a singular target, does harm much sooner.
        """
        shift, chart = self._shift, self._shift.chart
        points = self._inverse.points(thetas[: self._work.request.nev])
        distances = np.abs(points[np.abs(points) < chart.horizon] - shift.sigma)
        if self._may_move and len(distances):
            wary = shift.sigma != chart.target or self._budget.iterations > 3
            swamped = distances[distances > (1e3 if wary else 1e6) * distances.min()]
            gamma = max(abs(shift.sigma), float(np.median(distances)))
            if len(swamped):
                self.better = (chart.target + 0.093 * float(swamped.min()), None)
            elif self._work.request.gamma is None and abs(np.log10(gamma / shift.gamma)) * (chart.degree - 1) > 4:
                self.better = (shift.sigma, gamma)
        return self.better is not None


def _eigenpairs(T: np.ndarray, tol: float) -> tuple[np.ndarray, np.ndarray]:
    """Eigenvalues and eigenvectors of T. Copies of a semisimple eigenvalue get independent vectors.

    Those of a real T come in exact conjugate pairs, unless the two are copies.
    """
    if len(T) == 0:
        return np.zeros(0, dtype=complex), T
    R, U = scipy.linalg.schur(T)
    blocks = np.flatnonzero(np.diag(R, -1))
    if not np.iscomplexobj(R):
        R, U = scipy.linalg.rsf2csf(R, U)
    thetas, Y = np.diag(R).copy(), np.eye(len(R), dtype=complex)
    noise = 100 * min(tol, 1e-8) * np.abs(thetas)
    for i in range(len(R) - 2, -1, -1):
        later = slice(i + 1, None)
        coupling, gaps = R[i, later] @ Y[later, later], thetas[later] - thetas[i]
        copies = (np.abs(gaps) <= noise[later]) & (np.abs(coupling) <= noise[later])
        least = EPSILON * np.abs(R).max() or 1.0
        Y[i, later] = np.where(copies, 0, coupling / np.where(np.abs(gaps) > least, gaps, least))
        Y /= np.abs(Y).max(axis=0)
    Y, blocks = U @ Y, blocks[np.abs(thetas.imag[blocks]) > noise[blocks]]
    thetas[blocks + 1], Y[:, blocks + 1] = thetas[blocks].conj(), Y[:, blocks].conj()
    return thetas, Y
