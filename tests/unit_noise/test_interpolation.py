"""The kernels that stand in for slower calls of NumPy and SciPy, against those."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import interpolate, ndimage

from napari_bm3d._unit_noise.local_means import CELL, interpolate_cells, local_mean
from napari_bm3d._unit_noise.polyline import Polyline


@given(st.integers(0, 2**32 - 1), st.integers(2, 300), st.sampled_from([1e-12, 1, 1e12]))
def test_polyline_interpolates_and_goes_on_straight(seed, count, scale):
    random = np.random.default_rng(seed)
    xs = np.cumsum(random.lognormal(0, 3, count)) * scale  # many points share a bucket
    ys = np.cumsum(random.normal(size=count))
    values = np.r_[xs, random.uniform(-xs[-1], 2 * xs[-1], 200)]
    expected = interpolate.make_interp_spline(xs, ys, k=1)(values)
    assert_allclose(Polyline(xs, ys)(values), expected, rtol=1e-6, atol=1e-6)


def test_polyline_keeps_nan_and_its_argument():
    values = np.array([np.nan, 0.5])
    assert_allclose(Polyline(np.array([0.0, 1]), np.array([0.0, 4]))(values), [np.nan, 2])
    assert values[1] == 0.5


@pytest.mark.parametrize("shape", [(1, 1), (29, 200), (95, 61)])
def test_cells_are_interpolated_between_their_centres(shape):
    cells = np.random.default_rng(0).normal(size=[-(-side // CELL) for side in shape])
    places = (np.indices(shape) + 0.5) / CELL - 0.5
    expected = ndimage.map_coordinates(cells, places, order=1, mode="nearest")
    assert_allclose(interpolate_cells(cells, shape), expected, atol=1e-5)


def test_local_mean_keeps_a_constant_up_to_the_edges_and_a_ramp_inside():
    assert_allclose(local_mean(np.full((47, 131), 3, np.float32)), 3, rtol=1e-5)
    ramp = np.indices((180, 180), np.float32).sum(axis=0)
    assert_allclose(local_mean(ramp)[45:-45, 45:-45], ramp[45:-45, 45:-45], rtol=1e-5)
