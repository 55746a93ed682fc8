"""Our solver against SLEPc's TOAR: `make bench`, or `python benchmarks/speed.py` in one build.

Each case runs under its own mpiexec, and only in the build that it names. Its figures replace its earlier ones in
build/speed/, and the report covers all that is there.
"""

from __future__ import annotations

import argparse
import shutil
import subprocess
import sys
from importlib.util import find_spec
from pathlib import Path

from speed_cases import CASES
from speed_report import plot, report

HERE = Path(__file__).parent


def parse() -> argparse.Namespace:
    """Mistakes are refused here, before minutes go into measuring."""
    listing = "\n".join(f"{index:4}  {case.build} {case}" for index, case in enumerate(CASES))
    parser = argparse.ArgumentParser(
        description=__doc__, epilog=f"cases:\n{listing}", formatter_class=argparse.RawDescriptionHelpFormatter
    )
    every = range(len(CASES))
    parser.add_argument(
        "--cases",
        type=int,
        nargs="*",
        choices=every,
        default=every,
        metavar="N",
        help="from the list below; none, to report only",
    )
    parser.add_argument("--repeats", type=int, default=3, help="each time is the median of this many (default: 3)")
    parser.add_argument("--quick", action="store_true", help="only the nearest eigenpairs, against plain TOAR")
    parser.add_argument("--out", type=Path, default=HERE.parent / "build" / "speed", help="the folder for the figures")
    parser.add_argument("--plot", type=Path, help="draw the speed-ups to this file")
    arguments = parser.parse_args()
    if arguments.repeats < 1:
        parser.error("--repeats must be at least 1")
    if arguments.cases and not shutil.which("mpiexec"):
        parser.error("mpiexec is not on PATH: use `make bench`, or source an activation script")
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


def output_of(command: list[str], subject: str) -> str:
    finished = subprocess.run(command, stdout=subprocess.PIPE, text=True)
    if finished.returncode:
        raise SystemExit(f"{finished.stdout}error: {subject} failed with exit code {finished.returncode}")
    return finished.stdout


def main() -> None:
    arguments = parse()
    # Asked of a child, because a process that has started MPI cannot safely start mpiexec.
    probe = "from slepc_structlin.parallel.bindings import COMPLEX_BUILD as c; print('complex' if c else 'real')"
    build = output_of([sys.executable, "-c", probe], "starting PETSc").strip()
    if others := [str(index) for index in arguments.cases if CASES[index].build != build]:
        print(f"cases that need the other build, not this {build} one: {' '.join(others)}", file=sys.stderr)
    for index in arguments.cases:
        for ranks in CASES[index].ranks if CASES[index].build == build else ():
            print(f"case {index}, {ranks} rank{'s' * (ranks > 1)}: {CASES[index]}", file=sys.stderr, flush=True)
            command = ["mpiexec", "-n", str(ranks), sys.executable, str(HERE / "speed_case.py"), str(index)]
            command += [str(arguments.repeats), *["--quick"] * arguments.quick]
            (arguments.out / f"{index:02}-{ranks}.json").write_text(output_of(command, f"case {index}"))
    print(report(arguments.out))
    if arguments.plot:
        plot(arguments.out, arguments.plot)


if __name__ == "__main__":
    main()
