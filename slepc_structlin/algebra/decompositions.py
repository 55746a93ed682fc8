"""The singular value decomposition, for all layers."""

from __future__ import annotations

from contextlib import suppress

import numpy as np
import scipy.linalg


def stable_svd(A: np.ndarray, *, full: bool = False) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """(U, σ, V^H). On clustered σ, divide and conquer fails now and then where the QR iteration does not."""
    with suppress(np.linalg.LinAlgError, SystemError):  # the second if LAPACK has met its own NaN in an argument
        U, sizes, Vh = np.linalg.svd(A, full_matrices=full)
        if np.isfinite(U).all() and np.isfinite(Vh).all():  # it may fail in silence, too
            return U, sizes, Vh
    return scipy.linalg.svd(A, full_matrices=full, lapack_driver="gesvd")
