"""Small planes are taken in bundles, and each must come out as it does alone."""

from functools import partial

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from skimage import data

from napari_bm3d import NoiseModel, denoise_bm3d

FALLING = [np.outer(*2 * [0.7 ** np.arange(8)])]
MODELS = {
    "gaussian": NoiseModel(variance=60),
    "photons": NoiseModel(gain=1),
    "curve": NoiseModel(curve=[[(0, 2), (100, 10), (300, 12)]]),
    "wide": NoiseModel(gain=1, spectrum=FALLING, binning=(2, 3)),
    "uneven": NoiseModel(gain=1, spectrum=FALLING, uneven="both"),
    "bayer": NoiseModel(gain=1, pattern="bayer"),
    "repeated": NoiseModel(gain=1, pattern="repeated"),
    "faults": NoiseModel(gain=1, hot_pixels=True, stripes="rows"),
}


@pytest.fixture
def planes():
    rates = 20.0 + data.camera()[:200, :450].reshape(5, 40, 10, 45).swapaxes(1, 2).reshape(
        50, 40, 45
    )
    rates[[7, 9, 20, 31]] /= [[[100]], [[1000]], [[100]], [[10]]]
    rates[13] *= 1e6
    counts = np.random.default_rng(0).poisson(rates).astype(float)
    counts[20, 5:20, 9:30], counts[21], counts[22, 3, 3], counts[30] = np.nan, np.nan, np.inf, 50
    counts[40, 1::2] = counts[40, ::2]
    return counts


@pytest.mark.parametrize("kind", MODELS)
def test_no_plane_depends_on_the_others(planes, kind):
    alone = [denoise_bm3d(plane, MODELS[kind]) for plane in planes]
    assert_array_equal(denoise_bm3d(planes, MODELS[kind], workers=2), alone)


@pytest.mark.parametrize("profile", ["fast", "dabov2007-fast"])
def test_nor_with_another_profile_or_search(planes, profile):
    denoise = partial(denoise_bm3d, sigma=MODELS["gaussian"], profile=profile, data_range=255)
    assert_array_equal(denoise(planes, workers=1), list(map(denoise, planes)))


@pytest.mark.parametrize("channels", [2, 3])
def test_channels_and_masks_stay_apart(planes, channels):
    stack = np.ma.masked_greater(np.stack([planes, planes[::-1], 2 * planes][:channels], -1), 230)
    model = NoiseModel(gain=[1, 1, 2][:channels])
    alone = [denoise_bm3d(plane, model, -1).data for plane in stack]
    assert_array_equal(denoise_bm3d(stack, model, -1, workers=2).data, alone)


def test_progress_counts_every_plane_once(planes):
    done = []
    denoise_bm3d(planes, MODELS["photons"], workers=1, progress=lambda n, _: done.append(n))
    assert np.diff(done).max() <= planes.size / 16  # one pass over one of at least eight bundles
    assert done[-2] == planes.size - 1
    assert done.index(done[-2]) > 0.9 * len(done)
