"""Eigensolvers: the EPS driver, the dense solvers, and what makes their answers exactly symmetric."""
