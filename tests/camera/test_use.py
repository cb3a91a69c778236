"""A camera as `sigma`."""

import pickle
from dataclasses import replace

import dask.array as da
import numpy as np
import pytest
from blurred import gaussian
from numpy.testing import assert_allclose, assert_array_equal
from samples import rms
from scipy import ndimage
from sensors import Sensor, scene, sensor

from napari_bm3d import Camera, NoiseModel, assess, deconvolve, denoise_bm3d, denoise_stack

SENSOR, PHOTONS = sensor(), scene()
CAMERA, IMAGE, TRUTH = SENSOR.camera, SENSOR.record(PHOTONS), SENSOR.ideal(PHOTONS)
PLAIN = NoiseModel.from_camera(2, 100, 5**0.5)


def test_every_denoiser_gains(denoise):
    assert rms(denoise(IMAGE, CAMERA) - TRUTH) < 0.7 * rms(denoise(IMAGE, PLAIN) - TRUTH)


def test_the_pixels_are_evened_as_in_plain_numpy():
    response = SENSOR.gain / np.median(SENSOR.gain)
    light, own = (IMAGE - SENSOR.offset) / response, SENSOR.variance / response**2
    usual = np.median(own)
    sums = [
        ndimage.gaussian_filter(each / (own + usual), 1.2, mode="constant", radius=3)
        for each in (light, 1)
    ]
    mean = sums[0] / sums[1]
    shot = np.median(SENSOR.gain) * mean.clip(0)
    kept, limit = np.minimum((shot + usual) / (shot + own), 1) ** 0.75, 4 * np.sqrt(shot + own)
    expected = light - (1 - kept) * (light - mean).clip(-limit, limit) + np.median(SENSOR.offset)
    assert_allclose(denoise_bm3d(IMAGE, CAMERA.scaled(0)), expected, atol=1e-3)


def test_a_movie_loses_the_fixed_pattern_and_keeps_its_light():
    movie = SENSOR.record(PHOTONS, 12)
    errors = denoise_stack(movie, CAMERA) - TRUTH
    assert rms(errors) < 0.6 * rms(denoise_stack(movie, PLAIN) - TRUTH)
    assert abs(errors.mean()) < 0.03 * (TRUTH - 100).mean()


def test_deconvolve_and_assess():
    psf = gaussian(1.5, 1.5)
    image = SENSOR.record(ndimage.convolve(PHOTONS, psf))
    errors = [rms(deconvolve(image, psf, each) - TRUTH) for each in (CAMERA, PLAIN)]
    # Without the camera, the hot pixels are still mended, which gains most of the difference.
    assert errors[0] < min(0.66, 0.95 * errors[1])
    report = assess(IMAGE, CAMERA)
    assert report.noise_left[0] < 0.3
    assert "camera's calibration" in str(report)


def test_each_section_gets_its_own_part_of_the_maps_also_from_dask():
    wide, photons = sensor((40, 2700)), scene((40, 2700))
    image = np.stack([wide.record(photons, seed=seed) for seed in (1, 2)], -1)
    result = denoise_bm3d(image, wide.camera, -1)
    errors = result[..., 0] - wide.ideal(photons)
    assert rms(errors[:, 1500:]) < 1.2 * rms(errors[:, :1200])
    lazy = denoise_bm3d(da.from_array(image, (40, 700, 1)), wide.camera, -1)
    assert_array_equal(lazy, result)


def test_dead_pixels_are_filled_and_missing_ones_stay():
    gain, image = SENSOR.gain.copy(), IMAGE.astype(float)
    for place, value, shown in ((np.s_[:, 9], 0, 0), (np.s_[50:60, 50:60], np.nan, 4000)):
        gain[place], image[place] = value, shown
    gain[5, 30], image[5, 30], image[70, 70] = -1, 0, np.nan
    result = denoise_bm3d(image, replace(CAMERA, gain=gain))
    assert np.argwhere(np.isnan(result)).tolist() == [[70, 70]]
    assert np.nanmax(abs(result - TRUTH)) < 6


def test_blank_frames_and_saturated_pixels_get_no_pattern():
    movie = SENSOR.record(PHOTONS, 3)
    movie[1], movie[2, 40:70, 40:70] = 0, 4095
    evened = denoise_bm3d(movie, CAMERA.scaled(0))
    assert_array_equal(evened[1], 0)
    assert_array_equal(evened[2, 40:70, 40:70], 4095)


def test_without_a_gain_it_comes_from_the_image():
    errors = [rms(denoise_bm3d(IMAGE, c) - TRUTH) for c in (Camera(*SENSOR[:2]), CAMERA)]
    assert errors[0] < 1.15 * errors[1]


def test_plain_numbers_are_a_plain_model():
    even = Sensor(*(np.full(IMAGE.shape, each) for each in (100, 5, 2)))
    image = even.record(PHOTONS)
    assert rms(denoise_bm3d(image, Camera(100, 5, 2)) - denoise_bm3d(image, PLAIN)) < 0.02


def test_a_crop_is_found_or_told():
    crop = IMAGE[20:110, 45:150]
    result = denoise_bm3d(crop, CAMERA)
    assert_array_equal(result, denoise_bm3d(crop, CAMERA.at(20, 45)))
    assert rms(result - TRUTH[20:110, 45:150]) < 1.2 * rms(denoise_bm3d(IMAGE, CAMERA) - TRUTH)
    with pytest.raises(ValueError, match=r"starts at \(20, 45\).*camera.at\(20, 45\)"):
        denoise_bm3d(crop, CAMERA.at(0, 3))
    with pytest.raises(ValueError, match="reaches beyond"):
        denoise_bm3d(crop, CAMERA.at(45, 20))
    with pytest.raises(ValueError, match=r"not found.*camera.at\(row, column\)"):
        denoise_bm3d(crop[:12, :12], CAMERA)


def binned(values):
    return values.reshape(64, 2, 80, 2).sum(axis=(1, 3))


@pytest.mark.parametrize(
    ("image", "maps", "cause"),
    [
        (IMAGE, map(np.transpose, SENSOR), "transposed against"),
        (IMAGE, map(np.flipud, SENSOR), "upside down"),
        (IMAGE, map(np.fliplr, SENSOR), "left to right"),
        (IMAGE, map(np.rot90, SENSOR), "90 degrees to the right"),
        (IMAGE[:100, 30:130], map(np.transpose, SENSOR), "transposed against"),
        (binned(IMAGE), SENSOR, "image is binned 2 x 2"),
        (IMAGE, (each[::2, ::2] for each in SENSOR), "maps are binned 2 x 2"),
        (IMAGE, sensor(seed=5), "another readout mode"),
        (IMAGE, (sensor(seed=5).offset, *SENSOR[1:]), "their offsets.*readout mode"),
        (IMAGE - 100.0, SENSOR, "under the camera's offset"),
    ],
)
def test_maps_that_do_not_fit_are_refused_with_the_cause(image, maps, cause):
    with pytest.raises(ValueError, match=cause):
        denoise_bm3d(image, Camera(*maps))


@pytest.mark.parametrize(
    ("gain", "warning"), [(sensor(seed=5).gain, "gain map"), (SENSOR.gain * 4, "noise is 0.5")]
)
def test_a_wrong_gain_is_set_aside(gain, warning):
    photons = 60 * PHOTONS
    image, truth = SENSOR.record(photons), SENSOR.ideal(photons)
    with pytest.warns(UserWarning, match=warning):
        result = denoise_bm3d(image, replace(CAMERA, gain=gain))
    assert rms(result - truth) < 1.25 * rms(denoise_bm3d(image, CAMERA) - truth)


def test_a_camera_is_its_own_copy_and_can_be_pickled():
    offset = SENSOR.offset.astype(np.float32)
    camera = Camera(offset, *SENSOR[1:])
    offset[:] = 0
    again = pickle.loads(pickle.dumps(camera))
    assert_array_equal(denoise_bm3d(IMAGE, again), denoise_bm3d(IMAGE, CAMERA))


@pytest.mark.parametrize(
    ("maps", "fix"),
    [
        ((SENSOR.offset, SENSOR.variance[1:]), "differ in shape"),
        ((np.zeros((3, 8, 8)), 1), "from_frames"),
        ((100, -4), "in the order"),
    ],
)
def test_bad_maps(maps, fix):
    with pytest.raises(ValueError, match=fix):
        Camera(*maps)


def test_dark_frames_of_a_longer_exposure_are_refused():
    current = 300.0 * (np.random.default_rng(0).random(IMAGE.shape) < 0.002)
    camera = replace(CAMERA, offset=SENSOR.offset + current)
    assert abs(denoise_bm3d(IMAGE + current, camera) - TRUTH).max() < 6
    with pytest.raises(ValueError, match=r"only (29|30|31)% as bright.*exposure time"):
        denoise_bm3d(IMAGE + 0.3 * current, camera)


def test_gains_that_are_not_known_count_as_noise():
    photons = 200 + 40 * PHOTONS
    image, truth = SENSOR.record(photons), SENSOR.ideal(photons)
    result = denoise_bm3d(image, replace(CAMERA, gain=2))
    assert rms(result - truth) < 1.03 * rms(denoise_bm3d(image) - truth)
