"""Everything that speaks MPI or PETSc: layouts, matrices, tall blocks, factorization, and each version's quirks."""
