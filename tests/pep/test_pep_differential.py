"""The same programs, run with SLEPc's class and with ours."""

import re

import numpy as np
import pytest

import slepc_structlin as sl
from slepc_structlin.parallel.bindings import COMPLEX_BUILD, PETSc, SLEPc
from tests import truth
from tests.pep.programs import damped, eigenvalues, gyroscopic, hermitian, palindromic, text_of, vectors, viewed

Which, Format, ErrorType = SLEPc.PEP.Which, PETSc.Viewer.Format, SLEPc.PEP.ErrorType
complex_build = pytest.mark.complex_build


@pytest.fixture
def both(make):
    def solved(P, target=None, nev=4, configure=lambda pep: None):
        solvers = [make(P, target, nev, cls) for cls in (SLEPc.PEP, sl.PEP)]
        for pep in solvers:
            pep.setName("pep")
            pep.setTolerances(1e-10, 500)
            configure(pep)
            pep.setFromOptions()
            pep.solve()
            assert pep.getConvergedReason() == SLEPc.PEP.ConvergedReason.CONVERGED_TOL
            assert pep.getConverged() >= nev
        assert solvers[1].getType() == "structlin"
        return solvers

    return solved


def assert_same_spectrum(theirs, ours, nev):
    expected, found = eigenvalues(theirs)[:nev], eigenvalues(ours)[:nev]
    if COMPLEX_BUILD:  # there, rounding decides the order of two conjugates
        expected, found = (z.real + 1j * abs(z.imag) for z in (expected, found))
    np.testing.assert_allclose(found, expected, rtol=1e-7)


@pytest.mark.parametrize(
    ("problem", "target", "which"),
    [
        (gyroscopic, None, None),
        (gyroscopic, 0.3, None),
        (gyroscopic, None, Which.LARGEST_IMAGINARY),
        (gyroscopic, 0.0, Which.SMALLEST_MAGNITUDE),
        (damped, -0.5, Which.TARGET_MAGNITUDE),
        (damped, None, Which.LARGEST_MAGNITUDE),
        (palindromic, -0.6, None),
        (palindromic, None, Which.SMALLEST_REAL),
        (palindromic, -3.0, Which.TARGET_REAL),
        pytest.param(gyroscopic, 5.1j, Which.TARGET_IMAGINARY, marks=complex_build),
        pytest.param(gyroscopic, None, Which.SMALLEST_IMAGINARY, marks=complex_build),
        pytest.param(hermitian, 3.1j, None, marks=complex_build),
    ],
)
def test_same_eigenpairs_in_the_same_order(both, problem, target, which):
    P = problem()
    theirs, ours = both(P, target, configure=lambda pep: which and pep.setWhichEigenpairs(which))
    assert_same_spectrum(theirs, ours, 4)
    assert ours.getWhichEigenpairs() == theirs.getWhichEigenpairs()
    assert ours.getProblemType() == theirs.getProblemType()
    assert ours.getTarget() == theirs.getTarget() and type(ours.target) is type(theirs.target)
    X = vectors(ours)
    np.testing.assert_allclose(np.linalg.norm(X, axis=0), 1)
    assert truth.backward_errors(P, eigenvalues(ours), X).max() <= 1e-10


@pytest.mark.real_build
def test_a_real_build_keeps_conjugates_together_and_real_vectors_real(both):
    theirs, ours = both(damped(), -0.5, nev=4)
    values, X = eigenvalues(ours), vectors(ours)
    assert len(values) == 5  # one real eigenvalue, then two pairs
    assert_same_spectrum(theirs, ours, 5)
    assert values[0].imag == 0 and not X[:, 0].imag.any()
    assert (values[1::2].imag > 0).all() and (values[2::2] == values[1::2].conj()).all()
    assert (X[:, 2::2] == X[:, 1::2].conj()).all()
    np.testing.assert_allclose(abs((vectors(theirs)[:, :5].conj() * X).sum(axis=0)), 1, rtol=1e-6)


def test_region(both):
    def upper_modes(pep):
        pep.getRG().setType("ellipse")
        pep.getRG().setEllipseParameters(0, 1.6, 1)
        pep.getRG().setComplement(True)

    theirs, ours = both(gyroscopic(), 0.0, configure=upper_modes)
    assert_same_spectrum(theirs, ours, 4)
    assert abs(eigenvalues(ours)).min() > 1.6


def test_options_under_a_prefix(both, options):
    options(a_pep_nev=6, a_pep_target=0.25, a_pep_tol=1e-11, a_pep_ncv=30, a_st_type="sinvert", pep_nev=1)
    theirs, ours = both(gyroscopic(), configure=lambda pep: pep.setOptionsPrefix("a_"))
    assert_same_spectrum(theirs, ours, 6)
    assert ours.getDimensions() == theirs.getDimensions() == (6, 30, 30)
    assert ours.getTolerances() == theirs.getTolerances() == (1e-11, 500)
    assert ours.getTarget() == 0.25


@pytest.mark.parametrize("cls", [SLEPc.PEP, sl.PEP])
def test_errors_follow_one_definition(make, cls):
    P = gyroscopic()
    pep = make(P, 0.3, cls=cls)
    pep.setTolerances(1e-3)
    pep.setFromOptions()
    pep.solve()
    for i, (z, x) in enumerate(zip(eigenvalues(pep), vectors(pep).T, strict=True)):
        residual = np.linalg.norm(truth.value(P, z) @ x)
        backward = truth.backward_errors(P, [z], x[:, None])[0]
        assert pep.computeError(i, ErrorType.ABSOLUTE) == pytest.approx(residual, rel=1e-6, abs=1e-13)
        assert pep.computeError(i, ErrorType.RELATIVE) == pytest.approx(residual / abs(z), rel=1e-6, abs=1e-13)
        assert pep.computeError(i) == pytest.approx(backward, rel=1e-6, abs=1e-15)
    assert pep.computeError(3, ErrorType.RELATIVE) * abs(pep.getEigenpair(3)) == pytest.approx(
        pep.computeError(3, ErrorType.ABSOLUTE), rel=1e-12, abs=0
    )


def layout(text):
    """The distinct lines, with every number blanked."""
    return {re.sub(r" *[-+]?\d[\d.]*(e[-+]\d+)?", "#", line) for line in text.splitlines()}


def test_views_have_the_same_layout(both, shared_path):
    theirs, ours = both(damped(), 2j if COMPLEX_BUILD else -0.5, nev=9)
    path = shared_path / "view.txt"
    views = [lambda pep, v: pep.errorView(viewer=v), lambda pep, v: pep.errorView(ErrorType.BACKWARD, v)]
    views += [lambda pep, v: pep.valuesView(v)]
    for view in views:
        for viewer_format in (Format.DEFAULT, Format.ASCII_INFO_DETAIL, Format.ASCII_MATLAB):
            if view is views[0] and viewer_format == Format.DEFAULT:
                continue  # a verdict on each solver's own relative errors, which neither bounds
            texts = [viewed(path, lambda v: view(pep, v), viewer_format) for pep in (theirs, ours)]  # noqa: B023
            assert layout(texts[1]) <= layout(texts[0]) and texts[1].strip()
    summaries = [viewed(path, lambda v: views[1](pep, v)) for pep in (theirs, ours)]  # noqa: B023
    assert summaries[1] == summaries[0] and "All requested" in summaries[0]


@pytest.mark.parametrize("option", ["pep_monitor", "pep_monitor_conv", "pep_converged_reason", "pep_view_values"])
def test_printing_options_have_the_same_layout(make, options, shared_path, option):
    texts = []
    for cls in (SLEPc.PEP, sl.PEP):
        path = shared_path / f"{len(texts)}.txt"
        options(**{option: f":{path}"})
        pep = make(gyroscopic(), 0.3, nev=10, cls=cls)
        pep.setDimensions(10, 16)
        pep.setFromOptions()
        pep.solve()
        pep.destroy()
        texts.append(text_of(path))
    assert layout(texts[1]) and layout(texts[1]) <= layout(texts[0])


def test_vectors_in_a_binary_file(both, options, shared_path):
    options(pep_view_vectors=f"binary:{shared_path / 'vectors.bin'}")
    _, ours = both(gyroscopic(), 0.3)
    viewer = PETSc.Viewer().createBinary(str(shared_path / "vectors.bin"), "r")
    for x in vectors(ours).T:
        for part in [x] if COMPLEX_BUILD else [x.real, x.imag]:
            stored = PETSc.Vec().load(viewer)
            assert (truth.whole(stored.array_r) == part).all()
            stored.destroy()
    viewer.destroy()


@pytest.mark.parametrize("cls", [SLEPc.PEP, sl.PEP])
def test_too_few_iterations_give_a_reason_and_no_exception(make, cls):
    pep = make(gyroscopic(), 30.0, nev=10, cls=cls)
    pep.setDimensions(10, 14)
    pep.setTolerances(1e-12, 2)
    pep.setFromOptions()
    pep.solve()
    assert pep.getConvergedReason() == cls.ConvergedReason.DIVERGED_ITS
    assert pep.getConverged() < 10 and pep.getIterationNumber() == 2


@pytest.mark.parametrize("cls", [SLEPc.PEP, sl.PEP])
@pytest.mark.parametrize(("verdict", "reason"), [(True, 2), (-2, -2)])
def test_callbacks(make, cls, verdict, reason):
    calls = []

    def monitor(pep, its, nconv, values, errors, tag, suffix):
        assert isinstance(pep, cls) and len(values) == len(errors) >= nconv
        calls.append((its, tag + suffix))

    pep = make(gyroscopic(), 30.0, nev=10, cls=cls)
    pep.setDimensions(10, 14)
    pep.setMonitor(monitor, args=("a",), kargs={"suffix": "b"})
    pep.setStoppingTest(lambda pep, its, max_it, nconv, nev, last: its == last and verdict, args=(3,))
    pep.setFromOptions()
    pep.solve()
    assert calls == [(1, "ab"), (2, "ab"), (3, "ab")]
    assert (pep.getConvergedReason(), pep.getIterationNumber()) == (reason, 3)
