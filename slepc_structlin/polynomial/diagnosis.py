"""Why a structure does not hold, in words that lead to the remedy."""

from __future__ import annotations

import numpy as np

from ..algebra.structure import Structure
from ..parallel.collective import anywhere, largest, total
from ..parallel.matrix import Rows, combination, row_indices
from .decoupled import decoupled_rows, without_decoupled
from .defects import ROUNDING, Defects, Demand
from .polynomial import Polynomial

_ROWS_SHOWN = 5


def nearest_structure(defects: Defects, candidates: list[Structure]) -> Structure:
    """Collective. The candidate with the least defect. Ties go to the one that fewer coefficients miss."""
    return min(
        candidates, key=lambda s: (round(defects.of(s), 12), sum(not defects.meets(d) for d in defects.demands(s)))
    )


def explain(defects: Defects, candidates: list[Structure]) -> str:
    """Collective. Name the nearest candidate, its defect, the coefficient and rows at fault, and the remedy."""
    structure, remedy = _decoupled_cause(defects, candidates) or (nearest_structure(defects, candidates), None)
    demand = max((d for d in defects.demands(structure) if not defects.meets(d)), key=defects.size)
    row_defects = defects.row_defects(demand)
    worst = float(largest(defects.P.comm, row_defects.max(initial=0.0)))
    remedy = (
        remedy
        or _noise_remedy(defects, demand)
        or _missing_transpose_remedy(defects)
        or _triangle_remedy(defects, demand)
        or _unit_row_remedy(defects, demand)
        or _rounding_remedy(defects, demand)
        or _damping_remedy(defects)
        or "Check that the coefficients are listed constant first. Without a structure, use SLEPc's general PEP solver."
    )
    return (
        f"{structure} needs {demand}, which fails with a relative defect of {defects.size(demand):.1e}, "
        f"worst in {_listing(defects.P, row_defects > worst / 10, row_defects)} (counting from 0). {remedy}"
    )


def _decoupled_cause(defects: Defects, candidates: list[Structure]) -> tuple[Structure, str] | None:
    """The structure that holds but for decoupled rows, and the remedy."""
    decoupled = decoupled_rows(defects)
    if not 0 < total(defects.P.comm, decoupled.sum()) < defects.P.n:
        return None
    rest = Defects(without_decoupled(defects.P)[0])
    found = [s for s in candidates if rest.holds(s)]
    if not found:
        return None
    return found[0], (
        f"The cause is the decoupled {_listing(defects.P, decoupled)}, as a boundary condition leaves: such rows "
        f"only add spurious eigenvalues, and without them the polynomial is {found[0]}. "
        "Pass drop_decoupled=True (--drop-decoupled on the command line)."
    )


def _noise_remedy(defects: Defects, demand: Demand) -> str | None:
    norms, i = defects.P.norms, demand.i
    if i != demand.j or not 0 < i < defects.P.grade:
        return None
    # Against the geometric mean of its neighbours, the ratio does not depend on the unit of λ.
    if norms[i] >= ROUNDING * np.sqrt(norms[i - 1]) * np.sqrt(norms[i + 1]):
        return None
    return f"P{i} is negligible beside P{i - 1} and P{i + 1}: if it is only rounding noise, pass a zero matrix instead."


def _missing_transpose_remedy(defects: Defects) -> str | None:
    P, g = defects.P, defects.P.grade
    if not P.norms[0] or any(defects.meets(Demand(0, 0, sign, s.star)) for sign in (1, -1) for s in defects.candidates):
        return None
    if anywhere(P.comm, combination([1.0, -1.0], [P.coefficients[0], P.coefficients[g]]).data.any()):
        return None
    return f"P{g} equals P0, but in a palindromic polynomial it is the transpose of P0: check for a missing transpose."


def _triangle_remedy(defects: Defects, demand: Demand) -> str | None:
    P = defects.P
    for i in [demand.i, *range(P.grade + 1)]:
        _, offsets = _off_diagonal(P, P.coefficients[i])
        upper, lower = anywhere(P.comm, (offsets > 0).any()), anywhere(P.comm, (offsets < 0).any())
        if upper != lower and demand.i == demand.j:
            remedy = (
                f"Only the {'upper' if upper else 'lower'} triangle of P{i} is stored. If it is symmetric, fill the "
                "other one with A + A.T - diag(A), or call it 'symmetric' in the header of its Matrix Market file."
            )
            if anywhere(P.comm, np.count_nonzero(P.coefficients[i].data) > len(offsets)):
                return remedy
            return f"{remedy} If it is skew-symmetric, as its zero diagonal suggests: A - A.T, or 'skew-symmetric'."
    return None


def _unit_row_remedy(defects: Defects, demand: Demand) -> str | None:
    P = defects.P
    for i in [demand.j, *range(P.grade + 1)]:
        in_row, in_column = np.zeros((2, P.layout.local_size), dtype=bool)
        in_row[_off_diagonal(P, P.coefficients[i])[0]] = True
        in_column[_off_diagonal(P, defects.transpose(i))[0]] = True
        if demand.i == demand.j and anywhere(P.comm, (in_column & ~in_row).any()):
            return (
                f"In P{i}, {_listing(P, in_column & ~in_row)} was cleared but not the matching column, as MatZeroRows "
                "does for a boundary condition. Zero the column too (Mat.zeroRowsColumns)."
            )
        if demand.i == demand.j and anywhere(P.comm, (in_row & ~in_column).any()):
            return (
                f"In P{i}, {_listing(P, in_row & ~in_column)} was kept but the matching column was cleared. For a "
                "boundary condition, zero the row too (Mat.zeroRowsColumns)."
            )
    return None


def _rounding_remedy(defects: Defects, demand: Demand) -> str | None:
    if not 0 < defects.size(demand) < 1e-5:
        return None
    if defects.size(demand) <= ROUNDING:
        return (
            f"The defect is small only beside the largest entries of P{demand.j}, such as penalty terms: check how "
            "those rows were assembled. Without a structure, use SLEPc's general PEP solver."
        )
    sign = "+" if demand.sign > 0 else "-"
    return (
        f"If that is only rounding (single precision, or few digits in a file), replace P{demand.j} by "
        f"(P{demand.j} {sign} P{demand.i}^{demand.star})/2. Otherwise use SLEPc's general PEP solver."
    )


def _damping_remedy(defects: Defects) -> str | None:
    if defects.P.grade != 2 or not all(defects.meets(Demand(i, i, 1, "T")) for i in (0, 2)):
        return None
    if any(defects.meets(Demand(1, 1, sign, "T")) for sign in (1, -1)):
        return None
    return (
        "P1 has both a symmetric part (damping) and a skew-symmetric one (gyroscopic), and either breaks the "
        "structure that the other gives. Leave one out, or use SLEPc's general PEP solver."
    )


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
