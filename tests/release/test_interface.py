"""What the released manual shows is still there. Additions pass."""

import csv
import inspect
import json
import re
from operator import attrgetter
from pathlib import Path
from types import SimpleNamespace

import pytest

import slepc_structlin as sl
from slepc_structlin.parallel.bindings import SLEPc
from tests.cli.command import structlin
from tests.release import manual, snapshot

pytestmark = [pytest.mark.serial, pytest.mark.once]

POSITIONAL = ("POSITIONAL_ONLY", "POSITIONAL_OR_KEYWORD")


@pytest.fixture(autouse=True)
def _beside_the_matrices(monkeypatch):
    monkeypatch.chdir(Path(__file__).parent / "ed12645")


@pytest.fixture(scope="module")
def objects():
    """The package's names, and one of each object that a user meets, got as the manual gets it."""
    P = snapshot.coefficients()
    result, many, complete = sl.solve(P, nev=2), sl.sweep(P, [2j], nev=1), sl.eigenstructure(P)
    certificate, recovery = result.certify(), result.recover()
    with pytest.raises(sl.ConvergenceError) as failure:
        sl.solve(P, nev=2, tol=1e-30)
    with sl.linearize(P) as pencil, sl.gallery.shaft(20) as problem:
        curves = sl.track(problem.family(), [200, 400], nev=4)
        yield SimpleNamespace(
            **{name: getattr(sl, name) for name in sl.__all__},
            result=result,
            completeness=result.completeness,
            stability=result.stability(),
            structure=result.structure,
            many=many,
            outcome=many.outcomes[0],
            certificate=certificate,
            perturbation=certificate.perturbation,
            recovery=recovery,
            norm=recovery.norms["dP"],
            pencil=pencil,
            complete=complete,
            decision=complete.rank_decisions[0],
            form=complete.anti_triangular_form(),
            curves=curves,
            event=curves.critical_speeds()[0],
            pep=sl.PEP(),
            problem=problem,
            failure=failure.value,
        )


def parameters(function):
    """Each as (name, kind, default). The default is None if there is none, and else its text."""
    found = inspect.signature(function).parameters.values()
    return [(p.name, p.kind.name, None if p.default is p.empty else repr(p.default)) for p in found]


def breaks(old, new):
    """Why a call that fitted the old parameters may not fit the new ones, or may mean something else."""
    places = {name: place for place, (name, _, _) in enumerate(new)}
    for place, (name, kind, default) in enumerate(old):
        if kind.startswith("VAR_"):
            if kind not in [new_kind for _, new_kind, _ in new]:
                yield f"*{name} is gone"
        elif name not in places:
            yield f"{name} is gone"
        else:
            _, new_kind, new_default = new[places[name]]
            if new_kind not in (kind, "POSITIONAL_OR_KEYWORD") or (kind in POSITIONAL and places[name] != place):
                yield f"{name} has moved"
            if default is not None and new_default != default:
                yield f"the default of {name} was {default} and is {new_default}"
    for name, kind, default in new:
        if default is None and not kind.startswith("VAR_") and name not in [name for name, _, _ in old]:
            yield f"{name} is new and has no default"


def key_paths(document, prefix=""):
    """Such as "targets[].status"."""
    if isinstance(document, list):
        return {path for item in document for path in key_paths(item, prefix + "[]")}
    if not isinstance(document, dict):
        return set()
    paths = {f"{prefix}.{key}".lstrip("."): value for key, value in document.items()}
    return set(paths).union(*(key_paths(value, path) for path, value in paths.items()))


def missing(words, found):
    return [word for word in words.split() if word not in found]


def test_arguments_keep_their_names_places_and_defaults(objects):
    found = [
        f"{name}: {why}"
        for name, shown in manual.CALLS.items()
        for why in breaks(parameters(eval(f"lambda {shown}: 0")), parameters(attrgetter(name)(objects)))
    ]
    assert found == []


@pytest.mark.parametrize(
    ("changed", "count"),
    [
        (lambda a, b=1, *, thorough=False: 0, 0),
        (lambda a, b=1, c=2, *, more=3, thorough=False: 0, 0),
        (lambda a, *, thorough=False: 0, 1),
        (lambda a, c=2, b=1, *, thorough=False: 0, 1),
        (lambda a, *, b=1, thorough=False: 0, 1),
        (lambda a, /, b=1, *, thorough=False: 0, 1),
        (lambda a, b=2, *, thorough=True: 0, 2),
        (lambda a, b, *, thorough=False: 0, 1),
        (lambda x, b=1, *, thorough=False: 0, 2),
    ],
)
def test_a_break_is_noticed_and_an_addition_is_not(changed, count):
    old = parameters(lambda a, b=1, *, thorough=False: 0)
    assert len(list(breaks(old, parameters(changed)))) == count


@pytest.mark.parametrize("name", manual.ATTRIBUTES)
def test_no_attribute_is_gone(objects, name):
    assert missing(manual.ATTRIBUTES[name], dir(getattr(objects, name))) == []


@pytest.mark.parametrize("name", manual.CLASSES)
def test_an_object_is_of_the_class_that_the_manual_names(objects, name):
    for cls in manual.CLASSES[name].split():
        assert isinstance(getattr(objects, name), attrgetter(cls)(sl))


def test_errors_and_the_pep_class_keep_their_bases():
    for error in (sl.InputError, sl.StructureError, sl.SingularError, sl.ConvergenceError):
        assert issubclass(error, sl.StructlinError)
    assert issubclass(sl.InputError, ValueError) and issubclass(sl.StructureError, ValueError)
    assert issubclass(sl.StructlinWarning, Warning) and issubclass(sl.PEP, SLEPc.PEP)


def test_no_model_is_gone():
    assert missing(manual.GALLERY, sl.gallery.NAMES) == []


@pytest.mark.parametrize("verb", manual.FLAGS)
def test_no_verb_or_flag_is_gone(verb, capsys):
    usage = structlin(capsys, *verb.split(), "--help").out.partition("\n\n")[0]
    assert usage.startswith(f"usage: structlin {verb}")
    flags = [flag + "=" * bool(value) for flag, value in re.findall(r"(--[\w-]+)(\s+\[?[A-Z{])?", usage)]
    assert missing(manual.FLAGS[verb], flags) == []


@pytest.mark.parametrize("command", manual.JSON)
def test_no_json_key_is_gone(command, capsys):
    assert missing(manual.JSON[command], key_paths(structlin(capsys, *command.split(), "--json").json)) == []


@pytest.mark.parametrize("command", manual.FOLDERS)
def test_no_file_key_or_column_is_gone_from_a_new_folder(command, capsys, tmp_path):
    run = structlin(capsys, *command.split(), "--out", tmp_path / "new")
    assert run.code == 0, run.err
    for name, shown in manual.FOLDERS[command].items():
        path = tmp_path / "new" / name
        assert path.is_file()
        if path.suffix == ".json":
            assert missing(shown, key_paths(json.loads(path.read_text()))) == []
        elif path.suffix == ".csv":
            assert next(csv.reader(path.read_text().splitlines()))[: len(shown.split())] == shown.split()
