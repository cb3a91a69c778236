"""The 1-D transforms whose separable products are the 2-D transforms of blocks."""

import numpy as np

from ..._arrays import Matrix
from ..._noise import dct_matrix

_BIOR15_LOW_PASS = np.array([3, -3, -22, 22, 128, 128, 22, -22, -3, 3]) / 128


def analysis_matrix(transform: str, size: int) -> Matrix:
    """Return the forward matrix. Its rows have unit length, so white noise keeps its variance."""
    if transform == "dct":
        return dct_matrix(size)
    matrix = _bior15(size)
    return np.asarray(matrix / np.linalg.norm(matrix, axis=1, keepdims=True))


def synthesis_matrix(transform: str, size: int) -> Matrix:
    """Return the true inverse: bior1.5 is not orthogonal, so it is not the transpose."""
    return np.linalg.inv(analysis_matrix(transform, size)).astype(np.float64)


def _bior15(size: int) -> Matrix:
    """Compose the levels of the full periodic decomposition."""
    matrix = np.eye(size)
    length = size
    while length > 1:
        level = np.eye(size)
        level[:length] = 0
        for i in range(length // 2):
            np.add.at(level[i], (2 * i - 4 + np.arange(10)) % length, _BIOR15_LOW_PASS)
            level[length // 2 + i, 2 * i : 2 * i + 2] = 1, -1
        matrix = level @ matrix
        length //= 2
    return matrix
