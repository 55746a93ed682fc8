"""PETSc log events, one for each phase: ``-log_view`` lists them as Structlin<Phase>."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager

from .bindings import PETSc


@contextmanager
def event(phase: str) -> Iterator[None]:
    logged = PETSc.Log.Event(f"Structlin{phase}")
    logged.begin()
    try:
        yield
    finally:
        logged.end()
