"""Raw frames behind colour filters of any period up to six."""

from dataclasses import replace

import numpy as np
import pytest
from samples import add_noise, photon_noise, rms
from skimage import data

from napari_bm3d import NoiseModel, denoise_bm3d, estimate_noise

LIGHT = (data.astronaut()[30:282, 120:372] / 255) ** 2.2 * [0.5, 1, 0.6]
FILTERS = {
    "Bayer": "01 12",
    "three": "012 120 201",
    "quad Bayer": "0011 0011 1122 1122",
    "five": "01121 21011 11210 10112 12101",
    "X-Trans": "112110 110112 021201 110112 112110 201021",
}


def frame(name, shift=0):
    filters = np.array([list(map(int, row)) for row in FILTERS[name].split()])
    colours = filters[tuple((np.indices(LIGHT.shape[:2]) + shift) % len(filters))]
    return np.take_along_axis(LIGHT, colours[..., None], 2)[..., 0]


@pytest.mark.parametrize("name", FILTERS)
@pytest.mark.parametrize(("peak", "shift"), [(100, 0), (2000, 1)])
def test_a_mosaic_is_found_and_denoised_as_well_as_with_the_true_camera(name, peak, shift):
    rates = peak * frame(name, shift)
    noisy, truth = photon_noise(rates, 2, 100, 1.5), 2 * rates + 100
    model = estimate_noise(noisy)
    assert model.pattern == ("bayer" if name == "Bayer" else "mosaic")
    known = denoise_bm3d(noisy, replace(NoiseModel.from_camera(2, 100, 3), pattern=model.pattern))
    assert rms(denoise_bm3d(noisy, model) - truth) < 1.1 * rms(known - truth)


def test_the_pattern_is_kept_in_a_file(tmp_path):
    model = estimate_noise(photon_noise(500 * frame("X-Trans")))
    model.save(tmp_path / "noise.json")
    assert NoiseModel.load(tmp_path / "noise.json") == model
    assert "mosaic" in repr(model)


@pytest.mark.parametrize("period", [2, 3, 6])
def test_lines_that_repeat_are_no_mosaic(period):
    lines = 40.0 * (np.arange(252) % period == 0)[:, None]
    assert estimate_noise(add_noise(255 * LIGHT[..., 1] + lines)).pattern is None


@pytest.mark.parametrize("pitch", [8, 10, 12, 18])
@pytest.mark.filterwarnings("ignore:The noise estimate is unsure")
def test_a_sharp_grid_with_a_longer_period_is_no_mosaic(pitch):
    down, across = np.indices((240, 240)) % pitch
    assert estimate_noise(add_noise(100.0 * (down < 5) * (across < 5), 10)).pattern is None
