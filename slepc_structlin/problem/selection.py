"""Which eigenvalues are wanted, and in which order."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..algebra.regions import Annulus, Disc, Interval, Region

# Distances that agree to this, relatively, are a tie: far above the search's tolerance, far below any engineer's.
TIE = 1e-6
# Partners and copies of the last eigenvalue are taken along, up to a quadruple.
_MOST_TIES = 4


@dataclass(frozen=True)
class Selection:
    """The ``nev`` eigenvalues nearest the target, those in a region, or the first by a key. Equal on every rank."""

    target: complex = 0j
    nev: int = 6
    # Only eigenvalues in this region are wanted. Then nev is a limit, and fewer are no failure.
    region: Region | None = None
    # Those this far outside count as well, since a search sees them only roughly.
    margin: float = 0.0
    # Sorts an array of eigenvalues: the least key comes first, and +inf is not wanted. By default, distance to target.
    key: Callable[[np.ndarray], np.ndarray] | None = None
    # Whether the keys are only ranks among the eigenvalues of one call, as a comparison function gives them.
    key_is_rank: bool = False
    # Whether to return more than nev eigenvalues rather than part one from those that tie with it.
    keep_ties: bool = False
    # In a subspace's window, all eigenvalues this near the target are wanted too, however many they are.
    reach: float = 0.0

    @property
    def radius(self) -> float:
        """No wanted eigenvalue is further from the target."""
        if self.region is None:
            return np.inf
        disc = self.region if isinstance(self.region, Disc) else self.region.bounds().circumscribed()
        return abs(disc.centre - self.target) + disc.radius + self.margin

    def distances(self, eigenvalues: np.ndarray) -> np.ndarray:
        """From the target. From ∞ they are −|λ|, which sorts alike."""
        return -np.abs(eigenvalues) if np.isinf(self.target) else np.abs(eigenvalues - self.target)

    def keys(self, eigenvalues: np.ndarray) -> np.ndarray:
        """The sort key of each eigenvalue: the least is wanted first, and +inf is not wanted."""
        with np.errstate(all="ignore"):
            keys = np.asarray((self.key or self.distances)(eigenvalues), dtype=float)
        is_inside = self.region is None or self.region.depth(eigenvalues) >= -self.margin
        return np.where(is_inside & ~np.isnan(keys), keys, np.inf)

    def order(self, eigenvalues: np.ndarray) -> np.ndarray:
        """The places of the wanted eigenvalues, best first.

        Of equal keys the nearer goes first, which keeps partners together; then the upper, then the right one.
        """
        keys = self.keys(eigenvalues)
        order = np.lexsort((-eigenvalues.real, -eigenvalues.imag, self.distances(eigenvalues), keys))
        return order[keys[order] < np.inf]

    def ties(self, eigenvalues: np.ndarray) -> np.ndarray:
        """For each two eigenvalues, whether neither the key nor the distance tells them apart."""
        keys, distances = self.keys(eigenvalues), self.distances(eigenvalues)
        return (keys[:, None] == keys) & (distances[:, None] == distances)

    def with_ties(self, ordered: np.ndarray, count: int, most: int = _MOST_TIES) -> int:
        """That count of ordered eigenvalues, raised by up to ``most`` that follow at the same distance as the last."""
        if not 0 < count < len(ordered):
            return min(count, len(ordered))
        last, *later = self.distances(ordered[count - 1 : count + most])
        with np.errstate(invalid="ignore"):  # both may be infinite
            ties = np.abs(np.array(later) - last) <= TIE * abs(last)
        return count + int(np.argmin(np.append(ties & np.isfinite(later), False)))

    def chosen(self, eigenvalues: np.ndarray) -> np.ndarray:
        """The places of the nev best eigenvalues, and of those that tie with the last."""
        order = self.order(eigenvalues)
        return order[: self.with_ties(eigenvalues[order], self.nev)]


def disc_around(region: Region) -> Disc:
    """One that holds the region. That of a band or a ring lies about 0."""
    if isinstance(region, Interval) and region.is_band:
        return Disc(0, max(abs(region.a), abs(region.b)))
    if isinstance(region, Annulus):
        return Disc(0, region.outer)
    return region if isinstance(region, Disc) else region.bounds().circumscribed()


def reach_of(region: Region) -> float:
    """No point of the region lies further from 0."""
    disc = disc_around(region)
    return abs(disc.centre) + disc.radius
