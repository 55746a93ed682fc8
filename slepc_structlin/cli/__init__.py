"""The ``structlin`` command. Importing it, and ``--help``, start neither MPI nor PETSc."""

from .entry import main

__all__ = ["main"]
