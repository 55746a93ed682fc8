"""Three ways to the sums of the error model: row by row; at a third of that cost from norms; or from a sketch."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ..algebra.mobius import mixed
from ..linear.workspace import Workspace
from ..pairs.dense import diagonals, forms, times
from ..pairs.eigenpairs import Eigenpairs
from ..pairs.newton import EPSILON
from ..parallel import tall
from ..parallel.collective import agreed, largest, total
from ..problem.polynomial import Products
from .assessment import Assessment, Sums, assessed
from .estimates import State
from .ritz import Ritz
from .subspace import Subspace

# A sketched norm is raised by this, so that it is seldom below the true one.
_SKETCHY = 1.5

# The residuals of those distinct pairs of a state that a mask chooses; or the transposed ones, of their left vectors.
Residuals = Callable[[State, np.ndarray, bool], np.ndarray]
Measure = Callable[[Subspace, Ritz], tuple[Assessment, Residuals]]


def assess(work: Workspace, pairs: Eigenpairs, *, two_sided: bool, others: np.ndarray | None = None) -> Assessment:
    """Collective. Measure pairs with unit right and left vectors, which the eigenvalues ``others`` come after.

    Unless ``two_sided``, each left vector is taken to be as good as the right one, as a mirror's vector is.
    """
    return _row_by_row(work, Ritz.of(pairs, pairs.values[:0] if others is None else others), two_sided)


def by_vectors(work: Workspace, space: Subspace, ritz: Ritz) -> tuple[Assessment, Residuals]:
    """Collective. An assessment that holds the whole vectors, by products as accurate as those of the projection."""
    work, (X, Y) = replace(work, pieces=space.pieces), ritz.pairs.vectors
    whole = replace(ritz, pairs=Eigenpairs(ritz.pairs.values, space.right_vectors(X), space.left_vectors(Y)))

    def residuals(state: State, chosen: np.ndarray, is_left: bool) -> np.ndarray:
        pairs = state.assessment.pairs.take(state.ritz.distinct[chosen])
        X, Y = pairs.vectors
        return (
            work.T.products.residuals(pairs.values, Y.conj()) if is_left else work.products.residuals(pairs.values, X)
        )

    return _row_by_row(work, whole, work.controls.left or bool((ritz.mirrors < 0).any())), residuals


def by_norms(space: Subspace, ritz: Ritz) -> tuple[Assessment, Residuals]:
    """Collective. An assessment that holds coordinates. Its forms come from the projection, and its bounds from norms.

    The residuals only have to show what the subspace lacks, so plain products serve, however stiff the model is.
    Those of guards only have to be roughly right, and are read from the subspace's sketch if it has one.
    """
    problem, pairs, (C, Z) = space.problem, ritz.pairs, ritz.pairs.vectors
    P, weights, S, left = problem.given, problem.given.taylor_weights(pairs.values), None, None
    sketch = space.small_sketch
    count = ritz.wanted if sketch.shape[1] else len(pairs)
    R, measured = _residual_norms(space, P.products, weights[0, :, :count], times(space.V, C[:, :count]))
    norms, right, entries, scattered = np.pad(measured, [(0, 0), (0, len(pairs) - count)], mode="edge")
    guards = np.linalg.norm((times(sketch, C[:, count:]) * weights[0, :, None, count:]).sum(axis=0), axis=0)
    norms[count:] *= guards / (right[count - 1] or 1)
    right[count:] = guards
    if (ritz.mirrors < 0).any():
        Y = space.conjugated(times(space.V, space.as_right(Z)))
        S, (_, left, _, _) = _residual_norms(space, P.products.T, weights[0], Y)
    sums = _from_the_projection(space, pairs, weights, norms, (right, left), (entries, scattered))

    def residuals(_: State, chosen: np.ndarray, is_left: bool) -> np.ndarray:
        if is_left and S is not None:
            return S[:, chosen]
        rest = count + np.flatnonzero(chosen[count:])
        return np.hstack([R[:, chosen[:count]], P.products.residuals(pairs.values[rest], times(space.V, C[:, rest]))])

    return assessed(problem, ritz, sums, space.pieces), residuals


def by_sketch(space: Subspace, ritz: Ritz, *, holds_left: bool) -> tuple[Assessment, Residuals]:
    """Collective. `by_norms` with no work of size n, for an iteration whose answer is measured again.

    The norms are those of the balanced problem, right to about a quarter. Left vectors have no sketch.
    """
    problem, pairs, (C, Z) = space.problem, ritz.pairs, ritz.pairs.vectors
    P, weights, S, left = problem.given, problem.given.taylor_weights(pairs.values), None, None
    right = _SKETCHY * np.linalg.norm((times(space.small_sketch, C) * weights[0, :, None]).sum(axis=0), axis=0)
    if (ritz.mirrors < 0).any():
        Y = space.conjugated(times(space.V, space.as_right(Z)))
        S, (_, left, _, _) = _residual_norms(space, P.products.T, weights[0], Y)
    moduli, rows = np.abs(weights[0]).T, space.row_sizes * space.diagonal.T**2
    entries = moduli @ total(space.comm, rows.sum(axis=1)) / P.n
    held = np.maximum(right, _SKETCHY * left) if holds_left and left is not None else right
    norms = held * (moduli @ P.bulk_norms) / (moduli @ largest(space.comm, rows.max(axis=1, initial=0.0)))
    sums = _from_the_projection(space, pairs, weights, norms, (right, left), (entries, entries * (3 / P.n) ** 0.5))

    def residuals(_: State, chosen: np.ndarray, is_left: bool) -> np.ndarray:
        if is_left and S is not None:
            return S[:, chosen]
        return space.images(weights[0][:, None, chosen] * C[:, chosen])

    return assessed(problem, ritz, sums, space.pieces), residuals


def _from_the_projection(
    space: Subspace,
    pairs: Eigenpairs,
    weights: np.ndarray,
    norms: np.ndarray,
    residuals: tuple[np.ndarray, np.ndarray | None],
    entries: tuple[np.ndarray, np.ndarray],
) -> Sums:
    """Given ‖r‖/‖x‖, the balanced norms of both residuals, and both sums of the entries."""
    (C, Z), couplings = pairs.vectors, forms(space.small, pairs)
    sizes = (np.abs(Z) * (mixed(np.abs(space.problem.terms.mixing), np.abs(space.projected)) @ np.abs(C))).sum(axis=1)
    return Sums(
        weights=weights,
        forms=diagonals(couplings),
        couplings=(couplings * weights[0][:, None]).sum(axis=0),
        residuals=norms,
        held=norms,
        term_norms=0 * sizes,  # so no penalty counts as met
        term_sizes=sizes,
        rounded_terms=sizes,
        right=residuals[0],
        left=residuals[1],
        entries=entries[0],
        scattered_entries=entries[1],
        residual_noise=EPSILON**2 * entries[0] * entries[1],
    )


def _row_by_row(work: Workspace, ritz: Ritz, two_sided: bool) -> Assessment:
    pairs, weights = ritz.pairs, work.P.taylor_weights(ritz.pairs.values)
    panels = [_local_sums(work, pairs, weights[0], part, two_sided) for part in tall.panels(len(pairs)) or [slice(0)]]
    forms, couplings, squared_terms, terms, by_pair = (
        total(work.comm, np.concatenate(parts, axis=-1)) for parts in zip(*panels, strict=True)
    )
    (right, own_right, left, own_left, entries), (norms, left_norms, scattered) = by_pair[:5], np.sqrt(by_pair[5:])
    term_norms = np.sqrt(squared_terms)
    sums = Sums(
        weights=weights,
        forms=forms,
        couplings=couplings,
        residuals=norms,
        held=np.maximum(norms, left_norms) if work.controls.left else norms,
        term_norms=term_norms,
        term_sizes=term_norms,
        rounded_terms=terms,
        right=right,
        left=left if two_sided else None,
        entries=entries,
        scattered_entries=scattered,
        own_right=own_right,
        own_left=own_left if two_sided else 0.0,
    )
    now, values = assessed(work.problem, ritz, sums, work.pieces), pairs.values
    slopes = np.abs((weights[1] * forms).sum(axis=0)) * np.where(np.isinf(values) | (values == 0), 1, np.abs(values))
    with np.errstate(divide="ignore", invalid="ignore"):
        conditions = work.P.norms @ np.abs(weights[0]) / slopes
    conditions = agreed(work.comm, np.where(np.isnan(conditions), np.inf, conditions))
    return replace(now, pairs=replace(now.pairs, condition_numbers=conditions))


def _local_sums(
    work: Workspace, pairs: Eigenpairs, weights: np.ndarray, columns: slice, two_sided: bool
) -> tuple[np.ndarray, ...]:
    """This rank's share, for a few pairs at a time. Norms are squared."""
    X, Y = (np.ascontiguousarray(vectors[:, columns]) for vectors in pairs.vectors)
    weights, abs_X, abs_Y, conjugate_Y = weights[:, columns], abs(X), abs(Y), Y.conj()
    forms, (squared_terms, terms) = np.zeros(weights.shape, dtype=complex), np.zeros((2, *weights.shape))
    R, entries = np.zeros_like(X), np.zeros(X.shape)
    for i in np.flatnonzero(work.P.norms if X.shape[1] else []):
        image = work.products.times(i, X)
        forms[i], moduli = _dots(conjugate_Y, image), np.abs(image)
        squared_terms[i], terms[i] = _dots(moduli, moduli), _dots(abs_Y, moduli)
        image *= weights[i]
        R += image
        entries += np.abs(weights[i]) * work.products.moduli_times(i, abs_X)
    entries *= abs_Y
    abs_R = np.abs(R)
    squared_left, *left = squared_right, *right = [_dots(abs_R, each) for each in (abs_R, abs_Y, abs_X)]
    if two_sided:
        abs_S = np.abs(work.T.combined(weights, conjugate_Y))
        squared_left, *left = (_dots(abs_S, each) for each in (abs_S, abs_X, abs_Y))
    by_pair = np.array([*right, *left, entries.sum(axis=0), squared_right, squared_left, _dots(entries, entries)])
    return forms, (R.conj().T @ pairs.vectors[1]).conj().T, squared_terms, terms, by_pair


def _residual_norms(
    space: Subspace, products: Products, weights: np.ndarray, X: np.ndarray
) -> tuple[np.ndarray, tuple[np.ndarray, ...]]:
    """The residuals of X, which is overwritten; and for each ‖r‖/‖x‖, ‖D·r‖, and the two sums of the entries."""
    first, *others = np.flatnonzero(products.polynomial.norms)
    R = products.times(first, X)
    R *= weights[first]
    for i in others:
        image = products.times(i, X)
        image *= weights[i]
        R += image
        del image
    # Real and imaginary parts stand side by side, and one buffer serves all squares: these passes are not cheap.
    squares, ones, row_sizes = np.square(X.view(float), out=X.view(float)), np.ones((1, len(X))), space.row_sizes
    second = np.concatenate([ones, row_sizes]) @ squares
    fourth = 2 * row_sizes**2 @ np.square(squares, out=squares)
    norms = np.concatenate([ones, space.diagonal.T**2]) @ np.square(R.view(float), out=squares)
    sums = np.concatenate([norms, second, fourth])
    sums, moduli, count = total(space.comm, sums[:, ::2] + sums[:, 1::2]), np.abs(weights), len(row_sizes)
    entries, scattered = ((moduli * part).sum(axis=0) for part in (sums[3:-count], np.sqrt(sums[-count:])))
    return R, (np.sqrt(sums[0] / sums[2]), np.sqrt(sums[1]), entries, scattered)


def _dots(X: np.ndarray, Y: np.ndarray) -> np.ndarray:
    return np.einsum("rj,rj->j", X, Y)
