"""The variances of a group's coefficients against those of simulated correlated noise."""

import numba
import numpy as np
from numpy.testing import assert_allclose
from reference.bm3d import matrix
from samples import blurred_noise

from napari_bm3d._methods.bm3d import filtering
from napari_bm3d._methods.bm3d.group_variances import exact_variances
from napari_bm3d._methods.bm3d.stage import FilterStage
from napari_bm3d._noise import low_frequency_excess, power_density


@numba.njit
def variances_of(positions, covariances):
    variances = np.empty((4, 64), np.float32)
    exact_variances(64, 64, 4, positions, 4, covariances, variances)
    return variances


def test_overlapping_blocks_have_the_predicted_variances():
    noise = blurred_noise((8000, 20, 40), (0, 0.6, 0.9), sigma=1)
    positions = np.array([[0, 0], [1, 2], [5, 0], [9, 25]], np.int32)
    blocks = np.array([noise[:, y : y + 8, x : x + 8] for y, x in positions])
    dct, bior = matrix("dct", 8), matrix("bior1.5", 8)
    measured = np.tensordot(matrix("haar", 4), bior @ blocks @ bior.T, 1).var(axis=1)

    density = power_density((dct @ blocks @ dct.T).var(axis=(0, 1)))
    stage = FilterStage("hard", "bior1.5", 8, 4, 3, 9, np.inf, 1.0)
    predicted = variances_of(positions, filtering.filter_tables(stage, density).covariances)
    predicted /= low_frequency_excess(density) ** filtering.CLUMPING_POWER
    assert_allclose(predicted[[0, 2, 1, 3]], measured.reshape(4, 64), rtol=0.15, atol=0.02)
