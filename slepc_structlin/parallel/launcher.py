"""What the launcher (mpirun, mpiexec, srun) says about this process, and the start of PETSc under it.

Importing this module starts neither MPI nor PETSc.
"""

from __future__ import annotations

import os
import signal
import sys
import time
from contextlib import suppress
from dataclasses import dataclass
from importlib import import_module
from typing import Any

from ..errors import InputError

ALLOW_LONE_COPIES = "STRUCTLIN_ALLOW_LONE_COPIES"

# Slurm comes last: an mpirun inside an allocation leaves Slurm's variables set as well.
_VARIABLES = (
    ("Open MPI's mpirun", "OMPI_COMM_WORLD_SIZE", "OMPI_COMM_WORLD_RANK"),
    ("MVAPICH's mpirun", "MV2_COMM_WORLD_SIZE", "MV2_COMM_WORLD_RANK"),
    ("a PMI launcher (the mpiexec of MPICH or Intel MPI, or srun)", "PMI_SIZE", "PMI_RANK"),
    ("Slurm's srun", "SLURM_STEP_NUM_TASKS", "SLURM_PROCID"),
)
# Seconds for the launcher to pass our last words on. At an abort it drops what it has not yet read.
_FORWARDING = 1.0


@dataclass(frozen=True)
class Launch:
    launcher: str = "no launcher"
    size: int = 1
    rank: int = 0


def launch() -> Launch:
    """How this process was started, according to its environment."""
    for launcher, *names in _VARIABLES:
        size, rank = (os.environ.get(name, "") for name in names)
        if size.isdecimal() and rank.isdecimal():
            return Launch(launcher, int(size), int(rank))
    return Launch()


def start(options: dict[str, str | None]) -> None:
    """Start MPI and PETSc, unless they run already. PETSc acts on options such as -log_view only as it starts."""
    if "petsc4py.PETSc" in sys.modules:
        return
    before = os.environ.get("PETSC_OPTIONS")
    words = [f"-{name}" if value is None else f'-{name} "{value}"' for name, value in options.items()]
    # PETSc's handler would report a scheduler's SIGTERM, or a closed pipe, as a crash.
    os.environ["PETSC_OPTIONS"] = " ".join(["-no_signal_handler", before or "", *words])
    try:
        with suppress(ImportError):  # the bindings say what to install
            _mpi()
        from . import bindings  # noqa: F401
    except RuntimeError as error:
        if not hasattr(error, "ierr"):  # PETSc.Error cannot be imported from a PETSc that did not start
            raise
        given = " ".join([before or "", *words]).strip() or "none"
        raise InputError(
            f"PETSc could not start (error code {error.ierr}): check its options ({given}), and that the files "
            "they name can be opened"
        ) from error
    finally:
        os.environ.pop("PETSC_OPTIONS")
        if before is not None:
            os.environ["PETSC_OPTIONS"] = before
    if launch().size > 1:
        # Python would raise KeyboardInterrupt only on the ranks that are not waiting inside MPI.
        signal.signal(signal.SIGINT, signal.SIG_DFL)


def mpi_library() -> str:
    """The name and version of the MPI library in use."""
    name, version = _mpi().get_vendor()
    return f"{name} {'.'.join(map(str, version))}"


def refuse_foreign_launcher() -> None:
    """Under another MPI's launcher, each of the N processes believes that it is alone, and does all the work."""
    started = launch()
    if started.size > 1 and _mpi().COMM_WORLD.size == 1 and not os.environ.get(ALLOW_LONE_COPIES):
        raise InputError(
            f"{started.launcher} started {started.size} processes, but each is alone in its MPI world: "
            f"{_mismatch()}, or with srun pass the matching --mpi= (pmix or pmi2). If independent copies are intended, "
            f"set {ALLOW_LONE_COPIES}=1."
        )


def _mpi() -> Any:
    """MPI without PETSc, which a script under `structlin run` starts for itself."""
    # Under Open MPI's mpirun, the MPICH of the binary wheels aborts as it starts: look at the library first.
    has_mpich = _beside_python("mpiexec.hydra") is not None
    if "mpi4py.MPI" not in sys.modules and has_mpich and "OMPI_COMM_WORLD_SIZE" in os.environ:
        import_module("mpi4py").rc(initialize=False, finalize=True)
        MPI = import_module("mpi4py.MPI")
        if MPI.get_vendor()[0] == "MPICH" and "pmix" not in MPI.Get_library_version().lower():
            raise InputError(f"Open MPI's mpirun cannot start this program: {_mismatch()}")
        MPI.Init_thread()
    return import_module("mpi4py.MPI")


def _mismatch() -> str:
    own = _beside_python("mpiexec")
    where = f" ({own})" if own else ""
    return f"the launcher does not belong to {mpi_library()}, which PETSc uses. Use that library's mpiexec{where}"


def _beside_python(name: str) -> str | None:
    path = os.path.join(os.path.dirname(sys.executable), name)
    return path if os.path.exists(path) else None


def abort(world: Any, code: int) -> None:
    """End all ranks, once what this one wrote to standard error has had time to reach the user."""
    sys.stderr.flush()
    time.sleep(_FORWARDING)
    world.Abort(code)
