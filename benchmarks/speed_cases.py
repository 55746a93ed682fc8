"""The problems of the speed benchmark."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True)
class Case:
    """A gallery problem. Without a ``model`` it is the Kronecker sum of that kind and grade."""

    build: str
    kind: str
    grade: int
    dim: int
    n: int
    nev: int
    model: str | None = None
    target: complex | None = None
    seed: int = 0
    ranks: tuple[int, ...] = (1,)

    def __str__(self) -> str:
        return f"{self.kind}, grade {self.grade}, {self.dim}D, n = {self.n:,}, nev {self.nev}"

    def create(self) -> Any:
        from slepc_structlin import gallery

        if self.model is not None:
            return getattr(gallery, self.model)(self.n, dim=self.dim)
        is_complex = self.build == "complex"
        return gallery.kronecker_sum(
            self.n, self.kind, self.grade, dim=self.dim, complex_data=is_complex, seed=self.seed
        )


# SLEPc's real build takes only real targets, so the real cases have them.
CASES = [
    Case("real", "even", 2, 2, 30_000, 10, "membrane", 0.5),
    Case("real", "even", 2, 2, 300_000, 10, "membrane", 0.5),
    Case("real", "even", 2, 3, 30_000, 10, "membrane", 0.5, ranks=(1, 2)),
    Case("real", "palindromic", 2, 2, 50_000, 50, "waveguide", 0.5),
    Case("real", "symmetric", 2, 2, 100_000, 10, "damped", 0, ranks=(1, 2)),
    Case("real", "symmetric", 2, 3, 30_000, 50, "damped", 0),
    Case("real", "palindromic", 3, 2, 60_000, 10, seed=5),
    Case("real", "even", 5, 2, 60_000, 10, seed=1),
    Case("complex", "even", 2, 2, 100_000, 10, "membrane", ranks=(1, 2)),
    Case("complex", "palindromic", 2, 2, 30_000, 10, "waveguide"),
    Case("complex", "palindromic", 2, 3, 30_000, 10, "waveguide", ranks=(1, 2)),
    Case("complex", "symmetric", 2, 3, 30_000, 10, "damped"),
    Case("complex", "even", 3, 2, 30_000, 50, seed=1),
    Case("complex", "symmetric", 5, 2, 30_000, 50),
    Case("complex", "palindromic", 5, 2, 60_000, 10),
]
