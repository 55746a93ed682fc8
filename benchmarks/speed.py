"""Our solver against SLEPc's TOAR: `make bench`, or `python benchmarks/speed.py` in one build.

Each case runs under its own mpiexec. Its figures replace its earlier ones for that build in build/speed/, and the
report covers all that is there. The exit status is 1 if a case fails, or if an answer of ours is faulty.
"""

from __future__ import annotations

import argparse
import fnmatch
import json
import os
import shutil
import subprocess
import sys
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from speed_cases import CASES, GROUP_OF, GROUPS, JOBS, OURS, Case
from speed_report import Run, plot, report

HERE = Path(__file__).parent
# These slow MUMPS, and so would flatter multigrid: by the kernels of an older processor, and by a yield at each front.
UNSET = ("OPENBLAS_CORETYPE", "OPENBLAS_L2_SIZE", "OMPI_MCA_mpi_yield_when_idle")


def parse() -> argparse.Namespace:
    """Mistakes are refused here, before minutes go into measuring."""
    listing = "\n".join(
        f"{name} ({' '.join(group.jobs)})\n"
        + "\n".join(f"  {'*' if case.quick else ' '} {case.name:24}{case}" for case in group.cases)
        for name, group in GROUPS.items()
    )
    parser = argparse.ArgumentParser(
        description=__doc__,
        epilog=f"groups, with their jobs and cases (* in the quick form):\n{listing}",
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    add = parser.add_argument
    add("--groups", nargs="+", choices=GROUPS, default=list(GROUPS), help="default: all")
    add("--cases", nargs="*", default=["*"], metavar="NAME", help="names or patterns (solid-*); none, to report only")
    add("--jobs", nargs="+", choices=JOBS, help="what to time beside plain TOAR, in place of a group's own jobs")
    add("--quick", action="store_true", help="only the cases marked *, once each")
    add("--repeats", type=int, help="each time is the median of this many (default: 3), but for the large solids")
    add("--out", type=Path, default=HERE.parent / "build" / "speed", help="the folder for the figures")
    add("--plot", type=Path, help="draw the speed-ups to this file")
    arguments = parser.parse_args()

    offered = [
        case.name
        for name in GROUPS
        if name in arguments.groups
        for case in GROUPS[name].cases
        if case.quick or not arguments.quick
    ]
    for pattern in arguments.cases:
        if not fnmatch.filter(offered, pattern):
            parser.error(f"no {'quick ' * arguments.quick}case of these groups matches {pattern!r}: --help lists them")
    arguments.cases = [CASES[name] for name in offered if any(fnmatch.fnmatch(name, p) for p in arguments.cases)]
    if arguments.repeats is None:
        arguments.repeats = 1 if arguments.quick else 3
    if arguments.repeats < 1:
        parser.error("--repeats must be at least 1")
    if arguments.cases and not shutil.which("mpiexec"):
        parser.error("mpiexec is not on PATH: use `make bench`, or source an activation script")
    if any(case.model == "tetrahedra" for case in arguments.cases) and not find_spec("skfem"):
        parser.error("the tetrahedral cases need scikit-fem: install the `test` extra")
    if arguments.plot and arguments.plot.suffix not in (".png", ".pdf", ".svg"):
        parser.error("--plot must end in .png, .pdf or .svg")
    if arguments.plot and not find_spec("matplotlib"):
        parser.error("--plot needs matplotlib")
    for folder in [arguments.out, *([arguments.plot.parent] if arguments.plot else [])]:
        try:
            folder.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            parser.error(f"cannot use {folder} as a folder: {error.strerror}")
    return arguments


def scalar_type() -> str:
    # Asked of a child, because a process that has started MPI cannot safely start mpiexec.
    probe = "from slepc_structlin.parallel.bindings import COMPLEX_BUILD as c; print('complex' if c else 'real')"
    finished = subprocess.run([sys.executable, "-c", probe], stdout=subprocess.PIPE, text=True)
    if finished.returncode:
        raise SystemExit(f"{finished.stdout}error: starting PETSc failed with exit code {finished.returncode}")
    return finished.stdout.strip()


def measure(case: Case, arguments: argparse.Namespace) -> list[str]:
    """Run a case and store its figures. Returns what went wrong."""
    print(f"{case.name}: {case}", file=sys.stderr, flush=True)
    group = GROUP_OF[case.name]
    jobs = list(group.jobs)
    if arguments.jobs and "toar" in jobs:  # the groups without TOAR have one job, which is their point
        jobs = list(dict.fromkeys(["toar", *arguments.jobs]))
    repeats = 1 if group.large else arguments.repeats * group.runs
    # Under `-m mpi4py`, an exception on one rank ends them all.
    command = ["mpiexec", "-n", str(group.ranks), sys.executable, "-m", "mpi4py", str(HERE / "speed_case.py")]
    environment = {name: value for name, value in os.environ.items() if name not in UNSET}
    figures: dict[str, Any] = {}
    for together in [[job] for job in jobs] if group.large else [jobs]:
        finished = subprocess.run(
            [*command, case.name, str(repeats), *together], stdout=subprocess.PIPE, text=True, env=environment
        )
        if finished.returncode:
            print(finished.stdout, file=sys.stderr)
            return [f"{case.name} failed with exit code {finished.returncode}, and its figures were not renewed"]
        printed = json.loads(finished.stdout.splitlines()[-1])
        figures |= printed["jobs"]
    run = Run(**printed | {"jobs": figures})
    run.save(arguments.out)
    return run.faults(OURS)


def main() -> None:
    arguments = parse()
    build = scalar_type()
    if skipped := [case.name for case in arguments.cases if not case.runs_in(build)]:
        print(f"TOAR needs a complex build for: {' '.join(skipped)}", file=sys.stderr)
    cases = [case for case in arguments.cases if case.runs_in(build)]
    faults = [fault for case in cases for fault in measure(case, arguments)]
    print(report(arguments.out))
    if arguments.plot:
        plot(arguments.out, arguments.plot)
    if faults:
        raise SystemExit("\n".join(f"error: {fault}" for fault in faults))


if __name__ == "__main__":
    main()
