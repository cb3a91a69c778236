"""With `conserve`, sums over regions are the input's."""

import dask.array as da
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from samples import photon_noise, rms
from scipy import ndimage
from sections import in_small_sections, stack_in_small_sections

from napari_bm3d import NoiseModel, denoise_bm3d, denoise_stack

CAMERA = NoiseModel.from_camera(1, 0, 1)
DOWN, ACROSS = np.indices((160, 256))
DISCS = np.hypot(DOWN % 32 - 15.5, ACROSS % 32 - 15.5) < 5


def faint_discs(planes=()):
    """Return a recording of discs that are a fifth of the noise high, and its truth."""
    truth = np.broadcast_to(24 + DISCS, (*planes, *DISCS.shape))
    return photon_noise(truth, 1, 0, 1), truth


def contrast(image, where=True):
    return image[..., DISCS & where].mean(-1) - image[..., ~DISCS & where].mean(-1)


def test_faint_discs_keep_their_light_with_every_method(denoise):
    noisy, truth = faint_discs()
    result = denoise(noisy, CAMERA, conserve=10)
    assert contrast(denoise(noisy, CAMERA)) < 0.6 * contrast(noisy)
    # By Airy's pattern, 84 % of a sharp disc's energy lie under 1.22 cycles per width.
    assert 0.75 < contrast(result) / contrast(noisy) < 1
    assert contrast(denoise(noisy, CAMERA, conserve=4)) == pytest.approx(contrast(noisy), rel=0.1)
    assert result.sum() == pytest.approx(noisy.sum(), rel=1e-9)
    assert rms(result - truth) < 0.3 * rms(noisy - truth)


def test_each_plane_of_a_stack_keeps_its_own_sums_across_sections():
    noisy = faint_discs((24,))[0][:, :96, :160]
    result = stack_in_small_sections(noisy, CAMERA, scene="still", conserve=6)
    raw, kept = (each.reshape(24, 3, 32, 5, 32).sum((2, 4)) for each in (noisy, result))
    assert rms(kept - raw) < 0.3 * raw.std(axis=0).mean()
    assert rms(denoise_stack(noisy, CAMERA, scene="still").sum((1, 2)) - noisy.sum((1, 2))) > 1


@pytest.mark.parametrize("width", [4, 20, 70, 1e6])
def test_sections_and_chunks_change_nothing(width):
    noisy, in_sections = np.tile(faint_discs()[0][:64], 3), in_small_sections(denoise_bm3d)
    result = in_sections(noisy, CAMERA, conserve=width)
    assert_allclose(result, denoise_bm3d(noisy, CAMERA, conserve=width), atol=0.02)
    assert_array_equal(in_sections(da.from_array(noisy, 50), CAMERA, conserve=width), result)


def test_small_planes_give_the_same_bits_for_any_workers():
    noisy = faint_discs((40,))[0][:, :33, :47].astype(np.float32)
    one, many = (denoise_bm3d(noisy, CAMERA, conserve=5, workers=n) for n in (1, 4))
    assert_array_equal(one, many)
    assert_array_equal(one[7], denoise_bm3d(noisy[7], CAMERA, conserve=5))


@pytest.mark.parametrize(
    "gaps", [ACROSS % 32 < 14, np.random.default_rng(1).random(DISCS.shape) < 0.4]
)
@pytest.mark.parametrize("filler", [np.nan, np.inf, 65535, "mask"])
def test_light_does_not_drain_into_missing_pixels(gaps, filler):
    noisy = faint_discs()[0]
    image = np.ma.masked_array(noisy, gaps) if filler == "mask" else np.where(gaps, filler, noisy)
    model = NoiseModel(1, 1, marks=[[65535]])
    result = np.ma.getdata(denoise_bm3d(image, model, conserve=8))
    assert_array_equal(result[gaps], np.ma.getdata(image)[gaps])
    assert result[~gaps].sum() == pytest.approx(noisy[~gaps].sum(), rel=1e-6)
    assert 0.75 < contrast(result, ~gaps) / contrast(noisy, ~gaps) < 1


def test_mended_faults_do_not_come_back():
    noisy, truth = faint_discs()
    noisy[50, 50] = 1e5
    result = denoise_bm3d(noisy, NoiseModel(1, 1, hot_pixels=True), conserve=8)
    assert abs(result - truth).max() < 8


def test_the_width_is_in_the_pixels_of_an_enlarged_image():
    noisy, enlarged = faint_discs()[0], lambda image: image.repeat(3, 0).repeat(3, 1)
    result = denoise_bm3d(enlarged(noisy), NoiseModel(1, 1, pattern="repeated"), conserve=24)
    assert_allclose(result, enlarged(denoise_bm3d(noisy, NoiseModel(1, 1), conserve=8)))


def test_each_colour_of_a_bayer_mosaic_keeps_its_sums():
    noisy = faint_discs()[0]
    result = denoise_bm3d(noisy, NoiseModel(1, 1, pattern="bayer"), conserve=8)
    raw, kept = (ndimage.gaussian_filter(each[1::2, ::2], 3) for each in (noisy, result))
    assert rms(kept - raw) < 0.05 * raw.std()


@pytest.mark.parametrize("width", [0, 0.5, -8, np.nan, np.inf, True, "8", (8, 8)])
@pytest.mark.parametrize("function", [denoise_bm3d, denoise_stack])
def test_what_is_no_width_is_refused(function, width):
    with pytest.raises((TypeError, ValueError), match="width in pixels"):
        function(np.zeros((2, 16, 16)), 1, conserve=width)
