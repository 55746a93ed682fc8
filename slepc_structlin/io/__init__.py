"""Files in and out: the readers of coefficients, and the stored form of results."""
