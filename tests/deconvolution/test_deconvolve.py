"""What `deconvolve` gains, takes and refuses."""

import logging

import numpy as np
import pytest
import zarr
from blurred import gaussian, recorded
from numpy.testing import assert_array_equal
from samples import add_noise, noisy_crop, rms
from scipy import ndimage
from skimage.restoration import richardson_lucy

from napari_bm3d import deconvolve, estimate_noise

FLAT, DEEP = gaussian(2, 2), gaussian(1.5, 1.6, 1.6)
TRUTH, IMAGE = recorded((72, 80), FLAT)


@pytest.mark.parametrize("peak", [20, 2000])
@pytest.mark.parametrize(("shape", "psf"), [((128, 128), FLAT), ((16, 56, 56), DEEP)])
def test_it_beats_scikit_image_stopped_by_the_truth(shape, psf, peak):
    truth, image = recorded(shape, psf, peak)
    light = (image - 104.0).clip(0)
    theirs = min(rms(richardson_lucy(light, psf, n, clip=False) + 104 - truth) for n in (4, 15, 40))
    assert rms(deconvolve(image, psf) - truth) < 0.9 * theirs


def test_a_photograph_takes_turns_with_the_denoiser(caplog):
    clean, psf = noisy_crop(96, 96)[0], np.ones((9, 9)) / 81
    image = add_noise(ndimage.convolve(clean, psf, mode="wrap"), 0.6)
    with caplog.at_level(logging.INFO, "napari_bm3d.deconvolve"):
        result = deconvolve(image, psf, 0.6, edges="wrap")
    assert "turns of an inverse filter" in caplog.text
    assert rms(result - clean) < 0.35 * rms(image - clean)


def test_sharpness_trades_smoothness_for_height():
    heights = [deconvolve(IMAGE, FLAT, sharpness=s).std() for s in (0.3, 1, 3)]
    assert IMAGE.std() < heights[0] < heights[1] < heights[2]


def test_each_channel_has_its_own_psf_and_noise():
    wide = gaussian(3, 3)
    truth, other = recorded(IMAGE.shape, wide, 40)
    result = deconvolve(np.stack([IMAGE, 50.0 * other], -1), [FLAT, wide], channel_axis=-1)
    assert rms(result[..., 0] - TRUTH) < 1.1 * rms(deconvolve(IMAGE, FLAT) - TRUTH)
    assert rms(result[..., 1] / 50 - truth) < 1.1 * rms(deconvolve(other, wide) - truth)


def test_time_points_are_not_mixed():
    _, stack = recorded((8, 40, 40), DEEP)
    dark = recorded((8, 40, 40), DEEP, 1e-9)[1]
    assert abs(deconvolve([stack, dark], DEEP)[1] - 104).max() < 8


def test_missing_pixels_stay_missing_and_harm_no_others():
    holed = IMAGE.astype(np.float32)
    holed[::9, ::7] = holed[30:36, :20] = np.nan
    before, result = holed.copy(), deconvolve(holed, FLAT)
    assert_array_equal(holed, before)
    assert_array_equal(np.isnan(result), np.isnan(holed))
    assert np.nanstd(result - TRUTH) < 1.3 * rms(deconvolve(IMAGE, FLAT) - TRUTH)


def test_threads_a_model_and_out_change_no_bit():
    out, steps = zarr.zeros(IMAGE.shape, chunks=(30, 30), dtype="f4"), []
    options = {"workers": 1, "out": out, "progress": lambda *step: steps.append(step)}
    assert deconvolve(IMAGE, FLAT, estimate_noise(IMAGE), **options) is out
    assert_array_equal(out[:], deconvolve(IMAGE, FLAT, workers=2))
    assert steps == sorted(steps)
    assert steps[-1][0] == steps[-1][1]


def test_the_callback_cancels_during_the_trial(caplog):
    def cancel(*_):
        raise InterruptedError

    with caplog.at_level(logging.INFO, "napari_bm3d.deconvolve"), pytest.raises(InterruptedError):
        deconvolve(IMAGE, FLAT, progress=cancel)
    assert not caplog.text


@pytest.mark.parametrize(
    ("psf", "options", "message"),
    [
        (np.zeros((5, 5)), {}, "empty.*model_psf"),
        (np.zeros((0, 5)), {}, r"shape \(0, 5\)"),
        (FLAT - 0.001, {}, "negative.*no noise"),
        (FLAT * np.nan, {}, "NaN.*Replace"),
        (np.ones(5), {}, r"\(y, x\) or \(z, y, x\)"),
        (DEEP, {}, "is a plane.*middle plane"),
        ([FLAT, FLAT], {}, "list of 2.*channel_axis"),
        (FLAT, {"sharpness": 0}, "factor above 0"),
        (FLAT, {"iterations": 0}, "whole number of at least 1"),
        (FLAT, {"iterations": 2.5}, "whole number of at least 1"),
        (FLAT, {"iterations": [5, 5]}, "list of 2.*channel_axis"),
        (FLAT, {"edges": "reflect"}, "open.*wrap"),
    ],
)
def test_bad_input_names_the_fix(psf, options, message):
    with pytest.raises(ValueError, match=message):
        deconvolve(IMAGE, psf, **options)
