"""The eigenvalues nearest a target: by one search there or, if they lie in a far crowd, by discs.

From afar the members of a crowd look alike, and no search parts them in good time. A disc at the crowd does. The
nev-th nearest eigenvalue so far sets a disc about the target, which is covered like any region, and shrinks as nearer
ones turn up.
"""

from __future__ import annotations

from contextlib import suppress
from dataclasses import replace
from functools import partial

import numpy as np

from ..algebra.regions import Disc
from ..errors import ConvergenceError, SingularError
from ..krylov.found import Ending, Found
from ..krylov.krylov import krylov_search
from ..linear.shift import Chart
from ..linear.workspace import Workspace
from ..pairs.completeness import Completeness
from ..pairs.eigenpairs import Eigenpairs
from ..parallel.collective import agreed, on_root
from ..pipeline import Solution, best_first, by_the_faster, find_eigenpairs
from ..pipeline.border import least_distances
from ..pipeline.solution import solution_of, with_mirrors
from ..pipeline.ties import refined_ties
from ..problem.selection import TIE
from .cover import Cover, symmetries_of
from .images import uncovered
from .patch import Attempt, solve_patch
from .placement import LIMIT, LIMIT_IF_EMPTY, PLANNED, SHORT_OF

# So many discs at the crowd may fail to bring the eigenvalues that it seemed to hold.
_MOST_PROBES = 8
# At most so many short searches lead to a crowd. The first keeps this share of the target's distance from it.
_APPROACHES, _FIRST_APPROACH = 8, 0.01
# A rough Ritz value is off by less than so many times its distance from the next one.
_ROUGHNESS = 2
# A disc that was to be empty is not, if its search takes more iterations than these.
_ITERATIONS_IF_EMPTY = 2


def nearest_eigenpairs(work: Workspace) -> Solution:
    """Collective. As `find_eigenpairs`, for an order by distance. With a ``max_it`` the search stays at the target."""
    return by_the_faster(work, _from_the_target)


def _from_the_target(work: Workspace) -> Solution:
    may_move = work.controls.max_it is None and np.isfinite(work.selection.target)
    first = find_eigenpairs(work.with_controls(is_impatient=bool(may_move)))
    assert first.found is not None
    has_given_up = first.found.ending is Ending.CRAWLING
    is_unsure = first.completeness is not None and first.caveat == str(first.completeness)
    is_direct = first.statistics["method"] == "krylov" and work.factors.factorization.is_direct
    if not agreed(work.comm, has_given_up or (may_move and is_direct and is_unsure)):
        return first
    with suppress(ConvergenceError, SingularError):  # far from normality P may be singular to rounding at a crowd
        if (covered := _by_discs(work, first.found)) is not None:
            return covered
    return find_eigenpairs(work) if has_given_up else first


def _by_discs(work: Workspace, first: Found) -> Solution | None:
    """Collective. None if the cover meets a part that it would have to leave out."""
    selection, comm, chart, target = work.selection, work.comm, Chart(work), work.selection.target
    rough = np.append(first.pairs.values, first.others)
    if not len(rough := agreed(comm, rough[selection.order(rough)][: selection.nev])):
        return None
    # Until there are nev, any eigenvalue may be wanted. Rank 0 alone keeps the cover.
    wanted, guess = Disc(target, np.inf), Disc(target, abs(rough[-1] - target))
    cover, pairs, count = Cover(guess, symmetries_of(work), is_nearly_empty=True), None, 0
    attempt: Attempt | None = Attempt(Disc(target, SHORT_OF * guess.radius), selection.nev + 1)
    while attempt is not None:
        work.report(f"the eigenvalues crowd; searching {attempt.disc}")
        patch = solve_patch(_for_a_disc(work, wanted, attempt), attempt, comm.bcast(cover.covered), is_sparing=True)
        pairs, count = patch.pairs if pairs is None else pairs.joined(patch.pairs), count + 1
        pairs = pairs.take(agreed(comm, best_first(work.problem, selection, pairs.values)[: selection.nev + LIMIT]))
        if len(pairs) >= selection.nev:
            wanted = Disc(target, agreed(comm, (1 + TIE) * chart.distances(pairs.values[selection.nev - 1])))
        if comm.rank == 0:
            cover = cover.over(wanted if wanted.radius < np.inf else guess)
        on_root(comm, partial(cover.add, patch.search))

        lead = on_root(comm, partial(_lead, cover, wanted))
        if comm.bcast(bool(cover.holes)) or (wanted.radius == np.inf and count > _MOST_PROBES + len(pairs)):
            return None
        if lead is not None:
            # Half a plan's eigenvalues show the density, by which the cover sizes the next discs.
            limit = min(PLANNED // 2 + 2 + selection.nev, LIMIT)
            attempt = Attempt(Disc(_approached(work, lead), (1 - SHORT_OF) * guess.radius), limit, count)
        else:
            attempt = next(iter(on_root(comm, cover.next)), None) if wanted.radius < np.inf else None

    if pairs is None or len(pairs) < selection.nev or on_root(comm, cover.unchecked):
        return None
    iterations = first.iterations + comm.bcast(sum(search.iterations for search in cover.searches))
    statistics = {"method": "krylov", "iterations": iterations, "discs": count}
    return replace(_solution(work, chart, pairs), statistics=statistics)


def _for_a_disc(work: Workspace, wanted: Disc, attempt: Attempt) -> Workspace:
    """The cover rests on the check, which is therefore on."""
    max_it = _ITERATIONS_IF_EMPTY if attempt.number and attempt.limit <= LIMIT_IF_EMPTY else None
    return work.with_selection(region=wanted).with_controls(thorough=work.controls.thorough or None, max_it=max_it)


def _lead(cover: Cover, wanted: Disc) -> complex | None:
    """A rough eigenvalue to go to: any while there are too few, and then a wanted one that stopped an empty disc."""
    last = cover.searches[-1]
    is_stopped = last.attempt.limit <= LIMIT_IF_EMPTY and not last.is_whole
    leads = last.beyond if wanted.radius == np.inf else last.beyond[: int(is_stopped)]
    leads = leads[wanted.contains(leads) & uncovered(leads, cover.covered)]
    return complex(leads[np.abs(leads - wanted.centre).argmin()]) if len(leads) else None


def _approached(work: Workspace, lead: complex) -> complex:
    """Collective. The crowd's near edge. From afar a Ritz value is off by many spacings, and from nearer by fewer.

    It errs into the crowd, where a search would converge at once. So each shift stays on the target's side of it.
    """
    short, target = (
        work.balanced.with_controls(thorough=False, max_it=1, ncv=None, progress=None),
        work.selection.target,
    )
    clearance = _FIRST_APPROACH * abs(target - lead)
    for _ in range(_APPROACHES):
        shift = agreed(work.comm, complex(lead + clearance * np.exp(1j * np.angle(target - lead))))
        found = krylov_search(short.with_selection(target=shift, nev=1))
        values = agreed(work.comm, np.append(found.pairs.values, found.others))
        values = values[np.argsort(np.abs(values - shift))]
        lead = complex(values[0]) if len(values) else lead
        if agreed(work.comm, found.ending is not Ending.OUT_OF_ITERATIONS) or len(values) < 2:
            break
        clearance = min(_ROUGHNESS * abs(values[1] - lead), abs(shift - lead) / 2)
    return lead


def _solution(work: Workspace, chart: Chart, pairs: Eigenpairs) -> Solution:
    """Collective. From ordered pairs, among which are all eigenvalues as near as the nev-th."""
    problem, selection, risk = work.problem, work.selection, work.controls.risk
    count = (
        agreed(work.comm, selection.with_ties(pairs.values, selection.nev)) if selection.keep_ties else selection.nev
    )
    last = chart.distances(pairs.values[count - 1])
    radius = agreed(work.comm, float(least_distances(chart, pairs)[count:].min(initial=(1 - TIE) * last)))
    return replace(
        solution_of(problem, selection, work.controls.tol, with_mirrors(problem, pairs.take(slice(count)))),
        completeness=Completeness(Disc(selection.target, radius), risk) if risk else None,
        ties=on_root(work.comm, lambda: refined_ties(problem, selection, pairs, np.arange(count))),
    )
