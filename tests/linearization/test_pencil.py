import numpy as np
import pytest

import slepc_structlin as sl
from slepc_structlin.parallel.bindings import COMPLEX_BUILD, SLEPc
from tests import truth


def eigenpairs(eps, pencil, count):
    real, imaginary = pencil.L0.createVecs()
    for j in range(count):
        value = eps.getEigenpair(j, real, imaginary)
        yield value, truth.whole(pencil.eigenvector(value, real if COMPLEX_BUILD else (real, imaginary)))


@pytest.mark.tiny
@pytest.mark.parametrize("grade", [1, 2, 5])
@pytest.mark.parametrize(("name", "complex_data"), truth.CASES)
def test_pencil_is_structured_to_the_last_bit_and_has_the_spectrum(name, complex_data, grade):
    P = truth.random_polynomial(name, grade, 4, complex_data)
    noise = 1e-16 * np.random.default_rng(1).standard_normal(P.shape)
    with sl.linearize(P + noise, structure=name) as pencil:
        L = np.array([truth.whole_matrix(pencil.L0), truth.whole_matrix(pencil.L1)])
    assert str(pencil.structure) == name
    assert np.array_equal(L, truth.reflected(L, name))
    assert truth.mismatch(truth.spectrum(P), truth.spectrum(L)) < 1e-9


@pytest.mark.parametrize(("grade", "target"), [(1, 0.3), (2, -0.95), (3, 1.7), (4, 0.3), (2, np.inf), (3, np.inf)])
@pytest.mark.parametrize("name", ["T-symmetric", "T-even", "T-odd", "T-palindromic", "T-anti-palindromic"])
def test_attached_eps_finds_the_nearest_eigenvalues_and_no_spurious_one(name, grade, target):
    P = truth.random_polynomial(name, grade, 20, COMPLEX_BUILD)
    with sl.linearize(P, target=np.inf if np.isinf(target) else 0) as pencil:
        eps = SLEPc.EPS().create()
        if np.isinf(target):
            eps.setWhichEigenpairs(SLEPc.EPS.Which.LARGEST_MAGNITUDE)
        pencil.attach(eps)
        eps.setTarget(0 if np.isinf(target) else target)
        eps.setDimensions(4)
        eps.setTolerances(1e-12)
        eps.solve()
        values, vectors = map(np.array, zip(*eigenpairs(eps, pencil, 4), strict=True))
        eps.destroy()
    assert truth.mismatch(values, truth.nearest(truth.spectrum(P), target, 7)) < 1e-8
    assert truth.backward_errors(P, values, vectors.T).max() < 1e-10
