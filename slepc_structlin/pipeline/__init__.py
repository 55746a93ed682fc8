"""One solve, stage by stage: search and check, project, and state what was found."""

from .choice import by_the_faster
from .driver import find_eigenpairs, with_left_vectors
from .findings import best_first
from .solution import Solution

__all__ = ["Solution", "best_first", "by_the_faster", "find_eigenpairs", "with_left_vectors"]
