"""Tables and a plot from the figures of the speed benchmark."""

from __future__ import annotations

import json
from collections.abc import Iterable, Sequence
from pathlib import Path
from statistics import geometric_mean
from typing import Any

from speed_cases import CASES

Figures = dict[str, Any]


def report(folder: Path) -> str:
    runs = _runs(folder)
    if not runs:
        return f"No figures in {folder} yet."
    versions = " and ".join(sorted({run["petsc"] for run in runs}))
    source = f"From every run in {folder}, earlier ones too, with PETSc {versions}."
    return "\n\n".join([_summary(runs), _totals(runs), _phases(runs), source])


def plot(folder: Path, path: Path) -> None:
    from matplotlib.figure import Figure

    runs = [run for run in _runs(folder) if run["ranks"] == 1]
    figure = Figure(figsize=(9, 0.33 * len(runs) + 1.4), layout="constrained")
    axes = figure.subplots()
    jobs = {"nearest": "at a target", "mirror": "and at its mirror", "vectors": "with both sets of vectors"}
    for (job, label), marker in zip(jobs.items(), "os^", strict=True):
        points = [(ratio, row) for row, run in enumerate(runs) if (ratio := _ratios(run).get(job))]
        axes.scatter([x for x, _ in points], [y for _, y in points], marker=marker, label=label, zorder=3)
    axes.axvline(1, color="black", linewidth=1)
    axes.set_yticks(range(len(runs)), [_name(run) for run in runs], fontsize=8)
    axes.set(xlabel="TOAR's time / ours, on one rank (right of the line we are faster)", xlim=(0, None))
    axes.invert_yaxis()
    axes.grid(alpha=0.3)
    figure.legend(loc="outside upper right", ncols=3, frameon=False)
    figure.savefig(path, dpi=110)


def _runs(folder: Path) -> list[Figures]:
    return [json.loads(path.read_text()) for path in sorted(folder.glob("[0-9][0-9]-[0-9].json"))]


def _name(run: Figures) -> str:
    return f"{CASES[run['case']].build} {CASES[run['case']]}" + (", 2 ranks" if run["ranks"] == 2 else "")


def _ratios(run: Figures) -> dict[str, float]:
    seconds = {name: figures["seconds"] for name, figures in run.items() if isinstance(figures, dict)}
    ratios = {
        "nearest": seconds["toar"] / seconds["ours"],
        "memory": run["ours"]["megabytes"] / run["toar"]["megabytes"],
    }
    if "toar_mirror" in seconds:
        twice = seconds["toar"] + seconds["toar_mirror"]
        ratios |= {"mirror": twice / seconds["ours"], "vectors": twice / seconds["ours_left"]}
    if "linear" in seconds:
        best = min(value for name, value in seconds.items() if name.startswith("tuned") or name == "toar")
        ratios |= {"tuned": best / seconds["ours"], "linear": seconds["linear"] / seconds["ours"]}
        ratios["class"] = seconds["toar"] / seconds["drop_in"]
    return ratios


def _summary(runs: list[Figures]) -> str:
    labels = {
        "nearest": "speed: eigenpairs nearest a target",
        "mirror": "speed: eigenvalues at a target and at its mirror",
        "vectors": "speed: the same with both sets of vectors",
        "class": "speed of the same script with our `PEP` class",
        "tuned": "speed against tuned TOAR",
        "linear": "speed against `linear`",
        "memory": "peak memory (less is better)",
    }
    rows = []
    for job, label in labels.items():
        if values := [_ratios(run)[job] for run in runs if job in _ratios(run)]:
            rows.append(
                [label, len(values), *(f"{x:.2f}×" for x in (geometric_mean(values), min(values), max(values)))]
            )
    return _table(["relative to TOAR", "runs", "geometric mean", "least", "greatest"], rows)


def _totals(runs: list[Figures]) -> str:
    jobs = ["nearest", "mirror", "vectors", "class", "tuned", "linear", "memory"]
    rows = [
        [
            _name(run),
            _both(run, "seconds", ".2f"),
            *(f"{ratio:.2f}" if (ratio := _ratios(run).get(job)) else "" for job in jobs),
        ]
        for run in runs
    ]
    return _table(["case", "seconds, ours / TOAR", *jobs], rows)


def _phases(runs: list[Figures]) -> str:
    for figures in (run[solver] for run in runs for solver in ("ours", "toar")):
        figures["outside"] = figures["seconds"] - figures["factor"] - figures["solve"]
    rows = [
        [
            _name(run),
            *(_both(run, key, ".2f") for key in ("factor", "solve", "outside")),
            f"{run['ours']['detect']:.2f}, {run['ours']['check']:.2f}",
            _both(run, "solves", ".0f"),
            _both(run, "backward_error", ".0e"),
        ]
        for run in runs
    ]
    headings = ["factor", "triangular solves", "outside MUMPS", "of ours: detect, check and pair", "solves"]
    return _table(["ours / TOAR", *headings, "backward error"], rows)


def _both(run: Figures, key: str, style: str) -> str:
    return f"{run['ours'][key]:{style}} / {run['toar'][key]:{style}}"


def _table(headings: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    return "\n".join("| " + " | ".join(map(str, row)) + " |" for row in [headings, ["---"] * len(headings), *rows])
