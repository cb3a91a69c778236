"""Three channels: a colour picture, separate stains, or grey."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from samples import SIGMA, add_noise, noisy_crop, rms
from scipy.ndimage import gaussian_filter
from skimage import data

from napari_bm3d import denoise_bm3d

STAINS = np.dstack([each[200:328, 300:428] for each in (data.cell(), data.camera(), data.brick())])


@pytest.mark.parametrize("sigma", [None, SIGMA])
@pytest.mark.parametrize(
    ("clean", "better", "worse"),
    [
        (STAINS, "independent", "opponent"),
        (noisy_crop(128, 128, rgb=True)[0], "opponent", "independent"),
    ],
    ids=["stains", "picture"],
)
def test_auto_takes_the_colour_space_that_does_better(clean, better, worse, sigma):
    noisy = add_noise(clean)
    auto, good, bad = (
        denoise_bm3d(noisy, sigma, -1, color_space=s) for s in ("auto", better, worse)
    )
    assert_array_equal(auto, good)
    assert rms(good - clean) < rms(bad - clean)


@pytest.mark.parametrize("sigma", [None, SIGMA])
@pytest.mark.parametrize("color_space", ["auto", "opponent"])
def test_grey_saved_as_rgb_gives_the_grey_result(denoise, sigma, color_space):
    _, grey = noisy_crop(96, 96)
    result = denoise(np.dstack([grey] * 3), sigma, -1, color_space=color_space)
    assert_array_equal(result, np.dstack([denoise(grey, sigma)] * 3))


def test_a_coloured_scale_bar_does_not_make_grey_a_colour():
    clean, grey = noisy_crop(128, 128)
    image = np.dstack([grey] * 3)
    image[-8:-5, 10:50] = 255, 255, 0
    error = (denoise_bm3d(image, SIGMA, -1)[..., 2] - clean)[:100]
    assert rms(error) < 1.02 * rms((denoise_bm3d(grey, SIGMA) - clean)[:100])


def stains_of_one_cell(height, is_diffuse):
    """Return photons (channel, y, x), with spots that only the first channel has."""
    rng = np.random.default_rng(0)
    fibres = gaussian_filter(rng.normal(size=(256, 256)), 8)
    cell = 10 + 60 * np.exp(-((fibres / fibres.std() / 0.15) ** 2))
    cell = 10 + 60 * gaussian_filter(1.0 * (fibres > 0), 1) if is_diffuse else cell
    spots = height * gaussian_filter(14.0 * (rng.random(cell.shape) < 0.002), 1.5)
    return np.stack([cell + spots, cell, cell])


@pytest.mark.parametrize(
    ("height", "sigma", "is_diffuse"),
    [(5, None, False), (25, None, False), (25, 5, False), (20, None, True), (25, 5, True)],
)
def test_spots_of_one_stain_do_not_leak_into_the_others(height, sigma, is_diffuse):
    photons = stains_of_one_cell(height, is_diffuse)
    noisy = (
        np.random.default_rng(1).poisson(photons) if sigma is None else add_noise(photons, sigma)
    )
    apart = denoise_bm3d(noisy, sigma, 0, color_space="independent")
    assert_array_equal(denoise_bm3d(noisy, sigma, 0), apart)


@pytest.mark.parametrize("name", ["astronaut", "chelsea", "coffee", "immunohistochemistry"])
@pytest.mark.parametrize("sigma", [5, 25])
def test_photographs_stay_colour_pictures(name, sigma):
    noisy = add_noise(getattr(data, name)()[:300, 100:400], sigma)
    auto, joint = (denoise_bm3d(noisy, sigma, -1, color_space=s) for s in ("auto", "opponent"))
    assert_array_equal(auto, joint)
