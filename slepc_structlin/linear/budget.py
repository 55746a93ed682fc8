"""What a factorization may cost, and whether MUMPS's analysis says that it would cost more.

PETSc offers no analysis alone, but a limit on the memory stops MUMPS after it. The analysis is by minimum fill, which
takes a fraction of the time of nested dissection.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..errors import ConvergenceError
from ..parallel.bindings import COMPLEX_BUILD
from ..parallel.collective import Comm, total
from ..parallel.memory import memory_per_rank
from ..parallel.options import option
from .mumps import Controls, Cost

# From so many entries on, the memory that the factors need is looked at even if the flops are not limited.
LARGE = 3_000_000
# They may take this share of what is unused. The rest is for the vectors, and for the error of the forecast.
_FOR_FACTORS = 0.7
# Little fill, as in two dimensions, takes at most so many bytes for each entry. No better ordering repays its own time.
_LITTLE_FILL = 167 if COMPLEX_BUILD else 92
# What each of several ranks needs besides, however small the factors are.
_MEGABYTES_OF_BUFFERS = 10
# Where there is much fill, minimum fill takes about so many times the flops, and the memory, of nested dissection.
_MORE_FLOPS, _MORE_FILL = 1.7, 1.3

_ORDERING, _MINIMUM_FILL, _MEGABYTES = "mat_mumps_icntl_7", 2, "mat_mumps_icntl_23"
# The user's own ordering or limit, and what takes less than the analysis says: factors on disk, or of low rank.
_BY_THE_USER = (_ORDERING, "mat_mumps_icntl_28", _MEGABYTES, "mat_mumps_icntl_22", "mat_mumps_icntl_35")


class TooLarge(ConvergenceError):
    """The factors were not made, since they would not fit, or would take more flops than the budget."""

    flops: float
    fits: bool


@dataclass(frozen=True)
class Budget:
    """The flops that a factorization may take. It must also fit in memory."""

    flops: float = np.inf
    # Whether factors by minimum fill will do, whose long chains of elimination cost a fine beam digits.
    is_rough: bool = False

    def applies(self, entries: float, prefix: str) -> bool:
        """Whether a matrix of so many entries is to be analysed first."""
        is_the_users = any(option(prefix + name) is not None for name in _BY_THE_USER)
        return not is_the_users and (self.flops < np.inf or entries >= LARGE)

    def controls(self, comm: Comm, entries: float, room: float) -> Controls:
        """Those under which MUMPS stops after its analysis, unless rough factors with little fill come of it."""
        megabytes = min(_LITTLE_FILL * entries, room) / comm.size / 1e6 + _MEGABYTES_OF_BUFFERS * (comm.size > 1)
        return {_ORDERING: _MINIMUM_FILL, _MEGABYTES: 1 + int(megabytes) * self.is_rough}

    def require(self, cost: Cost, room: float, prefix: str) -> None:
        """Raise `TooLarge` if MUMPS's own ordering is likely to cost too much, given the cost by minimum fill."""
        flops, needed = cost.flops / _MORE_FLOPS, cost.bytes / _MORE_FILL
        if flops > self.flops or needed > room:
            error = TooLarge(
                f"the factors would take about {needed / 1e9:.3g} GB where {room / 1e9:.3g} GB are at hand: use more "
                f"nodes, or factor out of core with -{prefix}pc_type lu -{prefix}mat_mumps_icntl_22 1"
            )
            error.flops, error.fits = flops, needed <= room
            raise error


def room_for_factors(comm: Comm) -> float:
    """Collective. In bytes, on all ranks together."""
    return _FOR_FACTORS * max(float(total(comm, memory_per_rank(comm, unused=True))), 0.0)
