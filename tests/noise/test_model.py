"""`NoiseModel`, and denoising with one."""

import dataclasses
import json
import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from samples import SIGMA, add_noise, blurred_noise, noisy_crop, photon_noise, rms

from napari_bm3d import NoiseModel, denoise_bm3d, estimate_noise

CLEAN, NOISY = noisy_crop(200, 200)


def test_repr_can_be_quoted():
    assert repr(NoiseModel(variance=625)) == "NoiseModel(Gaussian, sigma 25, white)"
    assert "variance = 2 * signal - 191, read noise 3" in repr(NoiseModel.from_camera(2, 100, 3))
    assert "channel 1: no noise" in repr(NoiseModel(variance=[1, 0]))


def test_repr_gives_the_correlation_of_neighbours():
    words = repr(estimate_noise(blurred_noise((512, 512), (0, 1)), assume="correlated")).split()
    down, across = (float(words[words.index(word) + 1]) for word in ("correlate", "and"))
    assert_allclose([down, across], [0, np.exp(-1 / 4)], atol=0.05)


def test_model_is_frozen_hashable_and_picklable():
    model = estimate_noise(blurred_noise((128, 128, 3), 0.8), -1, assume="correlated")
    assert {pickle.loads(pickle.dumps(model))} == {model}
    assert NoiseModel(**dataclasses.asdict(model)) == model
    with pytest.raises(dataclasses.FrozenInstanceError):
        model.gain = (1.0,)


@pytest.mark.parametrize(
    "fields",
    [
        {"gain": -1},
        {"variance": -1},
        {"variance": np.nan},
        {"gain": [1, 2], "variance": [1, 2, 3]},
        {"spectrum": np.ones((4, 4))},
        {"spectrum": np.zeros((1, 8, 8))},
        {"correlation": np.full((1, 1, 8, 8), 2)},
        {"strength": -1},
        {"curve": [[(0, 1)]]},
        {"curve": [[(1, 1), (0, 1)]]},
        {"curve": [[(0, 0), (1, 1)]]},
        {"curve": [(0, 1), (255, 9)]},
        {"curve": [[(0, 1), (1, 1)]] * 2, "variance": [1, 2, 3]},
        {"uneven": True},
        {"pattern": "xtrans"},
        {"binning": (0, 1)},
        {"binning": 2},
        {"caution": 0},
    ],
)
def test_impossible_models_are_refused(fields):
    with pytest.raises(ValueError, match=next(iter(fields))):
        NoiseModel(**fields)


def test_model_for_other_channels_is_refused(denoise):
    with pytest.raises(ValueError, match="2 channels"):
        denoise(NOISY, NoiseModel(variance=[1, 2]))


def test_blind_call_uses_the_estimate(denoise):
    assert_array_equal(denoise(NOISY), denoise(NOISY, estimate_noise(NOISY)))


def test_scaled_model_is_a_scaled_sigma(denoise):
    model = NoiseModel(variance=SIGMA**2)
    assert_array_equal(denoise(NOISY, model.scaled(4).scaled(0.5)), denoise(NOISY, 2 * SIGMA))
    assert_array_equal(denoise(NOISY, model.scaled(0)), NOISY)


def test_one_model_serves_a_stack_so_that_it_does_not_flicker():
    stack = np.array([add_noise(CLEAN, sigma, seed=sigma) for sigma in (18, 22)])
    assert_array_equal(denoise_bm3d(stack)[0], denoise_bm3d(stack[0], estimate_noise(stack)))


def test_a_curve_made_by_hand_that_is_a_line_does_as_the_line_does():
    noisy = photon_noise(CLEAN + 10, 1, 0)
    curve = NoiseModel(curve=[[(signal, signal**0.5) for signal in range(5, 400, 15)]], level=100)
    assert curve.sigma[0] == pytest.approx(10, rel=0.01)
    assert rms(denoise_bm3d(noisy, curve) - denoise_bm3d(noisy, NoiseModel(gain=1))) < 0.5


def test_every_field_survives_plain_values():
    model = NoiseModel(
        variance=[4, 9],
        curve=[[], [(0, 1), (9, 2)]],
        uneven="both",
        pattern="bayer",
        binning=(2, 1),
        caution=1.2,
        unsure=True,
    )
    assert NoiseModel(**json.loads(json.dumps(dataclasses.asdict(model)))) == model
    assert len(repr(model).splitlines()) == 5
