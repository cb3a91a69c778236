"""Photon noise and colour on the way to unit noise, and back."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from samples import blurred_noise, noisy_crop, photon_noise, psnr, rms

from napari_bm3d import NoiseModel, denoise_bm3d

CLEAN, NOISY = noisy_crop(200, 200)


@pytest.mark.parametrize("factor", [1, 1.5])
@pytest.mark.parametrize("read_noise", [0, 1])
def test_mean_of_dim_regions_is_kept(denoise, read_noise, factor):
    rates = np.tile(np.repeat([1.0, 2, 5], 200), (300, 1))
    noisy = photon_noise(rates, 3, 100, read_noise)
    result = denoise(noisy, NoiseModel.from_camera(3, 100, 3 * read_noise).scaled(factor))
    after, before = (
        (np.array([result, noisy]) - 100).reshape(2, 300, 3, 200)[..., 20:-20].mean((1, 3))
    )
    assert_allclose(after, before, rtol=0.01)


@pytest.mark.parametrize("side", [64, 300])
@pytest.mark.parametrize("rate", [1, 3, 5])
def test_mean_of_an_even_dim_field_is_kept_blind(rate, side):
    counts = photon_noise(np.full((side, side), rate), 1, 0).astype(np.uint8)
    result = denoise_bm3d(counts)
    assert result.mean() == pytest.approx(counts.mean(), rel=0.01)
    assert result.std() < 0.2 * counts.std()


def test_mean_is_kept_under_a_wrong_gain():
    counts = photon_noise(np.full((200, 200), 1.0), 1, 0)
    assert denoise_bm3d(counts, NoiseModel(gain=1.5)).mean() == pytest.approx(
        counts.mean(), rel=0.003
    )


def test_missing_pixels_stay_under_photon_noise():
    image = photon_noise(CLEAN / 10)
    image[:30, :30], image[99, 99] = np.nan, np.inf
    result = denoise_bm3d(image)
    assert_array_equal(result[~np.isfinite(image)], image[~np.isfinite(image)])
    assert rms((result - 100 - 0.3 * CLEAN)[np.isfinite(image)]) < 5


def test_padding_below_the_baseline_comes_back():
    image = np.pad(photon_noise(CLEAN / 10, read_noise=1), [(0, 0), (0, 200)])
    assert abs(denoise_bm3d(image)[:, -100:]).max() < 1e-3


def test_photon_model_beats_the_best_single_sigma(denoise):
    noisy = photon_noise(CLEAN / 10, 10, 0)
    best = max(psnr(CLEAN, denoise(noisy, sigma)) for sigma in (28, 34, 40))
    assert psnr(CLEAN, denoise(noisy)) > best


def test_spectrum_beats_the_best_single_sigma(denoise):
    noisy = CLEAN + blurred_noise(CLEAN.shape, 0.8)
    best = max(psnr(CLEAN, denoise(noisy, sigma)) for sigma in (25, 35, 45))
    assert psnr(CLEAN, denoise(noisy)) > best


def test_identical_channels_are_denoised_as_the_grey_image_is(denoise):
    result = denoise(np.dstack([NOISY] * 3), None, -1)
    assert rms(np.diff(result)) < 0.01
    assert psnr(CLEAN, result[..., 0]) > psnr(CLEAN, denoise(NOISY)) - 0.15


def test_light_of_sparse_bright_events_is_kept_under_a_steep_curve():
    counts = photon_noise(np.full((200, 200), 0.05), 30, 0, read_noise=0.03)
    model = NoiseModel(curve=[[(1, 2), (10, 15), (300, 250)]])
    assert denoise_bm3d(counts, model).mean() == pytest.approx(counts.mean(), rel=0.02)
