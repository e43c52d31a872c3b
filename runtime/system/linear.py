"""Solving stacks of small, badly scaled linear systems."""

import numpy as np

from ..arrays import Real


def solve(matrices: Real, right: Real) -> Real:
    """Solve (points, n, n) against (points, n, k), with the rows equilibrated.

    A singular system gets its solution of least norm, and one that is not finite gets NaN,
    so one bad point never spoils the batch. Callers judge the result by its residual.
    """
    with np.errstate(all="ignore"):
        size = np.abs(matrices).max(axis=-1, keepdims=True)
        size[size == 0] = 1
        matrices, right = matrices / size, right / size
        try:
            return np.asarray(np.linalg.solve(matrices, right), dtype=float)
        except np.linalg.LinAlgError:
            return np.array([_one(*each) for each in zip(matrices, right, strict=True)])


def _one(matrix: Real, right: Real) -> Real:
    if not (np.isfinite(matrix).all() and np.isfinite(right).all()):
        return np.full(right.shape, np.nan)
    try:
        return np.asarray(np.linalg.solve(matrix, right), dtype=float)
    except np.linalg.LinAlgError:
        return np.asarray(np.linalg.lstsq(matrix, right)[0], dtype=float)
