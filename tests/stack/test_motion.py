"""Movies that move, frames that are unlike their neighbours, and the choice between axes."""

import logging
import re

import dask.array as da
import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_array_equal
from samples import SIGMA, add_noise, photon_noise, psnr, rms
from scipy import ndimage
from skimage import data

from napari_bm3d import NoiseModel, assess, denoise_bm3d, denoise_stack, estimate_noise
from napari_bm3d._methods import PlaneNoise, serial_map
from napari_bm3d._stack.motion import Motion
from napari_bm3d._stack.registration import measure_motion

SCENE = ndimage.gaussian_filter(data.camera()[40:340, 130:430].astype(float), 1)
JITTER = np.random.default_rng(3).integers(-6, 7, (20, 2))


@pytest.fixture
def log(caplog):
    caplog.set_level(logging.INFO, "napari_bm3d.stack")
    return caplog


def filmed(shifts, swells=None, side=96):
    grid = np.mgrid[60 : 60 + side, 60 : 60 + side].astype(float)
    swells = np.zeros(len(shifts)) if swells is None else swells
    places = (
        grid + np.reshape(shift, (2, 1, 1)) + swell * np.sin(grid[::-1] / 25 + grid / 45)
        for shift, swell in zip(shifts, swells, strict=True)
    )
    return np.array([ndimage.map_coordinates(SCENE, each) for each in places])


def score(clean, **options):
    return psnr(clean, denoise_stack(add_noise(clean), SIGMA, **options))


@pytest.fixture(scope="module")
def still_score():
    return score(filmed(0 * JITTER))


@given(st.lists(st.tuples(st.integers(-40, 40), st.integers(-40, 40)), min_size=1, max_size=4))
def test_whole_shifts_are_undone_exactly(shifts):
    movie = np.random.default_rng(0).normal(size=(2, len(shifts), 25, 31)).astype(np.float32)
    motion, back = Motion((25, 31), np.array(shifts)), np.zeros_like(movie)
    motion.undo(motion.lined_up(movie, PlaneNoise((None, None)), serial_map), back, serial_map)
    assert_array_equal(back, movie)


def test_a_field_is_undone_but_for_the_few_pixels_that_it_skips():
    random = np.random.default_rng(0)
    movie = random.normal(size=(1, 2, 64, 64)).astype(np.float32)
    motion = Motion((64, 64), JITTER[:2], random.normal(0, 0.7, (2, 2, 4, 4)).astype(np.float32))
    lined_up, back = motion.lined_up(movie, PlaneNoise((None,)), serial_map), movie.copy()
    motion.undo(lined_up, back, serial_map)
    assert 0.9 < np.mean(abs(back - movie) < 1e-5) < 1


def test_the_true_shifts_are_found():
    motion = measure_motion((add_noise(filmed(JITTER)) / SIGMA).astype("f4"), None, serial_map)
    assert np.ptp(motion.shifts + JITTER, axis=0).max() < 0.5


def test_jitter_costs_little_and_is_reported(log, still_score):
    assert score(filmed(JITTER)) > still_score - 1.5  # a quarter of it is edge
    distance = int(re.search(r"move by up to (\d+) px", log.messages[-1])[1])
    assert distance == round(np.hypot(*(JITTER[:, None] - JITTER).T).max())


def test_breathing_is_followed_part_by_part(log):
    clean = filmed(0 * JITTER, np.random.default_rng(1).normal(0, 3, len(JITTER)))
    assert score(clean) > psnr(clean, denoise_bm3d(add_noise(clean), SIGMA)) + 2
    assert "parts" in log.messages[-1]


def _blinking():
    points = np.random.default_rng(0).random((20, 96, 96)) < 0.002
    return ndimage.gaussian_filter(2000.0 * points, (0, 1.3, 1.3))


@pytest.mark.parametrize(
    "clean",
    [
        filmed(0 * JITTER),
        filmed(0 * JITTER) * np.geomspace(1, 0.3, 20)[:, None, None],
        np.zeros((20, 96, 96)),
        _blinking(),
        np.tile(
            60 * np.sin(np.arange(96) / 1.5) * np.sin(np.arange(96) / 1.5)[:, None], (20, 1, 1)
        ),
    ],
    ids=["still", "bleaching", "empty", "blinking", "lattice"],
)
def test_nothing_is_followed_where_nothing_moves(clean):
    assert measure_motion((add_noise(clean) / SIGMA).astype("f4"), None, serial_map) is None


@pytest.mark.parametrize("shifts", [JITTER, JITTER // 100])
def test_a_movie_without_noise_is_followed_too(shifts):
    clean = filmed(shifts)
    assert rms(denoise_stack(clean, 2) - clean) < 1


def test_a_fixed_pattern_and_hot_pixels_stay_with_the_sensor(log):
    clean, random = filmed(JITTER), np.random.default_rng(1)
    faults = random.normal(0, 12, (96, 96)) + 900 * (random.random((96, 96)) < 0.002)
    noisy = add_noise(clean) + faults
    result = denoise_stack(noisy, estimate_noise(noisy, hot_pixels=True))
    assert psnr(clean, result) > score(clean) - 1.5
    assert "move" in log.messages[0]
    assert "fixed pattern" in log.messages[0]


def test_a_pattern_that_moves_is_not_taken_for_the_sample():
    clean, pattern = filmed(0 * JITTER), np.random.default_rng(1).normal(0, 15, (96, 96))
    noisy = add_noise(clean, 5) + [np.roll(pattern, shift, (0, 1)) for shift in JITTER // 3]
    assert psnr(clean, denoise_stack(noisy, 15.8)) > psnr(clean, denoise_bm3d(noisy, 15.8)) - 0.1


def test_a_long_drift_gives_the_same_bits_lazily():
    clean = filmed(np.outer(np.linspace(0, 1, 150), [40, 92]), side=64)
    noisy = add_noise(clean).astype(np.float32)
    result = denoise_stack(noisy, SIGMA)
    assert_array_equal(denoise_stack(da.from_array(noisy, (7, 40, 64)), SIGMA), result)
    assert psnr(clean, result) > psnr(clean, denoise_bm3d(noisy, SIGMA)) + 2


@pytest.mark.parametrize(
    "odd", [np.zeros((96, 96)), SCENE[200:296, 200:296], 255 - SCENE[:96, :96]]
)
def test_an_unlike_frame_is_denoised_alone_and_leaves_no_ghost(odd):
    clean = filmed(0 * JITTER)
    still = denoise_stack(add_noise(clean), SIGMA)
    clean[8] = odd
    noisy = add_noise(clean)
    result = denoise_stack(noisy, SIGMA)
    assert rms(result[8] - odd) < 1.05 * rms(denoise_bm3d(noisy[8], SIGMA) - odd)
    assert psnr(clean[[7, 9]], result[[7, 9]]) > psnr(clean[[7, 9]], still[[7, 9]]) - 0.5


@pytest.mark.parametrize("blur", [2.5, (0, 4)], ids=["defocus", "smear"])
def test_a_blurred_frame_gets_no_detail_from_its_neighbours(blur):
    clean = np.array([data.grass()[:96, :96] / 2 + SCENE[:96, :96]] * 20)
    clean = ndimage.gaussian_filter(clean, (0, 1, 1))
    clean[8] = ndimage.gaussian_filter(clean[8], blur)
    noisy = add_noise(clean)
    alone = rms(denoise_bm3d(noisy[8], SIGMA) - clean[8])
    assert rms(denoise_stack(noisy, SIGMA)[8] - clean[8]) < 1.05 * alone


def test_fractions_of_a_pixel_are_kept():
    shifts = np.random.default_rng(0).normal(0, 2, (20, 2))
    clean = filmed(shifts)
    errors, slopes = denoise_stack(add_noise(clean), SIGMA) - clean, np.gradient(clean, axis=2)
    offsets = (errors * slopes).sum(axis=(1, 2)) / np.square(slopes).sum(axis=(1, 2))
    assert rms(offsets) < 0.06  # rounding the shifts would give 0.29


def test_a_strong_pattern_under_photon_noise_leaves_bright_parts_no_grainier():
    rates = filmed(0 * JITTER) ** 3 / 1e5
    noisy = photon_noise(rates, 1, 0, 1) + np.random.default_rng(1).normal(0, 4, (96, 96))
    model = NoiseModel.from_camera(1, 0, 17**0.5)
    assert psnr(rates, denoise_stack(noisy, model)) > psnr(rates, denoise_bm3d(noisy, model)) + 1


def test_a_jump_of_the_stage_does_not_cut_the_movie(log):
    score(filmed(np.repeat([[0, 0], [12, 16]], 10, axis=0)))
    assert "move by up to 20 px" in log.messages[-1]


@pytest.mark.parametrize("seed", range(4))
def test_a_dim_still_object_in_an_empty_field_is_not_missed(seed):
    rates = np.ones((24, 160, 160))
    rates[:, 90:130, 20:60] += data.grass()[:40, :40] / 50
    rates *= np.geomspace(1, 0.6, 24)[:, None, None]
    noisy, model = photon_noise(rates, 1, 0, 1.2, seed), NoiseModel.from_camera(1, 0, 1.2)
    chosen, still = (psnr(rates, denoise_stack(noisy, model, scene=s)) for s in ("auto", "still"))
    assert chosen > still - 0.5


def _two_channels():
    """Return (t, z, c, y, x). The first channel is alike along t, and the second along z."""
    tiles = np.array([SCENE[y : y + 48, x : x + 48] for y in (40, 120, 200) for x in (20, 90, 160)])
    first = np.stack([tiles] * len(tiles))
    return np.stack([first, first.swapaxes(0, 1)], axis=2)


def test_each_channel_takes_the_axis_that_helps_it(log):
    noisy = add_noise(_two_channels())
    result = denoise_stack(noisy, SIGMA, 2, axis=(0, 1), color_space="independent")
    assert [message[:23] for message in log.messages] == [
        "Along axis 0, channel 0",
        "Along axis 1, channel 1",
    ]
    assert_array_equal(result[:, :, 1], denoise_stack(noisy[:, :, 1], SIGMA, axis=1))
    named = xr.DataArray(noisy, dims=[*"tzcyx"])
    assert rms(denoise_stack(named, SIGMA, axis=("t", "z")) - result) < 0.1 * SIGMA


@pytest.mark.parametrize("axis", [0, 1])
def test_of_two_axes_that_help_the_better_is_taken(axis, log):
    volume = ndimage.gaussian_filter(np.random.default_rng(0).normal(0, 900, (12, 64, 64)), 2)
    noisy = add_noise(np.stack([volume] * 12, axis))
    denoise_stack(noisy, SIGMA, axis=(0, 1))
    assert log.messages[-1].startswith(f"Along axis {axis}")


def test_a_report_takes_several_axes():
    noisy = add_noise(_two_channels()[:, :, 0])
    reports = (assess(noisy, SIGMA, function=denoise_stack, axis=axis) for axis in ((0, 1), 0))
    assert_array_equal(*(report.spots for report in reports))


@pytest.mark.parametrize(
    ("axis", "words"), [((), "such as"), ((0, 3), "within"), ((0, None), "such as")]
)
def test_wrong_axes_are_refused(axis, words):
    with pytest.raises(ValueError, match=words):
        denoise_stack(np.zeros((3, 3, 16, 16)), 1, axis=axis)
