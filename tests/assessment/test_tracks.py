"""The concern that filtering along time bends the tracks of moving spots."""

import numpy as np
import pytest

from napari_bm3d import NoiseModel, assess, denoise_bm3d, denoise_stack


def movie(step, photons, on=1.0):
    rng = np.random.default_rng(0)
    starts = np.mgrid[14:96:22, 14:96:22].reshape(2, 1, -1) + rng.uniform(-2, 2, (2, 1, 16))
    tracks = starts + rng.normal(0, step, (2, 16, 16)).cumsum(axis=1)
    down, across = np.exp(-0.5 * ((np.arange(96) - tracks[..., None]) / 1.3) ** 2)
    light = photons / (2 * np.pi * 1.3**2) * (rng.random((16, 16)) < on)
    return rng.poisson(20 + np.einsum("ts,tsy,tsx->tyx", light, down, across))


@pytest.mark.parametrize(
    ("frames", "function", "is_bent"),
    [
        (movie(0.5, 150), denoise_stack, True),
        (movie(0.2, 800), denoise_stack, True),
        (movie(0.5, 150), denoise_bm3d, False),
        (movie(0, 150), denoise_stack, False),
        (movie(0, 2000, on=0.6), denoise_stack, False),
    ],
    ids=["diffusing", "slow and bright", "frame by frame", "still", "blinking"],
)
def test_only_moving_spots_under_a_filter_along_time_are_a_concern(frames, function, is_bent):
    concerns = assess(frames, NoiseModel(gain=1), function=function).concerns
    assert any("tracks" in concern for concern in concerns) == is_bent
