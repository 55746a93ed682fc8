"""Structured backward errors: the least ΔP for given eigenpairs, and the ΔP that a perturbed pencil linearizes."""
