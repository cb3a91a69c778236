"""`Camera.from_frames`, and camera files."""

import json
import tracemalloc
import warnings

import dask.array as da
import numpy as np
import pytest
import tifffile
from numpy.testing import assert_allclose, assert_array_equal
from samples import rms
from sensors import scene, sensor

from napari_bm3d import Camera, denoise_bm3d

SENSOR, PHOTONS = sensor(), scene()
DARK, LIT = SENSOR.record(0, 200), [SENSOR.record(n, 40, seed=n) for n in (100, 1000)]


def test_the_maps_are_the_sensors_whatever_the_lamp_does():
    flicker = np.random.default_rng(0).uniform(0.9, 1.1, (40, 1, 1))
    slope = np.linspace(0.9, 1.1, 160)
    camera = Camera.from_frames(DARK, [SENSOR.record(n * flicker * slope, 40) for n in (100, 1000)])
    assert rms((camera.offset - SENSOR.offset) / np.sqrt(SENSOR.variance / 200)) < 1
    assert rms(np.log(camera.variance / SENSOR.variance)) < 0.1
    assert np.mean(camera.gain / SENSOR.gain) == pytest.approx(1, 0.02)
    assert np.std(camera.gain / SENSOR.gain) < 0.008


@pytest.mark.parametrize("count", [2, 5, 20])
def test_a_short_calibration_does_no_harm(count):
    camera = Camera.from_frames(DARK[:count])
    for guess in (DARK[:count].mean(axis=0), 100):
        assert rms(camera.offset - SENSOR.offset) < rms(guess - SENSOR.offset)
    image, truth = SENSOR.record(PHOTONS, seed=9), SENSOR.ideal(PHOTONS)
    assert rms(denoise_bm3d(image, camera) - truth) < rms(blind(image) - truth)


def blind(image):
    with warnings.catch_warnings(action="ignore"):
        return denoise_bm3d(image)


def test_any_source_of_frames_in_bounded_memory():
    expected = Camera.from_frames(DARK, LIT[:1])
    for dark, lit in ((da.from_array(DARK, (7, 50, 50)), LIT[0]), (iter(DARK), list(LIT[0]))):
        assert_array_equal(Camera.from_frames(dark, lit).gain, expected.gain)
    tracemalloc.start()
    Camera.from_frames(1.0 * DARK[i % 200, :64, :64] for i in range(2000))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 2000 * 64 * 64 * 8 / 4


def test_hot_stuck_and_struck_pixels():
    dark = DARK[:20].copy()
    dark[:, 3, 3] += 300
    dark[:, 6, 6], dark[7, 9, 9] = 0, 60_000
    camera = Camera.from_frames(dark)
    assert_allclose(camera.offset[[3, 9], [3, 9]] - SENSOR.offset[[3, 9], [3, 9]], [300, 0], atol=4)
    assert np.argwhere(camera.variance == 0).tolist() == [[6, 6]]
    assert camera.variance[9, 9] < 5 * SENSOR.variance[9, 9]


@pytest.mark.parametrize(
    "light", [2, 8 * (np.arange(160) > 130), 10 * (np.arange(30) == 4)[:, None, None]]
)
def test_dark_frames_that_saw_light(light):
    with pytest.warns(UserWarning, match="seen light"):
        Camera.from_frames(SENSOR.record(light, 30))


@pytest.mark.parametrize(
    ("lit", "cause"),
    [
        ([LIT[1].clip(0, 2150)], "saturated"),
        ([LIT[0], 2100 + (LIT[1] - 2100.0) / 3], "set 2 are saturated"),
        ([SENSOR.record(300 * (np.arange(160) > 40), 5)], "uneven.*no light"),
        ([SENSOR.record(100 * (PHOTONS + 3), 5)], "uneven.*sample"),
        ([DARK[:5]], "hardly brighter"),
        ([LIT[0][:, 1:]], "same settings"),
        ([LIT[0][:1]], "two or more"),
    ],
)
def test_bad_lit_frames(lit, cause):
    with pytest.raises(ValueError, match=cause):
        Camera.from_frames(DARK[:30], lit)


def test_a_lamps_pattern_is_named_and_is_no_gain():
    with pytest.warns(UserWarning, match="uneven"):
        camera = Camera.from_frames(DARK, [SENSOR.record(np.linspace(300, 900, 160), 40)])
    assert abs((camera.gain / SENSOR.gain).mean(axis=0) - 1).max() < 0.02


@pytest.mark.parametrize("dark", [DARK[0], DARK[:1], [], [DARK[0]] * 3, [DARK[0], DARK[1, 1:]]])
def test_bad_dark_frames(dark):
    with pytest.raises(ValueError, match="Give "):
        Camera.from_frames(dark)


@pytest.mark.parametrize(
    "camera",
    [SENSOR.camera.at(1, 2).scaled(1.5), Camera(*SENSOR[:2], stripes="rows"), Camera(9, 4)],
)
def test_a_file_holds_all_of_it_as_imagej_planes(tmp_path, camera):
    camera.save(path := tmp_path / "a.tif")
    loaded = Camera.load(path)
    assert repr(loaded) == repr(camera)
    for name in ("offset", "variance", "gain"):
        assert_array_equal(getattr(loaded, name), getattr(camera, name))
    with tifffile.TiffFile(path) as file:
        assert file.imagej_metadata["Labels"][:2] == ["offset", "variance"]
        assert json.loads(file.imagej_metadata["Info"])["version"] == 1
    with pytest.raises(FileExistsError):
        camera.scaled(2).save(path)


def test_files_that_are_damaged_newer_or_something_else(tmp_path):
    SENSOR.camera.save(path := tmp_path / "a.tif")
    whole, newer = path.read_bytes(), ['"version": 1', '"version": 2']
    tifffile.imwrite(path, DARK[:2])
    for content, message in (
        (path.read_bytes(), "no camera file"),
        (whole[:50_000], "damaged"),
        (whole[:50_000] + bytes(8) + whole[50_008:], "changed"),
        (whole.replace(*(each.encode("utf-16-le") for each in newer)), "Upgrade"),
    ):
        path.write_bytes(content)
        with pytest.raises(ValueError, match=message):
            Camera.load(path)


@pytest.mark.parametrize("height", [-0.3, -0.1, 0.4])
def test_a_speck_in_the_lit_frames_is_no_gain(height):
    y, x = np.ogrid[-50:78, -70:90]
    lit = SENSOR.record(1000 * (1 + height * np.exp(-(y * y + x * x) / 18)), 40)
    ratios = Camera.from_frames(DARK, [lit]).gain / SENSOR.gain
    assert ratios[47:54, 67:74].mean() == pytest.approx(np.median(ratios), 0.015)


def test_coarse_counts_kill_no_pixel():
    dark = np.random.default_rng(0).normal(100 + (SENSOR.offset - 100) / 8, 0.25, (50, 128, 160))
    assert Camera.from_frames(dark.round()).variance.min() > 0


@pytest.mark.parametrize("shape", [(), (5, 1), (1, 5), (3, 4)])
def test_a_file_has_a_page_for_each_map_however_narrow(tmp_path, shape):
    Camera(np.full(shape, 100), np.full(shape, 4), np.full(shape, 2)).save(tmp_path / "a.tif")
    with tifffile.TiffFile(tmp_path / "a.tif") as file:
        assert [page.shape for page in file.pages] == [shape or (1, 1)] * 3
    assert Camera.load(tmp_path / "a.tif").gain.shape == shape
