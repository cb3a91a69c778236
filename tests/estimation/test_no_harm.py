"""Sharp and nearly clean scenes must not come out worse than they went in."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from PIL import Image, ImageDraw, ImageFont
from samples import add_noise, photon_noise, rms
from scipy import ndimage
from skimage import data, measure

from napari_bm3d import denoise_bm3d, estimate_noise

SHAPE = 256, 256
DOWN, ACROSS = np.indices(SHAPE)


def beads(width, count=500):
    rng, points = np.random.default_rng(0), np.zeros(SHAPE)
    points[tuple(rng.integers(256, size=(2, count)))] = rng.uniform(0.5, 1, count)
    return ndimage.gaussian_filter(points, width) * 2 * np.pi * width**2


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("share", [0.001, 0.01, 0.05])
@pytest.mark.parametrize("read_noise", [0, 2])
def test_single_pixels_on_an_empty_ground_stay(share, read_noise):
    rng = np.random.default_rng(0)
    truth = (rng.random(SHAPE) < share) * rng.uniform(60, 200, SHAPE)
    noisy = photon_noise(truth, 1, 0, read_noise)
    assert rms(denoise_bm3d(noisy) - truth) < 1.01 * rms(noisy - truth)


@pytest.mark.parametrize("seed", range(3))
def test_the_tail_of_wide_noise_is_not_taken_for_points_on_a_ground(seed):
    draws = np.random.default_rng(seed).gamma(2, 10, SHAPE)
    assert estimate_noise(draws).sigma[0] == pytest.approx(draws.std(), 0.15)


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize(("rate", "gain"), [(0.02, 300), (0.05, 60), (0.08, 100)])
def test_an_even_rain_of_photons_on_an_emccd_is_denoised(rate, gain):
    rng = np.random.default_rng(0)
    noisy = rng.gamma(rng.poisson(rate, SHAPE), gain) + rng.normal(500, 10, SHAPE)
    truth = 500 + gain * rate
    assert rms(denoise_bm3d(noisy.round()) - truth) < 0.2 * rms(noisy - truth)


def test_photons_that_show_a_faint_shape_are_denoised():
    rates = 0.02 + 0.04 * (np.hypot(DOWN - 128, ACROSS - 128) < 70)
    assert rms(denoise_bm3d(photon_noise(rates, 1, 0)) - rates) < 0.02


def mosaic_of_cells(count=1200):
    seeds = beads(0.01, count) == 0
    nearest = ndimage.distance_transform_edt(seeds, return_distances=False, return_indices=True)
    return np.random.default_rng(1).random(SHAPE)[tuple(nearest)]


def cell_array(pitch):
    inside = np.hypot(DOWN / pitch % 1 - 0.5, ACROSS / pitch % 1 - 0.5) < 0.35
    return ndimage.gaussian_filter(1.0 * inside, 1.3)


def print_of(size):
    page, rng = Image.new("L", SHAPE, 255), np.random.default_rng(0)
    for top in range(0, SHAPE[0], size + 1):
        line = "".join(rng.choice(list("the quick brown fox 0123"), 70))
        ImageDraw.Draw(page).text((2, top), line, 0, ImageFont.load_default(size))
    return np.array(page) / 255


SCENES = {
    "beads": beads(0.7),
    "facets": mosaic_of_cells(),
    "phantom": data.shepp_logan_phantom()[72:328, 72:328],
    "cell array": cell_array(13.3),
    "print": print_of(12),
}


@pytest.mark.parametrize("scene", SCENES)
@pytest.mark.parametrize("sigma", [0.01, 0.04])
@pytest.mark.filterwarnings("ignore:The noise estimate is unsure")
def test_the_result_is_better_than_the_input(scene, sigma):
    noisy = add_noise(SCENES[scene], sigma)
    assert rms(denoise_bm3d(noisy) - SCENES[scene]) < rms(noisy - SCENES[scene])


@pytest.mark.parametrize("scene", [cell_array(11), cell_array(16), cell_array(21.7), beads(1.5)])
@pytest.mark.parametrize("peak", [100, 2000])
def test_the_gain_of_regular_cells_and_bright_beads(scene, peak):
    model = estimate_noise(photon_noise(peak * scene + 5, 2, 100, 1.5))
    assert model.gain[0] == pytest.approx(2, rel=0.06)
    assert model.pattern is None


@pytest.mark.parametrize(
    "image",
    [
        measure.label(np.round(300 * mosaic_of_cells(300))).astype(np.uint16),
        data.binary_blobs(256, 0.1, rng=0).astype(np.uint8),
        data.shepp_logan_phantom(),
        beads(1.2),
        cell_array(13.3),
        print_of(9),
    ],
)
def test_an_image_without_noise_comes_back_as_it_is_with_a_note(image):
    with pytest.warns(UserWarning, match="no noise was found") as caught:
        result = denoise_bm3d(image)
    assert len(caught) == 1
    assert_array_equal(result, image.astype(result.dtype))


@pytest.mark.filterwarnings("ignore:The noise estimate is unsure")
def test_a_dim_frame_that_was_shifted_is_no_crowd():
    rate = 2 + 2 * cell_array(60)
    noisy = ndimage.shift(photon_noise(rate, 1, 0), 0.25, order=1, mode="mirror")
    assert rms(denoise_bm3d(noisy) - rate) < 0.35 * rms(noisy - rate)


def test_a_drawing_that_passes_for_noisy_gets_a_warning():
    with pytest.warns(UserWarning, match="unsure|no noise was found"):
        assert rms(denoise_bm3d(cell_array(17)) - cell_array(17)) < 0.01
