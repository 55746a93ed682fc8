"""From what the user names (files, folders, patterns, variables) to one matrix for each power. Rank 0 runs this."""

from __future__ import annotations

import glob
import os
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from ..errors import InputError
from .formats.common import BadFile, Variable, reading, size_text
from .formats.detect import detect
from .formats.streams import File
from .order import BY_NAME, check_listed, numbered, powers_by_name, role, stem

# Hidden files, backups, checksums, and the companions that PETSc and ANSYS write beside a matrix.
_BYSTANDER = re.compile(r"\..*|.*(~|\.(bak|orig|info|mapping|md5|sha256|log))", re.IGNORECASE | re.DOTALL)


@dataclass(frozen=True)
class Choice:
    """A matrix that was asked for."""

    file: File
    format: str
    variable: Variable

    def __str__(self) -> str:
        return self.file.path + (f":{self.variable.name}" if self.variable.name else "")

    @property
    def name(self) -> str:
        return self.variable.name or stem(os.path.basename(self.file.path))


Choices = list[Choice | None]  # by power; None is a zero matrix


def choose(sources: Sequence[str], named: Mapping[str, str]) -> tuple[Choices, list[str]]:
    """The matrix of each power, and any doubts about their order."""
    if sources and named:
        raise InputError(f"coefficients are given both in a list and by name; either list them all, or {BY_NAME}")
    if named:
        if "K" not in named or "M" not in named:
            raise InputError(
                f"K + λC + λ²M needs both K and M, and only C may be left out, but got only {' and '.join(named)}; "
                "for another polynomial, list the coefficients, constant first"
            )
        return _by_name(named), []
    if not sources:
        raise InputError(f"no coefficients are given; list their files, constant first, or {BY_NAME}")
    if len(sources) == 1:
        return _expand(sources[0])
    choices = [_single(source) for source in sources]
    return list(choices), check_listed([choice.name for choice in choices])


def _by_name(named: Mapping[str, str]) -> Choices:
    chosen = {name: _single(source, name) for name, source in named.items()}
    for name, choice in chosen.items():
        other = chosen.get(choice.variable.name or "", choice)
        if other is not choice and str(other) == str(choice) and named[name] == choice.file.path:
            raise InputError(f"{choice} is the file's only matrix, and would serve as {name} too; name {name}'s source")
    return [chosen.get(name) for name in "KCM"]


def _single(source: str, role_name: str | None = None) -> Choice:
    """The one matrix that a source stands for. As K=, a file of several variables means its variable K."""
    path, wanted = _split(source)
    if not os.path.isfile(path):
        raise InputError(f"{source} stands for several files; give it alone, or name one file for each coefficient")
    choices = _candidates(path, wanted)
    if role_name and wanted is None:
        choices = [choice for choice in choices if choice.variable.name == role_name] or choices
    if len(choices) > 1:
        raise InputError(
            f"{source} holds several matrices ({_listing(choices)}) where one is needed; pick one, as in {choices[0]}"
        )
    return choices[0]


def _expand(source: str) -> tuple[Choices, list[str]]:
    path, wanted = _split(source)
    if not os.path.isfile(path):
        return _from_files(path)
    choices = _candidates(path, wanted)
    groups = {choice.variable.group for choice in choices}
    if len(choices) == 1 or (len(groups) == 1 and None not in groups):
        return list(choices), []
    powers = powers_by_name([choice.name for choice in choices], source) if groups == {None} else None
    if powers is None:
        for choice in choices:
            if choice.variable.shape is None:  # it cannot be read, and the reason says more than the names do
                with reading(str(choice)):
                    choice.variable.read()
        raise InputError(
            f"{source} holds several matrices ({_listing(choices)}), and their names do not tell their powers; list "
            f"them, constant first, each as in {choices[0]}, or {BY_NAME}"
        )
    return _arranged(choices, powers), []


def _split(source: str) -> tuple[str, str | None]:
    """The path and the variable. A path that exists is never split, whatever it contains."""
    path = source if os.path.lexists(source) else os.path.expanduser(source)
    head, _, variable = path.rpartition(":")
    if os.path.isfile(path) or os.path.isdir(path):
        return path, None
    if os.path.exists(path):
        raise InputError(f"{source} is a pipe or a device, which cannot be read twice; save its content to a file")
    if variable and os.path.isfile(head):
        return head, variable
    if "\0" not in path and glob.glob(path) and not os.path.lexists(path):
        return path, None
    where = "" if os.path.isabs(path) else f" (looked for from {os.getcwd()})"
    raise InputError(f"{source or repr(source)}: no such file or folder{where}")


def _candidates(path: str, wanted: str | None) -> list[Choice]:
    """The wanted variable or its members. With none wanted, all that may be coefficients."""
    with reading(path):
        file = File(path)
        kind = detect(file)
        variables = kind.variables(file, wanted)
        if wanted is None:
            found = _plausible(variables)
        else:
            found = [v for v in variables if wanted in (v.name, v.group)]
            found = found or _plausible([v for v in variables if (v.name or "").startswith(wanted + ".")])
        if not found:
            everything = variables if wanted is None else kind.variables(file, None)
            held = [v.name + (f" ({size_text(v.shape)})" if v.shape else "") for v in everything if v.name]
            if wanted and everything and not held:
                raise BadFile(f"it holds one matrix, which has no name; leave out ':{wanted}'")
            missing = "square matrix" if wanted is None else f"matrix named {wanted!r}"
            raise BadFile(f"it holds no {missing}" + (f", only {_shortened(held)}" if held else ""))
    return [Choice(file, kind.name, variable) for variable in found]


def _plausible(variables: list[Variable]) -> list[Variable]:
    """Without the vectors and scalars that a saved workspace holds too. A group stays or goes as a whole."""

    def order(variable: Variable) -> int:
        shape = (2, 2) if variable.shape is None else variable.shape  # one that cannot be read may be a matrix
        return shape[0] if len(shape) == 2 and shape[0] == shape[1] else 0

    least = 2 if any(order(variable) > 1 for variable in variables) else 1
    kept = [variable for variable in variables if order(variable) >= least]
    groups = {variable.group for variable in kept} - {None}
    prefixes = {part[0] for variable in kept if (part := numbered(variable.name or ""))}

    def belongs(variable: Variable) -> bool:
        """A vector named C or P2 beside the other coefficients is an error to report, not a variable to skip."""
        name = (variable.name or "").rpartition(".")[2]
        in_series = (part := numbered(variable.name or "")) is not None and part[0] in prefixes
        return variable.group in groups or in_series or (name in ("K", "C", "M") and len(kept) > 1 and not groups)

    return [variable for variable in variables if order(variable) >= least or belongs(variable)]


def _from_files(source: str) -> tuple[Choices, list[str]]:
    """The coefficients in a folder, or among the files that match a pattern."""
    with reading(source):
        found = [os.path.join(source, name) for name in os.listdir(source)] if os.path.isdir(source) else None
    paths = sorted(glob.glob(source) if found is None else found)
    names = {
        p: stem(name) for p in paths if not os.path.isdir(p) and not _BYSTANDER.fullmatch(name := os.path.basename(p))
    }
    matrices = [path for path in names if _is_matrix_file(path)]
    if found is None and len(names) == 1:
        return _expand(next(iter(names)))
    # A series is taken by name, so that a damaged member is reported and not skipped.
    series: dict[str, list[str]] = {}
    for path, name in names.items():
        if part := numbered(name):
            series.setdefault(part[0], []).append(path)
    sets = [members for members in series.values() if len(members) > 1 and set(members) & set(matrices)]
    if not sets:
        extensions = {os.path.splitext(path)[1] for path in matrices}
        sets = [[p for p in names if role(names[p]) is not None and os.path.splitext(p)[1] in extensions]]
    powers = powers_by_name([names[path] for path in sets[0]], source) if len(sets) == 1 else None
    if powers is None:
        held = _shortened([os.path.basename(path) for path in matrices]) or "no matrix file"
        raise InputError(
            f"{source}: expected one set of files named like P0, P1, ... or K, C, M, but found {held}; list the "
            f"files, constant first, or {BY_NAME}"
        )
    skipped = [os.path.basename(path) for path in matrices if path not in sets[0]]
    doubts = [f"{source}: other matrix files were left out: {_shortened(skipped)}"] if skipped else []
    return _arranged([_single(path) for path in sets[0]], powers), doubts


def _is_matrix_file(path: str) -> bool:
    try:
        with reading(path):
            return os.path.isfile(path) and bool(detect(File(path)))
    except InputError:
        return False


def _arranged(choices: Sequence[Choice], powers: Sequence[int]) -> Choices:
    by_power = dict(zip(powers, choices, strict=True))
    return [by_power.get(power) for power in range(max(powers) + 1)]


def _listing(choices: Sequence[Choice]) -> str:
    return _shortened([choice.name for choice in choices])


def _shortened(names: Sequence[str]) -> str:
    return ", ".join(names[:15]) + (f" and {len(names) - 15} more" if len(names) > 15 else "")
