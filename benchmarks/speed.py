"""Our solver against SLEPc's TOAR: `make bench`, or `python benchmarks/speed.py` in one build.

Each case runs under its own mpiexec. The figures go to build/speed/, and the report covers all that is there.
"""

from __future__ import annotations

import argparse
import subprocess
import sys
from pathlib import Path

from speed_cases import CASES
from speed_report import plot, report

HERE = Path(__file__).parent


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cases", type=int, nargs="*", help="indices into speed_cases.CASES; none, to report only")
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument("--quick", action="store_true", help="only the nearest eigenpairs, against plain TOAR")
    parser.add_argument("--out", type=Path, default=HERE.parent / "build" / "speed")
    parser.add_argument("--plot", type=Path, help="draw the speed-ups to this file")
    arguments = parser.parse_args()

    # Asked of a child, because a process that has started MPI cannot safely start mpiexec.
    probe = "from slepc_structlin.parallel.bindings import COMPLEX_BUILD as c; print('complex' if c else 'real')"
    build = subprocess.run([sys.executable, "-c", probe], check=True, capture_output=True, text=True).stdout.strip()
    arguments.out.mkdir(parents=True, exist_ok=True)
    for index in range(len(CASES)) if arguments.cases is None else arguments.cases:
        for ranks in CASES[index].ranks if CASES[index].build == build else ():
            print(f"{build}, {ranks} rank{'s' * (ranks > 1)}: {CASES[index]}", file=sys.stderr, flush=True)
            command = ["mpiexec", "-n", str(ranks), sys.executable, str(HERE / "speed_case.py"), str(index)]
            command += [str(arguments.repeats), *["--quick"] * arguments.quick]
            figures = subprocess.run(command, check=True, stdout=subprocess.PIPE, text=True).stdout
            (arguments.out / f"{index:02}-{ranks}.json").write_text(figures)
    print(report(arguments.out))
    if arguments.plot:
        plot(arguments.out, arguments.plot)


if __name__ == "__main__":
    main()
