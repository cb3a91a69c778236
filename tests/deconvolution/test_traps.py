"""What goes wrong in deconvolution, by the bug reports of other tools."""

import dask.array as da
import numpy as np
import pytest
from blurred import GAIN, OFFSET, bead_stack, gaussian, recorded, spots, width
from numpy.testing import assert_allclose, assert_array_equal
from samples import rms
from scipy import ndimage

from napari_bm3d import NoiseModel, deconvolve
from napari_bm3d._deconvolution import operation
from napari_bm3d._psf import resampled

FLAT, DEEP = gaussian(2, 2), gaussian(1.5, 1.6, 1.6)
TRUTH, IMAGE = recorded((96, 112), FLAT)
CAMERA = NoiseModel.from_camera(GAIN, OFFSET, 3)


def cloud(shape):
    """A scene that is bright at every edge."""
    values = ndimage.gaussian_filter(np.random.default_rng(0).random(shape), 2.5)
    return values - values.min()


@pytest.fixture(scope="module")
def result():
    return deconvolve(IMAGE, FLAT)


def test_a_psf_of_other_voxels_is_resampled():
    fine = gaussian(4, 5, 5)
    coarse = resampled(fine, (2, 2.5, 1.25))
    assert_allclose([width(coarse, a) for a in range(3)], 2.355 * np.array([2, 2, 4]), 0.03)
    assert coarse[tuple(np.array(coarse.shape) // 2)] == coarse.max()


@pytest.mark.parametrize("sides", [(15, 15), (16, 16), (15, 22)])
def test_nothing_is_shifted_whether_the_sides_are_odd_or_even(sides):
    image = bead_stack(FLAT, [(30, 41)], (64, 72))
    light = (deconvolve(image, gaussian(2, 2, sides=sides), CAMERA, iterations=30) - 104)[
        24:37, 35:48
    ]
    assert_allclose(ndimage.center_of_mass(light), (6, 6), atol=0.05)
    assert width(light, 0) < 0.6 * 2.355 * 2


def test_a_psf_may_be_deeper_and_wider_than_the_image():
    truth, image = recorded((7, 36, 36), DEEP)
    result = deconvolve(image, np.pad(DEEP, 40), CAMERA)
    assert_array_equal(result, deconvolve(image, DEEP, CAMERA))
    assert rms(result - truth) < 0.8 * rms(image - truth)


@pytest.mark.parametrize(("shape", "psf"), [((96, 96), FLAT), ((14, 48, 48), DEEP)])
def test_the_borders_do_not_ring(shape, psf):
    truth, image = recorded(shape, psf, 20_000, cloud)
    errors = deconvolve(image, psf, CAMERA) - truth
    for axis in range(len(shape)):
        for edge in ([0, 1, 2], [-3, -2, -1]):
            assert rms(errors.take(edge, axis)) < 0.8 * rms((image - truth).take(edge, axis))
            assert abs(errors.take(edge, axis).mean()) < 0.01 * truth.mean()


def test_sections_leave_no_seams_and_dask_gives_the_same_bits(monkeypatch):
    truth, image = recorded((40, 40, 130), DEEP, 1000, cloud)
    whole = deconvolve(image, DEEP, CAMERA)
    monkeypatch.setattr(operation, "_MAX_SECTION_DEPTH", 24)
    monkeypatch.setattr(operation, "_MAX_SECTION_VOXELS", 24 * 60 * 60)
    parts = deconvolve(image, DEEP, CAMERA, workers=1)
    for others in ((1, 2), (0, 1)):
        differences = np.sqrt(np.mean((parts - whole) ** 2, others))
        assert 0 < differences.max() < 0.5 * rms(whole - truth)
    lazy = deconvolve(da.from_array(image, (9, 40, 50)), DEEP, CAMERA)
    assert isinstance(lazy, da.Array)
    assert_array_equal(lazy, parts)


@pytest.mark.parametrize("shape", [(1, 1), (1, 40), (3, 2), (33, 17), (1, 20, 21), (2, 1, 3, 9, 8)])
def test_the_shape_stays(shape):
    image = np.random.default_rng(0).normal(50, 1, shape)
    result = deconvolve(image, FLAT if len(shape) == 2 else DEEP, 1)
    assert result.shape == shape
    assert abs(result - 50).max() < 5


@pytest.mark.filterwarnings("ignore:.*no noise")
@pytest.mark.parametrize("level", [0, -7.5, 3000])
def test_a_flat_image_stays_flat(level):
    assert_allclose(deconvolve(np.full((30, 30), level), FLAT), level, 1e-3, 1e-3)


def test_counts_that_are_mostly_zero():
    counts = np.random.default_rng(0).poisson(300 * ndimage.convolve(spots((96, 96)), FLAT))
    result = deconvolve(counts, FLAT)
    assert result.min() > -0.5
    assert result.sum() == pytest.approx(counts.sum(), 0.03)


@pytest.mark.parametrize(("factor", "shift"), [(1, -130), (1e-4, 0), (1e5, 1e7)])
def test_units_and_negative_values_change_nothing_and_nothing_is_clipped(result, factor, shift):
    other = (deconvolve(factor * IMAGE.astype(float) + shift, FLAT) - shift) / factor
    assert rms(other - result) < 0.2 * rms(result - TRUTH)
    assert other.max() > 1.5 * IMAGE.max()


def test_the_light_of_each_frame_is_kept_so_ratios_stay():
    frames = [bead_stack(FLAT, [(20, 20), (40, 45)], (64, 64), n) for n in (4e3, 2e4, 1e5)]
    given, results = np.array(frames) - 104.0, deconvolve(frames, 70 * FLAT) - 104
    for spot in (np.s_[:, 10:31, 10:31], np.s_[:, 30:51, 35:56]):
        assert_allclose(results[spot].sum((1, 2)), given[spot].sum((1, 2)), 0.02)


def test_saturation_is_noticed():
    with pytest.warns(UserWarning, match="saturated at 400"):
        deconvolve(IMAGE.clip(0, 400), FLAT, CAMERA)


def test_a_dropped_plane_harms_no_other():
    truth, image = recorded((12, 48, 48), DEEP)
    damaged, others = image.copy(), np.arange(12) != 5
    damaged[5] = 0
    errors = [deconvolve(each, DEEP, CAMERA) - truth for each in (image, damaged)]
    assert rms(errors[1][others]) < 1.2 * rms(errors[0][others])
    assert_array_equal(errors[1][5], -truth[5])
