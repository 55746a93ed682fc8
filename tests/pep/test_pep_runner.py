"""run_script, each time in a process in which PETSc has not started."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

import slepc_structlin as sl
from slepc_structlin.parallel.bindings import SLEPc
from slepc_structlin.pep.runner import run_script

pytestmark = pytest.mark.serial

LAUNCHER = "import sys; from slepc_structlin.pep.runner import run_script; run_script(sys.argv[1], sys.argv[2:])"
REPORT = """
import sys, neighbour
from petsc4py import PETSc
print(PEP.__module__.split(".")[0], PETSc.Options().getInt("pep_nev", 0), __name__, *sys.argv[1:])
sys.exit(7)
"""


@pytest.mark.parametrize(
    ("opening", "nev"),
    [
        ("import sys, slepc4py; slepc4py.init(sys.argv); from slepc4py import SLEPc; PEP = SLEPc.PEP", 3),
        ("import slepc4py; slepc4py.init(['mine', '-pep_nev', '5']); from slepc4py.SLEPc import *", 5),
        ("from slepc4py.SLEPc import PEP", 0),
        ("import sys, mpi4py.MPI, petsc4py; petsc4py.init(sys.argv); import slepc4py.SLEPc as S; PEP = S.PEP", 3),
        ("from slepc_structlin import PEP as Ours; from slepc4py.SLEPc import PEP; assert PEP is Ours", 0),
    ],
)
def test_every_way_to_start_slepc(tmp_path, opening, nev):
    (tmp_path / "neighbour.py").write_text("")
    (tmp_path / "script.py").write_text(opening + REPORT)
    done = subprocess.run(
        [sys.executable, "-c", LAUNCHER, str(tmp_path / "script.py"), "-pep_nev", "3"],
        env=dict(os.environ),
        cwd=Path(__file__).parents[2],
        capture_output=True,
        text=True,
        timeout=100,
    )
    assert (done.returncode, done.stdout.split()) == (7, f"slepc_structlin {nev} __main__ -pep_nev 3".split()), done


def test_everything_is_put_back_after_an_exception(tmp_path):
    (tmp_path / "script.py").write_text("from slepc4py import SLEPc\nraise LookupError(SLEPc.PEP)")
    before = SLEPc.PEP, list(sys.argv), list(sys.path)
    with pytest.raises(LookupError) as caught:
        run_script(tmp_path / "script.py", ["x"])
    assert caught.value.args == (sl.PEP,) and before == (SLEPc.PEP, sys.argv, sys.path)


def test_a_missing_script(tmp_path):
    with pytest.raises(sl.InputError, match="no script"):
        run_script(tmp_path / "absent.py")
