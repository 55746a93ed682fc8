"""The problems and the jobs of the speed benchmark."""

from __future__ import annotations

from contextlib import AbstractContextManager
from dataclasses import dataclass, field
from typing import Any

PEERS = {
    "toar": "TOAR with MUMPS",
    "toar-block": "TOAR with the block size set",
    "toar-cg": "TOAR over CG with GAMG",
}
OURS = {
    "defaults": "`solve` with its defaults",
    "unchecked": "with `thorough=False`",
    "multigrid": "by multigrid",
    "class": "the `PEP` class, with the user's own linear solver",
    "assembled": '`method="assembled"`, with `thorough=False`',
}
JOBS = PEERS | OURS


@dataclass(frozen=True)
class Case:
    """``model`` is a function of the gallery or of solids.py."""

    name: str
    model: str
    n: int
    nev: int
    target: complex
    options: dict[str, Any] = field(default_factory=dict)
    quick: bool = False
    # The defective zeros of a free body. TOAR scatters them, and finds only some.
    zeros: int = 0
    # Where TOAR does not fit, the reference comes from a mesh with this many unknowns.
    coarse: int | None = None
    structure: str | None = None

    def __str__(self) -> str:
        options = "".join(f", {name}={value}" for name, value in self.options.items())
        return f"{self.model}({self.n}{options}), nev {self.nev}, target {self.target:g}"

    def runs_in(self, build: str) -> bool:
        """SLEPc's real build takes only real targets."""
        return build == "complex" or complex(self.target).imag == 0

    def created(self) -> AbstractContextManager[Any]:
        """Collective. The coefficients, as PETSc matrices."""
        from solids import SOLIDS, distributed

        from slepc_structlin import gallery

        if self.model in SOLIDS:
            return distributed(*SOLIDS[self.model](self.n, **self.options))
        return getattr(gallery, self.model)(self.n, **self.options)


@dataclass(frozen=True)
class Group:
    """Cases that are measured alike, and share the rows of the report.

    In a ``large`` group each job has a process of its own, so that its peak memory is its own, and runs once. The timed
    run of TOAR is then the reference.
    """

    title: str
    jobs: tuple[str, ...]
    cases: list[Case]
    large: bool = False
    ranks: int = 1
    # A run of a small problem is too short to time, so the repeats are multiplied by this.
    runs: int = 1


_LOWEST = [
    Case("solid-15k", "solid", 15_000, 10, 0, quick=True),
    Case("solid-20k", "solid", 20_000, 40, 0),
    Case("solid-30k", "solid", 30_000, 20, 0),
    Case("solid-60k", "solid", 60_000, 10, 0),
    Case("solid-120k", "solid", 120_000, 10, 0),
    Case("plate-30k", "solid", 30_000, 20, 0, {"section": (0.8, 0.02), "speed": 20}, quick=True),
    Case("slender-40k", "solid", 40_000, 10, 0, {"length": 3, "section": (0.06, 0.05), "speed": 10}),
    Case("incompressible-20k", "incompressible", 20_000, 10, 0, quick=True),
    Case("tied-25k", "tied", 25_000, 10, 0),
    Case("free-25k", "solid", 25_000, 20, 2000, {"clamped": False, "speed": 0}, zeros=12),
    Case("damped-30k", "damped_solid", 30_000, 10, 0, structure="general"),
    Case("tetrahedra-15k", "tetrahedra", 15_000, 10, 0, quick=True),
    Case("tetrahedra-60k", "tetrahedra", 60_000, 20, 0),
    Case("room2d-20k", "room", 20_000, 10, 100, {"dim": 2}, quick=True),
    Case("room2d-150k", "room", 150_000, 20, 100, {"dim": 2}),
    Case("room3d-50k", "room", 50_000, 10, 100),
]
_INTERIOR = [
    Case("solid-interior-20k", "solid", 20_000, 20, 60_000j, quick=True),
    Case("solid-interior-30k", "solid", 30_000, 50, 100_000j),
    Case("tetrahedra-interior-40k", "tetrahedra", 40_000, 20, 60_000j),
    Case("bar-15k", "bar", 15_000, 10, 75j, quick=True),
    Case("bar-30k", "bar", 30_000, 50, 0),
    Case("bar-lossy-100k", "bar", 100_000, 20, 75j, {"loss": 0.01}),
    Case("room2d-interior-60k", "room", 60_000, 50, 3000j, {"dim": 2}),
    Case("room3d-20k", "room", 20_000, 20, 500j, quick=True),
    Case("cell-15k", "cell", 15_000, 10, 0.1 + 1j, quick=True),
    Case("cell-20k", "cell", 20_000, 10, 0.7),
]
_STENCILS = [
    Case("cubic-60k", "kronecker_sum", 60_000, 10, 0.71669, {"structure": "T-palindromic", "grade": 3, "seed": 5}),
    Case("quintic-30k", "kronecker_sum", 30_000, 10, 1.19028, {"structure": "T-even", "grade": 5, "seed": 1}, True),
]
_SMALL = [
    Case("small-shaft-40", "shaft", 40, 4, 0, quick=True),
    Case("small-room-150", "room", 150, 6, 100, {"dim": 2}, quick=True),
    Case("small-solid-300", "solid", 300, 6, 0, quick=True),
    Case("small-bar-450", "bar", 450, 10, 75j, quick=True),
]
_LARGE = [Case("solid-200k", "solid", 205_000, 10, 0), Case("solid-450k", "solid", 450_000, 10, 0)]
_TENFOLD = [Case("multigrid-20k", "solid", 20_500, 10, 0), Case("multigrid-200k", "solid", 205_000, 10, 0)]
_MILLION = [Case("solid-1m", "solid", 1_010_000, 10, 0, coarse=60_000)]
GROUPS = {
    "lowest": Group("lowest modes", (*PEERS, "defaults"), _LOWEST),
    "large": Group("a large solid", (*PEERS, "defaults", "unchecked"), _LARGE, large=True),
    "tenfold": Group("ten times n", ("multigrid",), _TENFOLD, large=True),
    "million": Group("a million unknowns", ("defaults",), _MILLION, large=True, ranks=2),
    "interior": Group("interior targets", ("toar", "toar-block", "defaults", "unchecked"), _INTERIOR),
    "stencils": Group("cubic and quintic stencils", ("toar", "defaults"), _STENCILS),
    "small": Group("n up to 500", ("toar", "defaults"), _SMALL, runs=10),
}
CASES = {case.name: case for group in GROUPS.values() for case in group.cases}
GROUP_OF = {case.name: group for group in GROUPS.values() for case in group.cases}
