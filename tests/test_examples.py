"""The examples, run as users run them and checked against exact spectra."""

import difflib
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from slepc_structlin import gallery

pytestmark = pytest.mark.serial

ROOT = Path(__file__).parents[1]


def run(*arguments):
    """The words of each line that the Python command prints."""
    environment = dict(os.environ, PYTHONPATH=os.pathsep.join([str(ROOT), os.environ.get("PYTHONPATH", "")]))
    done = subprocess.run(
        [sys.executable, *map(str, arguments)], env=environment, cwd=ROOT, capture_output=True, text=True, timeout=100
    )
    assert done.returncode == 0 and "Warning" not in done.stderr, done.stderr
    return [line.split() for line in done.stdout.splitlines()]


def string_modes(lines):
    return np.array([complex(float(real), float(imaginary)) for real, imaginary, _ in lines[2:]])


def exact_string_modes(target, count):
    with gallery.membrane(400, speed=0.5, dim=1) as string:
        return string.exact_eigenvalues(target, count)


@pytest.mark.parametrize(
    ("command", "solver"),
    [
        # Complex slepc4py 3.24 draws this warning from Python 3.14.
        (["-W", "ignore:complex() argument", "examples/slepc_before.py"], "toar"),
        (["examples/slepc_after.py"], "structlin"),
        (["-m", "slepc_structlin", "run", "examples/slepc_before.py"], "structlin"),
    ],
)
def test_before_and_after(command, solver):
    lines = run(*command, "-pep_nev", 4)
    values = string_modes(lines)
    assert lines[0] == ["solver:", solver]
    np.testing.assert_allclose(np.sort(values.imag), np.sort(exact_string_modes(0, 4).imag), rtol=1e-7)
    assert values.real.any() == (solver == "toar")


def test_an_unedited_script_can_aim_at_a_complex_target():
    lines = run("-m", "slepc_structlin", "run", "examples/slepc_before.py", "-pep_target", "20i")
    np.testing.assert_allclose(string_modes(lines), exact_string_modes(20j, 6), rtol=1e-7)


@pytest.mark.once
def test_after_differs_from_before_in_the_class_only():
    before, after = (
        (ROOT / f"examples/slepc_{name}.py").read_text("utf-8").split('"""')[2] for name in ("before", "after")
    )
    changes = [line for line in difflib.ndiff(before.splitlines(), after.splitlines()) if line[0] in "+-" and line[2:]]
    assert changes == [
        "+ import slepc_structlin  # noqa: E402",
        "- pep = SLEPc.PEP().create()",
        "+ pep = slepc_structlin.PEP().create()",
    ]


@pytest.mark.once
def test_campbell(tmp_path):
    rows = run("examples/campbell.py", "--speeds", 7, "--plot", tmp_path / "campbell.png")[1:]
    assert len(rows) == 7 and {row[1] for row in rows} == {"stable", "unstable"}
    for speed, state, growth, *frequencies in rows:
        with gallery.rotor(40, speed=float(speed)) as rotor:
            exact = rotor.exact_eigenvalues(0, 8)
        assert (state == "unstable") == (exact.real.max() > 1e-9)
        assert float(growth) == pytest.approx(exact.real.max(), abs=1e-7)
        np.testing.assert_allclose(np.array(frequencies, dtype=float), np.sort(abs(exact.imag))[::2], atol=1e-7)
    assert (tmp_path / "campbell.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.once
def test_dispersion(tmp_path):
    rows = run("examples/dispersion.py", "--frequencies", 5, "--plot", tmp_path / "dispersion.png")[1:]
    assert len(rows) == 5 and len(rows[0]) == 1 and len(rows[-1]) > 5
    for frequency, *wavenumbers in rows:
        with gallery.waveguide(400, frequency=float(frequency)) as guide:
            exact = guide.exact_eigenvalues()
        propagating = exact[(abs(abs(exact) - 1) < 1e-9) & (exact.imag > 0)]
        np.testing.assert_allclose(np.array(wavenumbers, dtype=float), np.sort(np.angle(propagating)) / 0.1, atol=1e-6)
    assert (tmp_path / "dispersion.png").read_bytes().startswith(b"\x89PNG")
