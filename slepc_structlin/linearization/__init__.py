"""The structured block Kronecker pencil: assembly, the solve with one factorization of order n, eigenvectors."""
