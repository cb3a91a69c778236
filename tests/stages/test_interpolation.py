"""The kernels that stand in for slower calls of NumPy and SciPy, against those."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import interpolate, ndimage

from napari_bm3d import denoise_bm3d
from napari_bm3d._simd import maximum_3x3, smoothed
from napari_bm3d._simd.filters import unbinned
from napari_bm3d._stages.local_means import interpolate_cells, local_mean
from napari_bm3d._stages.photons.stabilisers import Polyline
from napari_bm3d._stages.row_bands import CELL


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
    assert_allclose(interpolate_cells(cells[None], shape)[0], expected, atol=1e-5)


def test_local_mean_keeps_a_constant_up_to_the_edges_and_a_ramp_inside():
    assert_allclose(local_mean(np.full((1, 47, 131), 3, np.float32)), 3, rtol=1e-5)
    ramp = np.indices((180, 180), np.float32).sum(axis=0)
    assert_allclose(local_mean(ramp[None])[0, 45:-45, 45:-45], ramp[45:-45, 45:-45], rtol=1e-5)


@pytest.mark.parametrize("shape", [(1, 1, 1), (3, 4, 70), (2, 33, 9)])
@pytest.mark.parametrize("taps", [3, 21])
def test_filters_agree_with_scipy(shape, taps):
    planes, weights = np.random.default_rng(0).random(shape, np.float32), np.hamming(taps)
    expected = ndimage.correlate(planes, np.outer(weights, weights)[None] / weights.sum() ** 2)
    assert_allclose(smoothed(planes, weights), expected, atol=1e-5)
    assert_allclose(maximum_3x3(planes), ndimage.maximum_filter(planes, (1, 3, 3)))


@pytest.mark.parametrize("binning", [(2, 2), (1, 3), (6, 4)])
def test_enlarging_follows_a_parabola_exactly(binning):
    def parabola(y, x):
        return (y - 3) ** 2 + 0.5 * y * x - 0.2 * x**2

    shape = (1, 12 * binning[0] - 1, 14 * binning[1] - 1)
    places = ((i + 0.5) / n - 0.5 for i, n in zip(np.indices(shape[1:]), binning, strict=True))
    larger = unbinned(parabola(*np.indices((12, 14), np.float32))[None], binning, shape)[0]
    inside = tuple(slice(2 * n, 9 * n) for n in binning)
    assert_allclose(larger[inside], parabola(*places)[inside], atol=1e-3)


def test_stand_ins_do_not_turn_noise_into_spots():
    rng = np.random.default_rng(0)
    noise = rng.normal(size=(256, 256))
    result = denoise_bm3d(np.where(rng.random(noise.shape) < 0.2, np.nan, noise), 1)
    assert np.nanstd(result) < 2 * denoise_bm3d(noise, 1).std()
