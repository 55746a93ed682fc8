import sys

import numpy as np
import pytest

from slepc_structlin import InputError, solve, sweep
from tests.truth import random_polynomial

pytest.importorskip("matplotlib")
pytestmark = [pytest.mark.serial, pytest.mark.once]


def drawn(axes):
    return {line.get_label(): line.get_xydata() for line in axes.get_lines()}


@pytest.mark.parametrize(
    ("name", "line"), [("T-even", "imaginary axis"), ("T-palindromic", "unit circle"), ("T-symmetric", "real axis")]
)
def test_the_picture_shows_values_partners_targets_and_the_line(tmp_path, name, line):
    result = sweep(random_polynomial(name, 2, 4), [0.5 + 0.5j, -1], nev=2)
    spectrum, errors = map(drawn, result.plot(tmp_path / "spectrum.svg").axes)
    assert "<svg" in (tmp_path / "spectrum.svg").read_text() and line in spectrum
    np.testing.assert_array_equal(spectrum["eigenvalues"] @ [1, 1j], result.eigenvalues)
    np.testing.assert_array_equal(spectrum["targets"] @ [1, 1j], [0.5 + 0.5j, -1])
    if name != "T-symmetric":
        np.testing.assert_array_equal(spectrum["mirrors"] @ [1, 1j], result.mirrors)
    np.testing.assert_allclose(errors["backward error"][:, 1], result.backward_errors, atol=1e-20)


def test_reciprocals_far_apart_go_on_a_logarithmic_chart_and_infinity_is_counted(tmp_path):
    result = solve([np.eye(1), np.array([[1e4 + 1e-4]]), np.eye(1)], target=np.inf, nev=1)
    axes = result.plot(tmp_path / "spectrum.png").axes[0]
    assert axes.get_yscale() == "log" and "targets (1 off the chart)" in drawn(axes)
    np.testing.assert_allclose(drawn(axes)["mirrors"][:, 1], [1e-4])


def test_a_bad_name_and_a_missing_matplotlib_are_explained(tmp_path, monkeypatch):
    result = solve(random_polynomial("T-even", 2, 2), nev=1)
    with pytest.raises(InputError, match=r"\.png"):
        result.plot(tmp_path / "spectrum.mtx")
    monkeypatch.setitem(sys.modules, "matplotlib.figure", None)
    with pytest.raises(InputError, match=r"extra \[plot\]"):
        result.plot()
