"""Gratings and lattices are kept: the noise is measured without them."""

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
    model = estimate_noise(10 * grain / grain.std() + 60 * wave(3), assume="correlated")
    assert model.sigma[0] == pytest.approx(10, rel=0.2)
