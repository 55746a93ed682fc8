"""The drop-in for ``SLEPc.PEP``. The class loads on first use, so that `runner` can be imported before PETSc starts."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from .solver import PEP

__all__ = ["PEP"]


def __getattr__(name: str) -> Any:
    if name == "PEP":
        from .solver import PEP

        return PEP
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
