"""What `denoise_stack` gains, what it chooses, and what it must not erase."""

import logging
import re

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from samples import SIGMA, add_noise, blurred_noise, drifting, photon_noise, psnr, rms
from scipy import fft, ndimage
from skimage import data

from napari_bm3d import Profile, denoise_bm3d, denoise_stack, estimate_noise
from napari_bm3d._methods import PlaneNoise
from napari_bm3d._methods.tiles import serial_map
from napari_bm3d._stack.brief_events import _SPACINGS, _blurred, filtered_sigmas
from napari_bm3d._stack.method import filter_window

pytestmark = pytest.mark.filterwarnings("ignore:The noise estimate is unsure")
STILL = drifting(24, 96, 96, speed=0)


@pytest.fixture
def log(caplog):
    caplog.set_level(logging.INFO, "napari_bm3d.stack")
    return caplog


def lead(clean, noisy, *arguments, **options):
    ours = denoise_stack(noisy, *arguments, **options)
    return psnr(clean, ours) - psnr(clean, denoise_bm3d(noisy, *arguments))


def test_the_window_is_bm3d_on_each_frequency(two_stages):
    noisy = add_noise(drifting(6) / SIGMA - 5, 1)
    spectra, profile = fft.dct(noisy, axis=0, norm="ortho"), Profile(wiener_variance=1.2)
    expected = fft.idct(denoise_bm3d(spectra, 1, profile=profile), axis=0, norm="ortho")
    result = filter_window(noisy[None].astype("f4"), PlaneNoise((None,)), np.ones(1), serial_map)
    assert rms(result[0] - expected) < 0.01


def test_a_still_scene_gets_the_window_and_a_changing_one_cubes(log):
    assert lead(STILL, add_noise(STILL)) > 6
    assert "window" in log.messages[-1]
    moving = drifting(16, speed=2)
    moving[:, 32:] = moving[::-1, 32:].copy()  # no shift follows both halves
    moving[:, :, 36:] = drifting(16, speed=4)[:, :, 36:]
    assert lead(moving, add_noise(moving)) > 1
    assert log.messages[-1].startswith("Along axis 0: cubes")
    assert lead(moving, add_noise(moving), scene="still") < 0.5


def test_unrelated_planes_get_the_result_of_denoise_bm3d(log):
    tiles = data.astronaut()[..., 1].reshape(4, 128, 4, 128).swapaxes(1, 2).reshape(16, 128, 128)
    noisy = add_noise(tiles[::2], 8)
    assert_array_equal(denoise_stack(noisy), denoise_bm3d(noisy))
    assert log.messages[-1] == "Along axis 0: plane by plane"


def test_each_channel_has_its_own_choice(log):
    clean = np.stack([drifting(16, speed=0), drifting(16, speed=3)], axis=1)
    denoise_stack(add_noise(clean), SIGMA, 1)
    assert "window" in log.messages[-2]
    assert "channel 1: cubes" in log.messages[-1]


@pytest.mark.parametrize("scene", ["still", "changing"])
@pytest.mark.parametrize(("width", "height"), [(1.3, 3), (1.3, -5), (4, 1.5)])
def test_spots_of_one_frame_are_kept(scene, width, height):
    spots = np.zeros(STILL.shape)
    spots[np.arange(16) + 4, *np.mgrid[15:90:22, 15:90:22].reshape(2, -1)] = 1
    spots = ndimage.gaussian_filter(spots, (0, width, width))
    spots *= height * SIGMA / spots.max()
    result = denoise_stack(add_noise(STILL + spots), SIGMA, scene=scene)
    assert np.sum((result - STILL) * spots) / np.sum(spots**2) > 0.65


def test_the_events_filters_know_their_noise():
    plane = add_noise(np.zeros((1, 700, 700)), 1).astype(np.float32)
    for spacing, sigma in zip(_SPACINGS, filtered_sigmas(None), strict=True):
        plane = _blurred(plane, spacing)
        assert plane[0, 20:-20, 20:-20].std() == pytest.approx(sigma, rel=0.05)


@pytest.mark.parametrize("sigma", [None, SIGMA])
def test_a_fixed_pattern_is_measured_and_removed(sigma, log):
    pattern = add_noise(np.zeros(STILL.shape[1:]), 0.6 * SIGMA, seed=1)
    noisy = add_noise(STILL) + pattern
    result = denoise_stack(noisy, sigma)
    size = float(re.search(r"pattern of ([\d.]+)", log.messages[-1])[1])
    assert size == pytest.approx(0.6 if sigma else 0.6 / np.hypot(0.6, 1), abs=0.07)
    assert psnr(STILL, result) > psnr(STILL, denoise_bm3d(noisy, sigma)) + 1.5


def test_still_texture_is_no_pattern(log):
    grass = np.stack([data.grass()[:96, :96]] * 16)
    assert lead(grass, add_noise(grass), SIGMA) > 7
    assert "pattern" not in log.messages[-1]


def test_copies_of_one_plane_do_as_well_as_that_plane():
    assert lead(STILL[:6], np.stack([add_noise(STILL[0])] * 6), SIGMA) > -0.1


def test_noise_that_neighbours_share_is_allowed_for(log):
    noise = ndimage.uniform_filter1d(add_noise(0 * STILL), 4, axis=0, mode="wrap")
    assert lead(STILL, STILL + 2 * noise) > 2.5
    found = float(re.search(r"correlates by ([\d.]+)", log.messages[-1])[1])
    assert found == pytest.approx(0.75, abs=0.08)


def test_correlated_noise():
    assert lead(STILL, STILL + blurred_noise(STILL.shape, (0, 0.7, 0.7))) > 4


@pytest.mark.parametrize("peak", [0.3, 20])
def test_photons_keep_their_mean(peak):
    rates = peak * STILL / 255
    noisy = photon_noise(rates, 1, 0)
    result = denoise_stack(noisy)
    assert psnr(rates, result) > psnr(rates, denoise_bm3d(noisy)) + 3
    assert result.mean() == pytest.approx(noisy.mean(), rel=0.01)


def test_noise_that_grows_from_plane_to_plane():
    noisy = STILL + add_noise(0 * STILL) * np.geomspace(0.4, 2, len(STILL))[:, None, None]
    assert lead(STILL, noisy) > 3


def test_colour():
    clean = np.stack([data.astronaut()[60:124, 170 + z : 234 + z] for z in range(8)])
    assert lead(clean, add_noise(clean), SIGMA, -1) > 1


@pytest.mark.parametrize("scene", ["still", "changing"])
def test_a_line_and_bands_of_one_frame_are_kept(scene):
    smooth, events = ndimage.gaussian_filter(STILL, (0, 4, 4)), np.zeros(STILL.shape)
    events[5, 40, 10:86], events[15, 20:76] = 3 * SIGMA, SIGMA * np.sin(1.25 * np.arange(96))
    result = denoise_stack(add_noise(smooth + events), SIGMA, scene=scene)
    for z in (5, 15):
        assert np.sum((result - smooth)[z] * events[z]) / np.sum(events[z] ** 2) > 0.7


def test_sharp_detail_under_correlated_noise_is_no_pattern(log):
    noise = blurred_noise(STILL.shape, (0, 1, 1))
    assert lead(STILL, STILL + noise, estimate_noise(noise, assume="correlated")) > 6
    assert "pattern" not in log.messages[-1]


def test_one_far_noisier_frame():
    noisy = add_noise(STILL, 8)
    noisy[9] = add_noise(STILL[9], 40, seed=1)
    ours, planes = (rms(each(noisy)[9] - STILL[9]) for each in (denoise_stack, denoise_bm3d))
    assert ours < 1.25 * planes
