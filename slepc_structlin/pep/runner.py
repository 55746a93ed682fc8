"""Runs an unedited slepc4py script with this package's class in place of ``SLEPc.PEP``."""

from __future__ import annotations

import os
import runpy
import sys
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from importlib import import_module
from importlib.util import find_spec
from types import ModuleType
from typing import Any

from ..errors import InputError


def run_script(path: str | os.PathLike[str], args: Sequence[str] = ()) -> None:
    """Run the script as ``python path args`` would. Its exceptions and its ``sys.exit`` pass through.

    PETSc is left for the script to start, so its own ``slepc4py.init`` decides on the options and the communicator.
    """
    path = os.fspath(path)
    if not os.path.isfile(path):
        raise InputError(f"there is no script {path!r}: give the path of a Python file, and its arguments after it")
    folder = os.path.dirname(os.path.realpath(path))
    with _replaced(sys, "argv", [path, *args]), _replaced(sys, "path", [folder, *sys.path]), _class_replaced():
        runpy.run_path(path, run_name="__main__")


class _WithOurPEP(ModuleType):
    """Our class is looked up only when the script asks: by then PETSc has started, and no import is half done."""

    def __getattribute__(self, name: str) -> Any:
        return import_module(".solver", __package__).PEP if name == "PEP" else super().__getattribute__(name)


@contextmanager
def _class_replaced() -> Iterator[None]:
    """Put our class in slepc4py's extension module: now if that is loaded, and else as soon as it is."""
    if find_spec("slepc4py") is None:
        import_module("..parallel.bindings", __package__)  # raises the error that says what to install
    loader = import_module("slepc4py.lib")
    load_extension = loader.ImportSLEPc

    # Both slepc4py.init and `from slepc4py import SLEPc` come through here.
    def load_and_replace(*args: Any, **kwargs: Any) -> ModuleType:
        import_module("mpi4py.MPI")  # the binary wheels of PETSc find their MPI library through it
        extension = load_extension(*args, **kwargs)
        stack.enter_context(_replaced(extension, "__class__", _WithOurPEP))
        return extension

    with ExitStack() as stack:
        stack.enter_context(_replaced(loader, "ImportSLEPc", load_and_replace))
        if "slepc4py.SLEPc" in sys.modules:
            load_and_replace()
        yield


@contextmanager
def _replaced(owner: Any, name: str, value: Any) -> Iterator[None]:
    before = getattr(owner, name)
    setattr(owner, name, value)
    try:
        yield
    finally:
        setattr(owner, name, before)
