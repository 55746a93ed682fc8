"""Tables and a plot from the figures of the speed benchmark.

A faulty answer of ours enters no ratio. One of TOAR's does if it has nev true eigenvalues, since a better one would
take no less time.
"""

from __future__ import annotations

import json
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from statistics import geometric_mean
from typing import Any

from speed_cases import CASES, GROUP_OF, GROUPS, JOBS, OURS, PEERS


@dataclass(frozen=True)
class Run:
    """One case in one build, with the figures of each job."""

    case: str
    n: int
    build: str
    jobs: dict[str, dict[str, Any]]

    def __str__(self) -> str:
        return f"{self.case}, {self.build}"

    def save(self, folder: Path) -> None:
        (folder / f"case-{self.case}-{self.build.replace(' ', '-')}.json").write_text(json.dumps(vars(self)))

    def faults(self, jobs: Iterable[str]) -> list[str]:
        return [f"{self}, {job}: {self.jobs[job]['fault']}" for job in jobs if "fault" in self.jobs.get(job, {})]

    def figure(self, job: str, key: str) -> Any:
        figures = self.jobs.get(job, {})
        if "error" not in figures or ("fault" in figures and job in OURS):
            return None
        return figures["seconds"] - figures["factor"] - figures["solve"] if key == "outside" else figures.get(key)

    def speed(self, job: str, peer: str = "toar") -> float | None:
        return _ratio(self.figure(peer, "seconds"), self.figure(job, "seconds"))

    def memory(self, job: str) -> float | None:
        return _ratio(self.figure(job, "megabytes"), self.figure("toar", "megabytes"))


def report(folder: Path) -> str:
    runs = _runs(folder)
    if not runs:
        return f"No figures in {folder} yet."
    faults = "\n".join(f"- {fault}" for run in runs for fault in run.faults(JOBS))
    verdict = f"Faulty answers:\n\n{faults}" if faults else "Every answer passed its checks."
    source = f"From every run in {folder}, earlier ones too."
    tables = [table(runs) for table in (_summary, _large, _growth, _totals, _phases)]
    return "\n\n".join(filter(None, [*tables, verdict, source]))


def plot(folder: Path, path: Path) -> None:
    """Every run that has a time of TOAR's to compare with."""
    from matplotlib.figure import Figure

    runs = [run for run in _runs(folder) if "toar" in run.jobs]
    figure = Figure(figsize=(9, 0.22 * len(runs) + 1.8), layout="constrained")
    axes = figure.subplots()
    for job, marker in zip([*OURS, "toar-block", "toar-cg"], "osD^v+x", strict=True):
        if points := [(speed, row) for row, run in enumerate(runs) if (speed := run.speed(job))]:
            axes.scatter(*zip(*points, strict=True), marker=marker, label=JOBS[job].replace("`", ""), zorder=3)
    axes.axvline(1, color="black", linewidth=1)
    axes.set_yticks(range(len(runs)), [str(run) for run in runs], fontsize=8)
    axes.set_xscale("log", base=2)
    axes.xaxis.set_major_formatter("{x:g}×")
    axes.set(xlabel="speed over TOAR with MUMPS, on one rank", ylim=(len(runs), -1))
    axes.grid(alpha=0.3)
    figure.legend(loc="outside upper right", ncols=2, frameon=False)
    figure.savefig(path, dpi=110)


def _runs(folder: Path) -> list[Run]:
    runs = [Run(**json.loads(path.read_text())) for path in folder.glob("case-*.json")]
    runs = [run for run in runs if run.case in CASES]
    return sorted(runs, key=lambda run: (list(CASES).index(run.case), run.build))


def _summary(runs: list[Run]) -> str:
    """Each of our jobs against plain TOAR, and the defaults against the expert's."""
    pairings = [(job, "toar") for job in OURS] + [("defaults", peer) for peer in PEERS if peer != "toar"]
    rows = []
    for group in (group for group in GROUPS.values() if not group.large):
        for build in sorted({run.build for run in runs}, reverse=True):
            own = [run for run in runs if GROUP_OF[run.case] is group and run.build == build]
            for job, peer in pairings:
                if speeds := [run.speed(job, peer) for run in own if {job, peer} <= run.jobs.keys()]:
                    title = group.title + f", {OURS[job]}" * (job != "defaults")
                    rows.append([title, PEERS[peer], build, *_spread(speeds)])
    return _table(["our speed", "over", "build", "cases", "geometric mean", "least", "greatest"], rows)


def _spread(speeds: list[float | None]) -> list[str]:
    known = [speed for speed in speeds if speed is not None]
    count = f"{len(known)}" + f" of {len(speeds)}" * (len(known) < len(speeds))
    return [count, *(f"{statistic(known):.2f}×" if known else "–" for statistic in (geometric_mean, min, max))]


def _large(runs: list[Run]) -> str:
    rows = [
        [
            f"{run.n:,}",
            GROUP_OF[run.case].ranks,
            run.build,
            JOBS[job] + (f" ({path})" if (path := run.figure(job, "path")) else ""),
            _cell(run.figure(job, "seconds"), ".1f"),
            _cell(_ratio(run.figure(job, "megabytes"), 1024)),
            _cell(run.speed(job), ".2f", "×"),
            _cell(run.memory(job)),
        ]
        for run in runs
        if GROUP_OF[run.case] in (GROUPS["large"], GROUPS["million"])
        for job in run.jobs
    ]
    return _table(["n", "ranks", "build", "solver", "seconds", "peak GB", "speed", "memory"], rows)


def _growth(runs: list[Run]) -> str:
    rows = []
    for build in sorted({run.build for run in runs}, reverse=True):
        both = [run for run in runs if GROUP_OF[run.case] is GROUPS["tenfold"] and run.build == build]
        if len(both) == 2:
            (tenth, whole), seconds = both, [run.figure("multigrid", "seconds") for run in both]
            sizes = f"{tenth.n:,} to {whole.n:,} ({whole.n / tenth.n:.1f}×)"
            rows.append([sizes, build, " to ".join(map(_cell, seconds)), _cell(_ratio(*seconds[::-1]), ".1f", "×")])
    return _table(["n, by multigrid", "build", "seconds", "growth"], rows)


def _totals(runs: list[Run]) -> str:
    runs = [run for run in runs if "toar" in run.jobs]
    jobs = [job for job in JOBS if job != "toar" and any(job in run.jobs for run in runs)]
    rows = [
        [
            run,
            run.n,
            CASES[run.case].nev,
            run.figure("defaults", "path") or "–",
            _both(run, "seconds", ".3g"),
            *map(_cell, [*map(run.speed, jobs), run.memory("defaults")]),
        ]
        for run in runs
    ]
    return _table(["speed over TOAR", "n", "nev", "our path", "seconds, ours / TOAR", *jobs, "memory"], rows)


def _phases(runs: list[Run]) -> str:
    columns = {
        "factor": ("factor", ".2f"),
        "triangular solves": ("solve", ".2f"),
        "outside MUMPS": ("outside", ".2f"),
        "calls to solve": ("solves", ".0f"),
        "backward error": ("backward_error", ".0e"),
        "from the reference": ("error", ".0e"),
    }
    rows = [[run, *(_both(run, *column) for column in columns.values())] for run in runs if "defaults" in run.jobs]
    return _table(["defaults / TOAR", *columns], rows)


def _ratio(over: float | None, under: float | None) -> float | None:
    return None if over is None or under is None else over / under


def _cell(value: float | None, style: str = ".2f", unit: str = "") -> str:
    return "–" if value is None else format(value, style) + unit


def _both(run: Run, key: str, style: str) -> str:
    return " / ".join(_cell(run.figure(job, key), style) for job in ("defaults", "toar"))


def _table(headings: Sequence[str], rows: Sequence[Iterable[object]]) -> str:
    lines = [headings, ["---"] * len(headings), *rows] if rows else []
    return "\n".join("| " + " | ".join(map(str, line)) + " |" for line in lines)
