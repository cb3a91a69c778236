"""Structure that fills the field stays, and noise that it hides is found all the same."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from samples import photon_noise, rms
from scipy import ndimage

from napari_bm3d import NoiseModel, denoise_bm3d, estimate_noise

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
SHAPE = 256, 256
Y, X = np.indices(SHAPE)


def field(width, seed=0):
    values = ndimage.gaussian_filter(np.random.default_rng(seed).normal(size=SHAPE), width)
    return values / values.std()


def spots(density, width, spread=0.3):
    rng = np.random.default_rng(0)
    points = (rng.random(SHAPE) < density) * rng.lognormal(0, spread, SHAPE)
    return ndimage.gaussian_filter(points, width)


RATES = {
    "a spot in every fifth pixel": 10 + 3000 * spots(0.2, 0.55),
    "beads": 5 + 2000 * spots(0.08, 0.7),
    "dim beads": 5 + 500 * spots(0.15, 0.7),
    "stars": 20 + 400 * spots(0.15, 0.6, 1.4),
    "texture": (200 * (1 + 0.3 * field(0.8))).clip(1),
    "speckle": 500 * (field(1) ** 2 + field(1, 1) ** 2),
    "granules": 20000 * (1 - 0.15 * ndimage.laplace(field(1.5))),
    "line scan": 1 + 300 * abs(field(1.2)[:1]) * (1 + 0.3 * field(0.1)[:, :1]).clip(0.1),
    "unequal spots on a grid": 100
    + 3000 * ndimage.gaussian_filter((1 + field(0.1) / 2).clip(0) * (Y % 3 + X % 3 == 0), 0.7),
    "chequers": 100 + 200 * ((Y // 2 + X // 2) % 2),
}


@pytest.mark.parametrize("scene", RATES)
def test_the_result_is_no_worse_than_the_input(scene):
    noisy = photon_noise(RATES[scene], 1, 0, 1.5)
    assert rms(denoise_bm3d(noisy) - RATES[scene]) < 1.04 * rms(noisy - RATES[scene])


def test_a_doubtful_channel_does_not_weaken_the_others():
    plain = photon_noise(20 + 10 * np.sin(X / 20), 1, 0)
    grain = 100 + 10 * field(1.5)
    both = denoise_bm3d([plain, grain.round()], None, 0, color_space="independent")
    assert_array_equal(both[0], denoise_bm3d(plain))


def test_the_noise_between_the_lines_of_a_pattern_is_found():
    rate = 800 + 500 * np.cos(2 * np.pi * (0.6 * X + 0.8 * Y) / 2.8)
    assert estimate_noise(photon_noise(rate, 1, 0)).sigma[0] == pytest.approx(800**0.5, rel=0.12)


def test_counts_on_an_empty_ground_have_a_gain_of_about_one():
    rate = 2000 * spots(0.0008, 1.4)
    counts = np.random.default_rng(1).poisson(rate)
    known = rms(denoise_bm3d(counts, NoiseModel(gain=1)) - rate)
    assert rms(denoise_bm3d(counts) - rate) < 1.15 * known


@pytest.mark.parametrize("density", [0.02, 0.2])
def test_frames_that_are_alike_show_the_noise_under_sharp_beads(density):
    movie = photon_noise(np.array([10 + 3000 * spots(density, 0.7)[:96, :96]] * 16), 2, 100, 3)
    assert estimate_noise(movie).gain[0] == pytest.approx(2, rel=0.06)


@pytest.mark.parametrize("seed", range(4))
def test_pulses_that_reach_into_the_next_pixel_are_noise(seed):
    rng, rate = np.random.default_rng(seed), 0.01 + 0.12 * (field(12, seed) > 0.3)
    pulses = rng.gamma(2.0 * rng.poisson(rate), 0.5)
    noisy, truth = (0.7 * values + 0.3 * np.roll(values, 1, 1) for values in (pulses, rate))
    noisy += rng.normal(0, 0.1, SHAPE)
    assert rms(denoise_bm3d(noisy) - truth) < 0.2 * rms(noisy - truth)
