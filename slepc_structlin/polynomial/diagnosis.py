"""Why a structure does not hold, in words that lead to the remedy."""

from __future__ import annotations

import numpy as np

from ..algebra.structure import Structure
from ..parallel.collective import anywhere, largest, total
from ..parallel.matrix import Rows, row_indices
from .decoupled import decoupled_rows, without_decoupled
from .defects import Defects, Demand
from .polynomial import Polynomial

_ROWS_SHOWN = 5


def nearest_structure(defects: Defects, candidates: list[Structure]) -> Structure:
    """Collective. The candidate with the least defect. Ties go to the one that fewer coefficients miss."""
    return min(
        candidates, key=lambda s: (round(defects.of(s), 12), sum(not defects.meets(d) for d in defects.demands(s)))
    )


def explain(defects: Defects, candidates: list[Structure]) -> str:
    """Collective. Name the nearest candidate, its defect, the coefficient and rows at fault, and the remedy."""
    structure = nearest_structure(defects, candidates)
    demand = max((d for d in defects.demands(structure) if not defects.meets(d)), key=defects.size)
    row_defects = defects.row_defects(demand)
    worst = float(largest(defects.P.comm, row_defects.max(initial=0.0)))
    remedy = (
        _decoupled_remedy(defects, candidates)
        or _triangle_remedy(defects, demand)
        or _unit_row_remedy(defects, demand)
        or _general_remedy(defects, demand)
    )
    return (
        f"{structure} needs {demand}, which fails with a relative defect of {defects.size(demand):.1e}, "
        f"worst in {_listing(defects.P, row_defects > worst / 10, row_defects)} (counting from 0). {remedy}"
    )


def _decoupled_remedy(defects: Defects, candidates: list[Structure]) -> str | None:
    decoupled = decoupled_rows(defects)
    if not 0 < total(defects.P.comm, decoupled.sum()) < defects.P.n:
        return None
    rest = Defects(without_decoupled(defects.P)[0])
    found = [s for s in candidates if rest.holds(s)]
    if not found:
        return None
    return (
        f"The cause is the decoupled {_listing(defects.P, decoupled)}, as a boundary condition leaves: such rows "
        f"only add spurious eigenvalues, and without them the polynomial is {found[0]}. "
        "Pass drop_decoupled=True (--drop-decoupled on the command line)."
    )


def _triangle_remedy(defects: Defects, demand: Demand) -> str | None:
    P = defects.P
    for i in [demand.i, *range(P.grade + 1)]:
        _, offsets = _off_diagonal(P, P.coefficients[i])
        upper, lower = anywhere(P.comm, (offsets > 0).any()), anywhere(P.comm, (offsets < 0).any())
        if upper != lower and demand.i == demand.j:
            return (
                f"Only the {'upper' if upper else 'lower'} triangle of P{i} is stored. If it is symmetric, fill the "
                "other one with A + A.T - diag(A), or call it 'symmetric' in the header of its Matrix Market file."
            )
    return None


def _unit_row_remedy(defects: Defects, demand: Demand) -> str | None:
    P = defects.P
    for i in [demand.j, *range(P.grade + 1)]:
        cleared = np.zeros(P.layout.local_size, dtype=bool)
        cleared[_off_diagonal(P, defects.transpose(i))[0]] = True
        cleared[_off_diagonal(P, P.coefficients[i])[0]] = False
        if demand.i == demand.j and anywhere(P.comm, cleared.any()):
            return (
                f"In P{i}, {_listing(P, cleared)} was cleared but not the matching column, as MatZeroRows does for "
                "a boundary condition. Zero the column too (Mat.zeroRowsColumns)."
            )
    return None


def _general_remedy(defects: Defects, demand: Demand) -> str:
    if 0 < defects.size(demand) < 1e-5:
        sign = "+" if demand.sign > 0 else "-"
        return (
            f"If that is only rounding (single precision, or few digits in a file), replace P{demand.j} by "
            f"(P{demand.j} {sign} P{demand.i}^{demand.star})/2. Otherwise use SLEPc's general PEP solver."
        )
    return "Check that the coefficients are listed constant first. Without a structure, use SLEPc's general PEP solver."


def _off_diagonal(P: Polynomial, rows: Rows) -> tuple[np.ndarray, np.ndarray]:
    """The local row of each nonzero off the diagonal, and how far to the right of the diagonal it stands."""
    row = row_indices(rows)
    offsets = rows.indices - (row + P.layout.start)
    stored = (offsets != 0) & (rows.data != 0)
    return row[stored], offsets[stored]


def _listing(P: Polynomial, marked: np.ndarray, severity: np.ndarray | None = None) -> str:
    rows = np.flatnonzero(marked)
    keys = -severity[rows] if severity is not None else np.zeros(len(rows))
    mine = [(keys[r], int(P.layout.start + rows[r])) for r in np.argsort(keys, kind="stable")[:_ROWS_SHOWN]]
    shown = sorted(row for _, row in sorted(sum(P.comm.allgather(mine), []))[:_ROWS_SHOWN])
    hidden = int(total(P.comm, len(rows))) - len(shown)
    return f"row{'s' * (len(shown) > 1)} {', '.join(map(str, shown))}" + (f" and {hidden} more" if hidden else "")
