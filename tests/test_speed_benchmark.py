"""The speed benchmark still runs, and its check of an answer can fail. Nothing is timed here."""

import importlib
from pathlib import Path

import numpy as np
import pytest

pytestmark = [pytest.mark.serial, pytest.mark.once]


@pytest.fixture
def benchmark(monkeypatch):
    monkeypatch.syspath_prepend(Path(__file__).parents[1] / "benchmarks")
    return importlib.import_module("speed_case")


def test_every_job_passes_the_check_and_a_spoilt_answer_does_not(benchmark):
    case = benchmark.CASES["small-room-150"]
    with case.created() as problem:
        reference = benchmark.reference_eigenvalues(problem, case)

        def fault(values, X):
            return benchmark.checked(problem, case, reference, (values, X)).get("fault", "")

        names = list(importlib.import_module("speed_cases").JOBS)
        answers = [job() for job in benchmark.jobs_for(problem, case, names).values()]
        assert [said.get("fault", "") + fault(*pairs) for pairs, said in answers] == [""] * 7

        values, X = benchmark.script(problem, case, spare=1)
        assert "missing" in fault(values[1:], X[:, 1:])
        values, X = values[:-1], X[:, :-1]
        twice = [0, 1, 2, 3, 4, 4]
        assert "5 of 6" in fault(values[1:], X[:, 1:])
        assert "from the reference" in fault(values * 1.0001, X)
        assert "from the reference" in fault(values[twice], X[:, twice])
        assert "backward error" in fault(values, np.roll(X, 1, axis=1))
