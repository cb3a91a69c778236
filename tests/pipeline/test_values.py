"""Scales, dtypes, sigmas and missing pixels."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from samples import SIGMA, add_noise, noisy_crop, rms
from scipy.ndimage import binary_dilation
from skimage.util import img_as_float

from napari_bm3d import denoise_bm3d

CLEAN, NOISY = noisy_crop()
BYTES = NOISY.clip(0, 255).astype(np.uint8)


@given(exponent=st.floats(-9, 9), offset=st.sampled_from([0, -500, 30_000]))
def test_result_follows_scale_and_offset(exponent, offset):
    a = 10**exponent
    result = denoise_bm3d(a * (NOISY + offset), a * SIGMA) / a - offset
    assert_allclose(result, denoise_bm3d(NOISY, SIGMA), atol=1e-4 * SIGMA, rtol=0)


def test_camera_offset_is_added_to_the_result(denoise):
    counts = NOISY.round()
    result = denoise((counts + 30_000).astype(np.uint16), SIGMA, data_range=255)
    assert rms(result - 30_000 - denoise(counts, SIGMA, data_range=255)) < 1e-3 * SIGMA


@pytest.mark.parametrize(
    ("dtype", "returned"),
    [
        ("u1", "f4"),
        ("u2", "f4"),
        ("i2", "f4"),
        ("i4", "f8"),
        ("u8", "f8"),
        ("f2", "f4"),
        ("f4", "f4"),
    ],
)
def test_dtype_does_not_matter(denoise, dtype, returned):
    result = denoise(BYTES.astype(dtype), SIGMA)
    assert result.dtype == returned
    assert_allclose(result, denoise(BYTES.astype(float), SIGMA), atol=1e-4)


@pytest.mark.parametrize(("a", "b", "dtype"), [(8, 1000, "u2"), (1, -400, "i2"), (1e6, 0, "f4")])
def test_nothing_is_clipped_wrapped_or_rescaled(denoise, a, b, dtype):
    result = denoise((a * NOISY + b).astype(dtype), a * SIGMA)
    assert rms((result - b) / a - CLEAN) < 0.5 * SIGMA


@pytest.mark.parametrize("dtype", ["u1", "u2", "i2", "f4"])
def test_without_preserve_range_integers_scale_as_in_scikit_image(denoise, dtype):
    image = BYTES.astype(dtype)
    scale = img_as_float(np.ones(1, dtype))
    assert_allclose(
        denoise(image, SIGMA, preserve_range=False), denoise(image, SIGMA) * scale, 1e-6
    )


@pytest.mark.parametrize(("image", "sigma"), [(BYTES, 0.1), (BYTES / 255, 25)])
def test_sigma_in_the_wrong_unit_warns_and_runs(denoise, image, sigma):
    with pytest.warns(UserWarning, match="wrong unit") as caught:
        assert np.isfinite(denoise(image, sigma)).all()
    assert caught[0].filename == __file__


def test_sigma_zero_returns_a_copy(denoise):
    result = denoise(NOISY, 0)
    assert_array_equal(result, NOISY)
    assert not np.shares_memory(result, NOISY)


@pytest.mark.parametrize("sigma", [-1, np.nan, np.inf, [1, 2], [], [[1, 2, 3]], [1, -1, 1]])
def test_impossible_sigma_is_refused(denoise, sigma):
    with pytest.raises(ValueError, match="sigma"):
        denoise(np.zeros((16, 16, 3)), sigma, -1)


def test_a_clean_channel_is_not_spoilt_by_noisy_ones(denoise):
    clean, _ = noisy_crop(rgb=True)
    sigmas = np.array([2.0, 20, 50])
    together, apart = (
        np.std(denoise(add_noise(clean, sigmas), sigmas, -1, color_space=space) - clean, (0, 1))
        for space in ("opponent", "independent")
    )
    assert (together < apart * [1.05, 0.8, 0.8]).all()


@pytest.mark.parametrize("sigma", [None, 3])
@pytest.mark.parametrize("value", [0, 0.1, -1234.5])
def test_constant_image_is_unchanged(denoise, value, sigma):
    assert_allclose(denoise(np.full((40, 50), value), sigma), value, rtol=1e-14)


def test_zero_region_stays_zero(denoise):
    result = denoise(np.pad(NOISY, [(0, 0), (0, 100)]), SIGMA)
    assert np.isfinite(result).all()
    assert abs(result[:, -60:]).max() < 1e-3 * SIGMA


@pytest.mark.parametrize("bad", [np.nan, np.inf, -np.inf, -3e38])
@pytest.mark.parametrize("where", [np.s_[30:31, 30:31], np.s_[20:44, 20:50], np.s_[:, :40]])
def test_missing_pixels_stay_and_their_neighbours_are_denoised(denoise, bad, where):
    missing = np.zeros(NOISY.shape, bool)
    missing[where] = True
    image = np.where(missing, bad, NOISY)
    result = denoise(image, SIGMA)
    assert_array_equal(result[missing], image[missing])
    assert rms((result - CLEAN)[~missing]) < 1.15 * rms((denoise(NOISY, SIGMA) - CLEAN)[~missing])
    assert rms((result - CLEAN)[binary_dilation(missing, iterations=3) & ~missing]) < 0.65 * SIGMA


def test_missing_pixel_does_not_spread_to_other_channels(denoise):
    _, image = noisy_crop(rgb=True)
    image[10, 10, 1] = np.nan
    assert_array_equal(np.isnan(denoise(image, SIGMA, -1)), np.isnan(image))


@pytest.mark.parametrize("sigma", [None, 1])
def test_image_of_nan_is_returned(denoise, sigma):
    assert np.isnan(denoise(np.full((40, 40), np.nan), sigma)).all()


def test_faint_sky_is_denoised_and_stars_keep_their_flux(denoise):
    sky = np.full((128, 128), 1e-4)
    sky[20, 20], sky[30:32, 100:102] = 100, 50
    result = denoise(add_noise(sky, 2e-5).astype(np.float32), 2e-5)
    assert rms((result - sky)[sky < 1]) < 0.3 * 2e-5
    assert_allclose(result[sky > 1], sky[sky > 1], rtol=1e-4)


@pytest.mark.parametrize("dtype", [complex, object, str])
def test_other_than_real_numbers_are_refused(denoise, dtype):
    with pytest.raises(TypeError, match="real numbers"):
        denoise(np.zeros((16, 16), dtype), 1)


def test_masked_pixels_count_as_nan_and_the_mask_is_kept(denoise):
    mask = np.indices(BYTES.shape).sum(axis=0) < 30
    result = denoise(np.ma.masked_array(BYTES, mask), SIGMA)
    assert_array_equal(result.mask, mask)
    assert_array_equal(result.data[mask], BYTES[mask])
    expected = denoise(np.where(mask, np.nan, BYTES), SIGMA)
    assert_allclose(result.data[~mask], expected[~mask], atol=1e-4)
