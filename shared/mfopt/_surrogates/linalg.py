"""Cholesky factors by direct LAPACK calls: SciPy's checked wrappers cost more than small solves do."""

import numpy as np
from scipy.linalg import blas, lapack

from mfopt._util.types import Array


def cholesky(matrix: Array) -> Array:
    """The lower factor, with the least extra jitter that rounding errors call for."""
    factor, failed = lapack.dpotrf(matrix, lower=True)
    if not failed:
        return factor
    size = max(float(np.abs(matrix).max()), 1e-12)
    for jitter in 10.0 ** np.arange(-12, 2):
        factor, failed = lapack.dpotrf(matrix + jitter * size * np.eye(len(matrix)), lower=True)
        if not failed:
            return factor
    raise np.linalg.LinAlgError("The covariance matrix is not positive definite.")


def whiten(factor: Array, rows: Array) -> Array:
    """`rows @ inv(factor).T` for rows of shape (m, n)."""
    return blas.dtrsm(1.0, factor, rows.T, lower=True).T


def solve(factor: Array, right: Array) -> Array:
    """`inv(factor @ factor.T) @ right`."""
    return lapack.dpotrs(factor, right, lower=True)[0]


def solve_transposed(factor: Array, right: Array) -> Array:
    """`inv(factor.T) @ right`."""
    return lapack.dtrtrs(factor, right, lower=True, trans=1)[0]


def inverse(factor: Array) -> Array:
    """`inv(factor @ factor.T)`."""
    lower = lapack.dpotri(factor, lower=True)[0]
    full = lower + lower.T
    full.flat[:: len(full) + 1] *= 0.5
    return full
