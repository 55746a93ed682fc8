"""What a continuation is asked for: the checked arguments of `track`."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..algebra.regions import Region
from ..linear.factorization import Factorization
from ..parallel.collective import Comm, collectively
from ..parallel.options import pushed_options
from ..problem.controls import Controls
from ..problem.family import number_at
from ..problem.selection import Selection, disc_around
from ..problem.sources import Source
from .tracker import Tracker

# The window reaches this many times as far as the region, so that an eigenvalue on the border is well inside it.
_BEYOND_THE_REGION = 1.001


@dataclass(frozen=True)
class Continuation:
    """The problem and the settings, from which any point can be solved again."""

    source: Source
    parameters: np.ndarray
    check_every: int
    selection: Selection
    controls: Controls
    # A number, or a function of the parameter.
    given_target: Any
    # For PETSc's database.
    entries: Mapping[str, object]
    # If a region is tracked: from the parameter to that. The selection and the target are then not the user's.
    given_region: Callable[[float], Region] | None = None

    @property
    def comm(self) -> Comm:
        return self.source.comm

    def target(self, parameter: float) -> complex:
        """Collective. The centre of the window."""
        return self.window(parameter)[0]

    def window(self, parameter: float) -> tuple[complex, float]:
        """Collective. The target and the reach of a `Tracker.step` that finds all that is asked for at that value."""
        if (region := self.region(parameter)) is not None:
            disc = disc_around(region)
            return disc.centre, _BEYOND_THE_REGION * disc.radius
        with collectively(self.comm):
            target = number_at(self.given_target, parameter, "the target")
        return self.comm.bcast(target), 0.0

    def region(self, parameter: float) -> Region | None:
        """Collective."""
        if self.given_region is None:
            return None
        with collectively(self.comm):
            region = self.given_region(parameter)
        return self.comm.bcast(region)

    @contextmanager
    def tracker(self, nev: int | None = None, **changes: Any) -> Iterator[Tracker]:
        """Collective. A new tracker, with these changes to nev and the controls, for the length of the block."""
        factorization = Factorization(self.controls.prefix + "st_")
        with pushed_options(self.entries):
            try:
                selection = replace(self.selection, nev=nev or self.selection.nev)
                yield Tracker(self.source, selection, replace(self.controls, **changes), factorization)
            finally:
                factorization.destroy()
