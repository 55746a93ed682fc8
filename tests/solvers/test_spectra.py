"""Every structure and grade, against spectra that are known independently."""

import json

import numpy as np
import pytest
import scipy.sparse as sp

import slepc_structlin as sl
from slepc_structlin.parallel.bindings import COMPLEX_BUILD
from tests import truth


def kronecker_sum(name, grade, complex_data, m):
    """I⊗S0 + T⊗S1, whose spectrum is that of the 2×2 polynomials S0 + t·S1 over the eigenvalues t of T."""
    S0, S1 = (truth.random_polynomial(name, grade, 2, complex_data, seed) for seed in (1, 2))
    T = truth.tridiagonal(m, -1, 2, -1)
    P = [sp.csr_array(sp.kron(sp.eye(m), a) + sp.kron(T, b)) for a, b in zip(S0, S1, strict=True)]
    modes = 2 - 2 * np.cos(np.arange(1, m + 1) * np.pi / (m + 1))
    return P, np.concatenate([truth.spectrum(S0 + t * S1) for t in modes])


def assert_nearest(result, exact, rtol):
    expected = truth.nearest(exact, result.target, len(result))
    assert truth.mismatch(result.eigenvalues, exact, floor=1e-3) < rtol
    distance = abs if np.isinf(result.target) else lambda values: abs(values - result.target)
    assert np.allclose(distance(result.eigenvalues), distance(expected), rtol=10 * rtol, atol=10 * rtol)


def assert_exactly_symmetric(result, name):
    assert np.allclose(result.mirrors, truth.mirror(result.eigenvalues, name), rtol=4e-15, atol=0)
    for mirror in result.mirrors:
        distances = abs(result.eigenvalues - mirror)
        assert distances.min() == 0 or distances.min() > 1e-7 * abs(mirror)


@pytest.mark.parametrize("grade", range(1, 8))
@pytest.mark.parametrize(("name", "complex_data"), truth.CASES)
def test_closed_form_spectra(name, complex_data, grade):
    P, exact = kronecker_sum(name, grade, complex_data, 23)
    target = truth.nearest(exact, 0.4 + 0.3j, 1)[0] * 1.003
    target = target.real if grade % 3 == 0 and abs(target.imag) < 1e-9 else target
    result = sl.solve(P, target=target, nev=4, structure=name, method="krylov", thorough=grade < 3, left=grade % 2)
    assert str(result.structure) == name and len(result) == 4
    assert_nearest(result, exact, 1e-8)
    assert_exactly_symmetric(result, name)
    errors = truth.backward_errors(P, result.eigenvalues, truth.whole(result.eigenvectors))
    assert errors.max() <= 1e-10
    assert np.allclose(result.backward_errors, errors, rtol=1e-3, atol=1e-15)
    if grade % 2:
        assert truth.backward_errors(P, result.mirrors, truth.whole(result.mirror_eigenvectors)).max() < 1e-9


@pytest.mark.tiny
@pytest.mark.parametrize("method", ["krylov", "assembled", "dense"])
@pytest.mark.parametrize("target", [0, 0.7, np.inf])
@pytest.mark.parametrize(("name", "grade"), [("T-even", 2), ("T-palindromic", 4), ("T-symmetric", 3)])
def test_the_three_methods_find_the_same_spectrum(name, grade, target, method):
    P = truth.random_polynomial(name, grade, 17)
    result = sl.solve(P, target=target, nev=4, method=method)
    assert result.statistics["method"] == method
    assert_nearest(result, truth.spectrum(P), 1e-8)
    assert_exactly_symmetric(result, name)


NLEVP = [
    "acoustic_wave_1d",
    "acoustic_wave_2d",
    "butterfly",
    "deformed_consensus",
    "dirac",
    "elastic_deform",
    "gen_hyper2",
    "gen_tantipal2",
    "gen_tpal2",
    "power_plant",
    "sign1",
    "sign2",
    "sleeper",
    "speaker_box",
    "spring",
    "spring_dashpot",
    "wiresaw1",
]


@pytest.mark.parametrize("method", ["auto", "krylov"])
@pytest.mark.parametrize("name", NLEVP)
def test_nlevp_references(name, method):
    index = json.loads((truth.nlevp_folder() / "index.json").read_text())
    entry = next(problem for problem in index["problems"] if problem["name"] == name)
    if entry["field"] == "complex" and not COMPLEX_BUILD:
        pytest.skip("complex data")
    P, reference = truth.nlevp(name)
    target = reference[np.argsort(abs(reference))[len(reference) // 2]] * (1.01 + 0.01j)
    result = sl.solve(P, target=target, nev=4, method=method, thorough=True)
    assert str(result.structure) in entry["structures"]
    assert_nearest(result, reference, 1e-7)
    assert truth.backward_errors(P, result.eigenvalues, truth.whole(result.eigenvectors)).max() <= 1e-10
