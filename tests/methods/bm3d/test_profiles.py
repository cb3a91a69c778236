"""The named profiles against the reference, with the parameters of their papers."""

import dataclasses
import pickle

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from reference.bm3d import Step, bm3d
from samples import assert_agrees, noisy_crop

from napari_bm3d import Profile, denoise_bm3d


def eight(sigma, first, second, **more):
    return [
        Step("bior1.5", 8, 16, 3, 39, first / sigma**2, 2.7, **more),
        Step("dct", 8, 32, 3, 39, second / sigma**2, 1, **more),
    ]


CASES = {
    "dabov": ("dabov2007", 40, eight(40, 2500, 400)),
    "dabov, high noise": (
        "dabov2007",
        50,
        [Step("dct", 12, 16, 4, 39, 2.0, 2.8, prefilter=2), Step("dct", 11, 32, 6, 39, 1.4, 1)],
    ),
    "dabov, fast": (
        "dabov2007-fast",
        25,
        [
            Step("bior1.5", 8, 16, 6, 25, 4.0, 2.7, full_search_every=6, neighbourhood=3),
            Step("dct", 8, 16, 5, 25, 0.64, 1, full_search_every=5, neighbourhood=2),
        ],
    ),
    "lebrun": ("lebrun2012", 50, eight(50, 5000, 3500, across="hadamard")),
    "deviation": (
        Profile.named("lebrun2012").replace(weighting="deviation"),
        25,
        eight(25, 2500, 400, across="hadamard", by_deviation=True),
    ),
}


@pytest.mark.parametrize("case", CASES)
def test_profile_agrees_with_the_reference(case):
    profile, sigma, steps = CASES[case]
    _, noisy = noisy_crop(43, 70, sigma)
    result = denoise_bm3d(noisy, sigma, profile=profile, data_range=255)
    assert_agrees(result, bm3d(noisy, sigma, steps), sigma)


def test_dai_squares_his_threshold():
    _, noisy = noisy_crop(40, 48, 30)
    r = noisy.mean() / noisy.std()
    tau = (33 - 1.391 * r + 0.48 * 30 + 0.02764 * r * 30 + 0.0136 * r**2 + 0.0078 * 900) ** 2
    steps = eight(30, tau, tau)
    steps[0].prefilter = 0
    result = denoise_bm3d(noisy, 30, profile="dai2013", data_range=255)
    assert_agrees(result, bm3d(noisy, 30, steps), 30)


def test_colour_thresholds_apply_to_the_mean_of_the_channels():
    _, noisy = noisy_crop(32, 36, 25, rgb=True)
    result = denoise_bm3d(noisy, 25, -1, profile="dabov2007", data_range=255)
    assert_agrees(result, bm3d(noisy, 25, eight(25 / 3**0.5, 2500, 400)), 25)


def test_a_changed_field_holds_at_high_noise_too():
    _, noisy = noisy_crop(sigma=50)
    profile = Profile.named("lebrun2012").replace(match_threshold=None)
    plain = dataclasses.replace(profile, high_noise=())
    assert_array_equal(
        denoise_bm3d(noisy, 50, profile=profile), denoise_bm3d(noisy, 50, profile=plain)
    )


def test_profile_is_frozen_hashable_and_picklable():
    profile = Profile.named("dabov2007")
    assert {pickle.loads(pickle.dumps(profile)), eval(repr(profile))} == {profile}
    assert Profile() == Profile.named("normal")
    with pytest.raises(dataclasses.FrozenInstanceError):
        profile.threshold = 3


@pytest.mark.parametrize(
    "change",
    [
        {"block_size": 17},
        {"block_size": 12},
        {"block_size": 8.0},
        {"group_size": 24},
        {"step": 0},
        {"step": (3, 9)},
        {"step": (1, 2, 3)},
        {"window": 40},
        {"transform": "fft"},
        {"threshold": np.nan},
        {"match_threshold": -1},
        {"weighting": None},
    ],
)
def test_impossible_values_are_refused(change):
    with pytest.raises(ValueError, match=f"{next(iter(change))}.*Give"):
        Profile().replace(**change)
