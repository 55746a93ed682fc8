"""How much memory a rank may use."""

from __future__ import annotations

import math
import os
import resource
from contextlib import suppress
from pathlib import Path

from .bindings import MPI
from .collective import Comm

_CGROUPS = Path("/sys/fs/cgroup")


def memory_per_rank(comm: Comm, *, unused: bool = False) -> float:
    """Collective. This rank's share, in bytes, of what its node, job and process may use; or its ``unused`` part."""
    node = comm.Split_type(MPI.COMM_TYPE_SHARED)
    neighbours = node.size
    node.Free()
    return memory_limit(neighbours, *(_held() if unused else ()))


def memory_limit(neighbours: int = 1, mapped: float = 0, resident: float = 0) -> float:
    """The most bytes that this process may use beyond those that it holds, if so many share the node evenly."""
    shared = min([os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"), *_job_limits()])
    own = resource.getrlimit(resource.RLIMIT_AS)[0]
    return min(shared / neighbours - resident, math.inf if own == resource.RLIM_INFINITY else own - mapped)


def _held() -> list[int]:
    """The bytes that this process has mapped, and those of them that are resident. Only Linux tells."""
    with suppress(OSError):
        return [int(pages) * os.sysconf("SC_PAGE_SIZE") for pages in Path("/proc/self/statm").read_text().split()[:2]]
    return []


def _job_limits() -> list[int]:
    """Those of the control groups, by which Linux confines a batch job or a container."""
    files = [_CGROUPS / "memory" / "memory.limit_in_bytes"]
    with suppress(OSError):
        group = Path(Path("/proc/self/cgroup").read_text().rpartition("::/")[2].strip())
        files += [_CGROUPS / folder / "memory.max" for folder in (group, *group.parents)]
    limits = []
    for file in files:
        with suppress(OSError, ValueError):  # no such file, or "max"
            limits.append(int(file.read_text()))
    return limits
