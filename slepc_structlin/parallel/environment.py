"""The versions and build settings that a result depends on."""

from __future__ import annotations

import platform
from typing import Any

import numpy as np
import scipy

from .._version import __version__
from .bindings import COMPLEX_BUILD, PETSc, SLEPc
from .launcher import mpi_library


def environment() -> dict[str, Any]:
    return {
        "slepc_structlin": __version__,
        "python": platform.python_version(),
        "numpy": np.__version__,
        "scipy": scipy.__version__,
        "petsc": ".".join(map(str, PETSc.Sys.getVersion())),
        "slepc": ".".join(map(str, SLEPc.Sys.getVersion())),
        "mpi": mpi_library(),
        "scalars": "complex" if COMPLEX_BUILD else "real",
        "precision": 8 * np.dtype(PETSc.RealType).itemsize,
        "indices": 8 * np.dtype(PETSc.IntType).itemsize,
    }
