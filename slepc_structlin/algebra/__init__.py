"""The small algebra behind every structure: Möbius maps and Kronecker patterns. NumPy and SciPy only.

A matrix polynomial is an array whose first axis runs over the coefficients, constant first.
"""

from .mobius import mobius_transform
from .structure import Structure

__all__ = ["Structure", "mobius_transform"]
