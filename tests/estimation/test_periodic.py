"""Gratings and lattices are kept, and are not taken for noise."""

import numpy as np
import pytest
from samples import add_noise, rms
from scipy import ndimage

from napari_bm3d import denoise_bm3d, estimate_noise

Y, X = np.mgrid[:200, :230]


def wave(period, angle=0.0, phase=0.0):
    return np.cos(2 * np.pi * (X * np.cos(angle) + Y * np.sin(angle)) / period + phase)


@pytest.mark.parametrize("period", [2.5, 3, 4, 6.7, 11])
@pytest.mark.parametrize("angle", [0, 0.3])
@pytest.mark.parametrize("width", [230, 115])
@pytest.mark.filterwarnings("ignore:The noise estimate is unsure")
def test_a_grating_in_photon_noise_keeps_its_contrast(period, angle, width):
    pattern = 10 * wave(period, angle) * (width > X)
    counts = np.random.default_rng(0).poisson(10.4 + pattern)
    denoised = denoise_bm3d(counts)
    assert np.sum((denoised - 10.4) * pattern) / np.sum(pattern**2) == pytest.approx(1, abs=0.06)
    assert rms(denoised - 10.4 - pattern) < 0.4 * 10.4**0.5


def test_a_lattice_with_gaps_gives_the_true_sigma():
    lattice = sum(wave(5.3, 0.2 + turn * np.pi / 3) for turn in range(3))
    noisy = add_noise(40 * lattice, 10)
    noisy[:30, :40] = np.nan
    assert estimate_noise(noisy).sigma[0] == pytest.approx(10, rel=0.1)


def test_a_pattern_that_moves_between_planes_is_no_noise():
    frames = np.stack([wave(3.4, 1.1, phase) for phase in np.arange(5) * 2 * np.pi / 5])
    model = estimate_noise(add_noise(60 * frames, 10))
    assert model.spectrum is None
    assert model.sigma[0] == pytest.approx(10, rel=0.1)


def test_correlated_noise_under_a_grating_is_still_found():
    grain = ndimage.gaussian_filter(np.random.default_rng(0).normal(size=X.shape), 0.7)
    model = estimate_noise(noisy := 10 * grain / grain.std() + 60 * wave(3), assume="correlated")
    assert model.spectrum is not None
    assert rms(denoise_bm3d(noisy, model) - 60 * wave(3)) < 6


def wandering(period, reach, shape=(256, 256)):
    shift = ndimage.gaussian_filter(np.random.default_rng(1).normal(size=shape), 20, mode="wrap")
    return np.cos(2 * np.pi * (np.arange(shape[1]) + reach * shift / shift.std()) / period)


@pytest.mark.parametrize("period", [2.3, 2.6, 3, 4])
def test_stripes_that_wander_give_the_true_sigma(period):
    model = estimate_noise(add_noise(100 + 50 * wandering(period, 1.5), 5))
    assert model.spectrum is None
    assert model.sigma[0] == pytest.approx(5, rel=0.1)


@pytest.mark.parametrize("period", [2.6, 3.4, 5])
@pytest.mark.parametrize("angles", [[0.2], [np.pi / 4], np.arange(3) * np.pi / 3])
@pytest.mark.filterwarnings("ignore:The noise estimate is unsure")
def test_photon_noise_is_found_within_a_pattern(period, angles):
    """Its gain only from a period of five pixels on: finer ones fill the finest detail."""
    pattern = np.mean([wave(period, angle) for angle in angles], axis=0)
    counts = 100.0 + 3 * np.random.default_rng(0).poisson(120 + 100 * pattern)
    counts[50:60, 50:70], counts[:40, :40] = np.nan, np.inf
    model = estimate_noise(counts)
    assert period < 5 or model.gain[0] == pytest.approx(3, rel=0.2)
    assert model.sigma[0] == pytest.approx(3 * 120**0.5, rel=0.1 if period > 3 else 0.15)


@pytest.mark.parametrize("scale", [1e-40, 1e40])
def test_that_gain_follows_the_scale(scale):
    counts = np.random.default_rng(0).poisson(120 + 100 * wave(5, 0.7))
    gain = estimate_noise(counts).gain[0]
    assert estimate_noise(scale * counts).gain[0] / scale == pytest.approx(gain, rel=1e-6)


def test_a_pattern_in_narrow_strips_is_no_noise():
    strips = add_noise(50 * wandering(2.6, 1.5), 5).reshape(16, 16, 256)
    assert estimate_noise(strips).sigma[0] == pytest.approx(5, rel=0.15)
