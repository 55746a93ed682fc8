"""Install the package outside the checkout, from a wheel and from a git URL, and run the main job with each.

Usage, in an environment that is set up: python ci/check_install.py complex|real
"""

from __future__ import annotations

import json
import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

CHECKOUT = Path(__file__).resolve().parents[1]
PACKAGE = "slepc_structlin"
PIP = [sys.executable, "-m", "pip", "--quiet", "--disable-pip-version-check"]
NEV = 4


def run(*command: str | Path, **settings: object) -> str:
    finished = subprocess.run(command, stdout=subprocess.PIPE, text=True, timeout=300, **settings)
    require(finished.returncode == 0, f"exit status {finished.returncode} from {' '.join(map(str, command))}")
    return finished.stdout


def require(condition: object, complaint: str) -> None:
    if not condition:
        sys.exit(f"error: {complaint}")


def modules(folder: Path) -> set[str]:
    return {str(path.relative_to(folder)) for path in (folder / PACKAGE).rglob("*.py")} | {f"{PACKAGE}/py.typed"}


def sources(scratch: Path) -> dict[str, tuple[str, set[str]]]:
    """What to give pip, and the files that must come of it."""
    # A copy, because setuptools would pack whatever an earlier run left in build/.
    copy = shutil.copytree(CHECKOUT / PACKAGE, scratch / "copy" / PACKAGE).parent
    for name in ("pyproject.toml", "README.md", "LICENSE"):
        shutil.copy(CHECKOUT / name, copy)
    run(*PIP, "wheel", "--no-deps", "--wheel-dir", scratch, copy)
    found = {"wheel": (str(next(scratch.glob("*.whl"))), modules(CHECKOUT))}
    if shutil.which("git") and (CHECKOUT / ".git").exists():
        committed = run("git", "ls-tree", "-r", "--name-only", "HEAD", PACKAGE, cwd=CHECKOUT)
        found["git"] = (f"git+{CHECKOUT.as_uri()}", set(committed.splitlines()))
    else:
        print("git: skipped, for want of git or of a repository")
    return found


def main_job(build: str) -> tuple[list[str | Path], np.ndarray]:
    """The arguments of ``structlin solve``, and the eigenvalues that it must find."""
    nlevp = os.environ.get("STRUCTLIN_NLEVP")
    if nlevp and build == "complex":
        folder = Path(nlevp, "railtrack").resolve()
        reference = np.loadtxt(folder / "eigenvalues.txt") @ [1, 1j]
        nearest = reference[np.argsort(abs(reference - (-0.9 + 0.1j)))[:NEV]]
        return [*sorted(folder.glob("P?.mtx.gz")), "--target", "-0.9+0.1i"], nearest
    # In a process of its own: one that has started MPI cannot start mpiexec.
    script = f"from {PACKAGE} import gallery; print(*gallery.membrane(2000).exact_eigenvalues(9j, {NEV}))"
    exact = np.array([complex(word) for word in run(sys.executable, "-c", script).split()])
    return ["--gallery", "membrane", "--size", "2000", "--target", "9i"], exact


def main(build: str) -> None:
    arguments, expected = main_job(build)
    with tempfile.TemporaryDirectory() as scratch:
        for name, (source, files) in sources(Path(scratch)).items():
            site = Path(scratch, name)
            run(*PIP, "install", "--no-deps", "--target", site, source)
            # The editable install would quietly supply a module that is missing here.
            missing = sorted(file for file in files if not (site / file).exists())
            require(not missing, f"the {name} install lacks {missing}")

            path = os.pathsep.join(filter(None, [str(site), os.environ.get("PYTHONPATH")]))
            outside = {"cwd": scratch, "env": os.environ | {"PYTHONPATH": path}}
            origin = run(sys.executable, "-c", f"import {PACKAGE}; print({PACKAGE}.__file__)", **outside)
            require(origin.startswith(str(site)), f"the package came from {origin}")

            command = ["mpiexec", "-n", "2", site / "bin" / "structlin", "solve", *arguments, "--nev", str(NEV)]
            report = json.loads(run(*command, "--json", **outside))
            found = np.array(report["eigenvalues"]) @ [1, 1j]
            require(len(found) == NEV, f"found {found}, not {expected}")
            error = max(abs(found - expected) / abs(expected))
            require(error < 1e-7, f"found {found}, not {expected}")
            print(f"{name}: {report['structure']}, n = {report['n']}, eigenvalues right to {error:.0e}")


if __name__ == "__main__":
    main(sys.argv[1])
