"""Marks in place of measurements are treated as NaN is, and no measurement is taken for one."""

import json
import re

import dask.array as da
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from samples import drifting, noisy_crop, rms
from scipy import ndimage

from napari_bm3d import NoiseModel, denoise_bm3d, denoise_stack, estimate_noise

SCENE = noisy_crop(128, 128)[0] / 255
Y, X = np.indices(SCENE.shape)
PLACES = {
    "gaps": (abs(Y - 40) < 5) | (abs(X - 70) < 2),
    "seams": (Y % 32 == 31) | (X % 32 == 31),
    "padding": np.hypot(Y - 64, X - 64) > 60,
    "every other row": (Y % 2 == 0) & (abs(Y - 60) < 20),
    "scattered": np.random.default_rng(1).random(SCENE.shape) < 0.005,
}


def counts(rate):
    return np.random.default_rng(0).poisson(rate)


def frame(rate):
    return (2 * counts(rate) + np.random.default_rng(1).normal(100, 3, rate.shape)).round()


# Dim light with every other row missing leaves the estimate little to go by.
@pytest.mark.filterwarnings("ignore:The noise estimate is unsure")
@pytest.mark.parametrize("place", PLACES)
@pytest.mark.parametrize(
    ("measured", "mark", "dtype"),
    [
        (counts(10 * SCENE + 0.5), 65535, "u2"),
        (counts(0.5 * SCENE), 2**32 - 1, "u4"),
        (frame(30 * SCENE + 2), 0, "u2"),
        (frame(3000 * SCENE + 2), -9999, "f4"),
    ],
    ids=["counts", "dim", "camera", "bright"],
)
def test_a_mark_stays_and_gives_the_result_of_nan(place, measured, mark, dtype):
    where = PLACES[place]
    image = np.where(where, mark, measured).astype(dtype)
    assert estimate_noise(image).marks == ((mark,),)
    expected = np.where(where, mark, denoise_bm3d(np.where(where, np.nan, measured)))
    result = denoise_bm3d(image)
    assert_array_equal(result[where], mark)
    assert rms(result - expected) < 0.01 * rms(result - image)


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("mark", [0, 65535])
def test_a_bright_bead_a_cold_pixel_or_a_mosaic_hides_no_mark(mark):
    image = frame(30 * SCENE * np.tile([[0.3, 3], [3, 1]], (64, 64)) + 2)
    image[9, 9], image[20, 20] = 60000, 20
    image = np.where(PLACES["gaps"], mark, image).astype("u2")
    assert estimate_noise(image).marks == ((mark,),)


@pytest.mark.parametrize("peak", [0.5, 4])
def test_a_model_that_knows_zeros_as_marks_does_no_harm_in_dim_light(peak):
    image, plain = counts(peak * SCENE), NoiseModel(1)
    assert_array_equal(denoise_bm3d(image, NoiseModel(1, marks=[[0]])), denoise_bm3d(image, plain))


def test_every_method_and_dask_leave_marks_out(denoise):
    measured, where = frame(30 * SCENE + 2), PLACES["gaps"]
    image = np.where(where, 65535, measured).astype("u2")
    result = denoise(image)
    assert rms((result - denoise(measured))[~where]) < 0.3 * rms((result - measured)[~where])
    assert_array_equal(denoise(da.from_array(image, 50), estimate_noise(image)), result)


@pytest.mark.parametrize("peak", [100, 1000, 10000])
def test_seams_of_zeros_at_any_light(peak):
    image = np.where(PLACES["seams"], 0, frame(peak * SCENE**2 + 2))
    assert estimate_noise(image, assume="white").marks == ((0,),)


def test_padding_is_found_behind_a_border_that_fades_into_it():
    inside = (X - 0.3 * Y - 10.4).clip(0, 1)
    model = estimate_noise((inside * frame(100 * SCENE + 2)).round())
    assert model.marks == ((0,),)
    assert model.gain[0] == pytest.approx(2, rel=0.15)


def test_dropped_rows_in_a_movie():
    movie = frame(drifting(12, 64, 64, speed=0) / 10)
    where = (np.random.default_rng(2).random((12, 64, 1)) < 0.03).repeat(64, 2)
    result, gaps = (denoise_stack(np.where(where, mark, movie)) for mark in (0, np.nan))
    assert_array_equal(result, np.where(where, 0, gaps))


def test_each_channel_has_its_own_and_there_may_be_two():
    camera = np.where(PLACES["seams"], 0, frame(30 * SCENE + 2))
    detector = np.select([PLACES["gaps"], PLACES["scattered"]], [65535, 65534], counts(2 * SCENE))
    model = estimate_noise(np.array([camera, detector], "u2"), 0)
    assert model.marks == ((0,), (65534, 65535))
    assert "pixels of 65534 or 65535 are no measurements" in repr(model)


def test_single_marks_are_replaced_as_hot_pixels_if_that_is_asked():
    gaps, single = PLACES["gaps"], (Y % 40 == 9) & (X % 40 == 9)
    image = np.where(gaps | single, 65535, frame(30 * SCENE + 2)).astype("u2")
    assert "hot_pixels" in estimate_noise(image).suspected
    result = denoise_bm3d(image, estimate_noise(image, hot_pixels=True))
    assert (result[single].max() < 200, result[gaps].min()) == (True, 65535)


@pytest.mark.parametrize("place", ["gaps", "scattered"])
@pytest.mark.parametrize("peak", [1, 3, 10, 200])
@pytest.mark.parametrize("flag", [-1, -2])
def test_negative_flags_among_counts_stay(place, peak, flag):
    measured, where = counts(peak * (SCENE + 0.1)), PLACES[place]
    image = np.where(where, flag, measured).astype("i4")
    assert estimate_noise(image).marks == ((flag,),)
    expected = np.where(where, flag, denoise_bm3d(np.where(where, np.nan, measured)))
    assert rms(denoise_bm3d(image) - expected) < 0.01 * rms(image - expected)


def test_single_flags_are_replaced_with_the_hot_pixels_however_near_they_lie():
    rate, where = 8 * (SCENE + 0.1), PLACES["scattered"]
    image = np.where(where, -1, counts(rate)).astype("i4")
    result = denoise_bm3d(image, estimate_noise(image, hot_pixels=True))
    is_single = where & (ndimage.convolve(1 * where, np.ones((3, 3))) == 1)
    assert rms(result[is_single] - rate[is_single]) < 1.2 * rms((result - rate)[~where])


@pytest.mark.parametrize("mark", [65535, -32768])
@pytest.mark.parametrize("dark_noise", [0.3, 3])
def test_gaps_stay_after_a_dark_frame_was_subtracted(mark, dark_noise, tmp_path):
    where, dark = PLACES["gaps"], np.random.default_rng(2).normal(100, dark_noise, SCENE.shape)
    image = np.where(where, mark, frame(30 * SCENE + 2)) - dark
    model, masked = estimate_noise(image), np.where(where, np.nan, image)
    assert_allclose(denoise_bm3d(image, model), np.where(where, image, denoise_bm3d(masked)))
    model.save(tmp_path / "a.json")
    assert NoiseModel.load(tmp_path / "a.json") == model
    assert re.search(r"pixels of \S+ to \S+ are no measurements", repr(model))


BEADS = ndimage.gaussian_filter(1.0 * PLACES["scattered"], 0.8) * 4
PULSES = np.random.default_rng(3).normal(100, 4, SCENE.shape)


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize(
    "image",
    [
        *(counts(peak * SCENE) for peak in (0.05, 0.2, 0.5, 1, 10)),
        *(counts(np.full(SCENE.shape, rate)) * PULSES for rate in (0.1, 1, 4, 6)),
        counts(3 * SCENE * (X < 64)) * PULSES,
        frame(np.full((40, 40), 20)).repeat(5, 0).repeat(5, 1),
        *(counts(peak * SCENE**3) ** power for peak in (3, 60) for power in (0.3, 0.45)),
        4095 - 20 * counts(8 * SCENE),
        np.minimum(frame(2000 * SCENE), 3000),
        np.minimum(frame(60000 * BEADS + 5), 65535).astype("u2"),
        np.random.default_rng(4).normal(255 * (SCENE > 0.5), 12).clip(0, 255).astype("u1"),
        np.maximum(frame(30 * SCENE) - 130, 0),
        *(counts(peak * (SCENE + 0.1)) - less for peak in (2, 5, 20) for less in (1, 2)),
        *(np.random.default_rng(4).normal(2 * SCENE, sigma).round() for sigma in (0.4, 0.7)),
        *(frame(3000 * (SCENE > 0.5)) - less for less in (0, 102)),
        np.random.default_rng(4).normal(2000 * (SCENE > 0.5) - 1000, 3),
    ],
    ids=lambda _: "",
)
def test_zeros_of_counts_and_clipped_values_are_measurements(image):
    assert estimate_noise(image).marks is None


def test_a_model_file_of_version_1_has_no_marks(tmp_path):
    NoiseModel(2, 3).save(path := tmp_path / "a.json")
    fields = json.loads(path.read_text())
    del fields["marks"]
    path.write_text(json.dumps(fields | {"version": 1}))
    assert NoiseModel.load(path) == NoiseModel(2, 3)
    path.write_text(json.dumps(fields))
    with pytest.raises(ValueError, match='"marks" is missing'):
        NoiseModel.load(path)


@pytest.mark.parametrize("marks", [0, [0], [[np.nan]], [[0], [1], [2]], [[(2, 1)]]])
def test_bad_marks_are_refused(marks):
    with pytest.raises(ValueError, match="for each of the model's channels"):
        NoiseModel(variance=[1, 2], marks=marks)
