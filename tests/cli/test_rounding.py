"""By default no light is lost to whole numbers. Where they are asked for, a note says so."""

from pathlib import Path

import numpy as np
import pytest
import tifffile
from numpy.testing import assert_array_equal
from PIL import Image
from samples import noisy_crop
from skimage.io import imread

from napari_bm3d import denoise_bm3d


def note_on(command, image, *options):
    np.save("a.npy", image)
    status, _, errors = command("a.npy", "-o", "b.npy", "--quiet", "--dtype", "same", *options)
    assert status == 0
    return "rounding" in errors and "--dtype float32" in errors


@pytest.mark.parametrize(("light", "offset"), [(0.3, 0), (0.3, 100), (0.05, 0), (1.4, 0)])
@pytest.mark.parametrize("dim", [np.s_[:, :64], np.s_[1], np.s_[2, 30:90, 40:100]])
def test_a_dim_part_of_a_bright_stack(command, light, offset, dim):
    scene = np.full((3, 128, 128), 40.0)
    scene[dim] = light
    counts = np.random.default_rng(0).poisson(scene).astype("u2") + offset
    assert note_on(command, counts)


def test_no_note_where_means_stay(command):
    scene = np.where(np.arange(128) < 64, 0, 40.4) * np.ones((128, 1))
    assert not note_on(command, np.random.default_rng(0).poisson(scene).astype("u2"))
    assert not note_on(command, noisy_crop()[1], "--dtype", "int16", "--overwrite")
    assert not note_on(command, noisy_crop()[1], "--dtype", "int16", "--overwrite", "--sigma", 0)


def test_whole_numbers_that_float32_merges_get_a_note(command):
    np.save("a.npy", noisy_crop()[1].astype("i4") + 2**30)
    assert "--dtype float64" in command("a.npy", "-o", "b.npy", "--dtype", "float32")[2]


def dim_counts(light, *samples):
    scene = light * np.linspace(0.3, 1.7, 192)[:, None] * np.ones((*samples, 192, 192))
    return np.random.default_rng(0).poisson(scene.T).astype("u1").copy()


@pytest.mark.parametrize("dtype", ["u1", "u2", "i4"])
def test_floats_are_the_default_and_same_is_the_inputs_type(command, dtype):
    tifffile.imwrite("a.tif", counts := dim_counts(0.2).astype(dtype))
    assert command("a.tif", "-o", "b.tif", "--quiet") == (0, "", "")
    assert_array_equal(result := tifffile.imread("b.tif"), denoise_bm3d(counts), strict=True)
    assert result.sum() / counts.sum() == pytest.approx(1, abs=0.01)
    assert command("a.tif", "-o", "c.tif", "--dtype", "same")[0] == 0
    assert_array_equal(tifffile.imread("c.tif"), result.round().astype(dtype), strict=True)


@pytest.mark.parametrize(("source", "target"), [("tif", "tif"), ("png", "png"), ("jpg", "png")])
def test_a_photograph_keeps_its_whole_numbers(command, source, target):
    Image.fromarray(noisy_crop(rgb=True)[1].clip(0, 255).astype("u1")).save(f"a.{source}")
    assert command(f"a.{source}", "-o", f"b.{target}")[0] == 0
    expected = denoise_bm3d(imread(f"a.{source}"), channel_axis=-1).round().clip(0, 255)
    assert_array_equal(imread(f"b.{target}"), expected.astype("u1"), strict=True)


@pytest.mark.parametrize("light", [0.02, 0.2, 1.3])
@pytest.mark.parametrize(
    ("source", "target", "samples"), [("tif", "png", ()), ("png", "png", ()), ("tif", "tif", (3,))]
)
def test_whole_numbers_that_were_not_asked_for_keep_the_light(
    command, light, source, target, samples
):
    Image.fromarray(counts := dim_counts(light, *samples)).save(f"a.{source}")
    status, _, errors = command(f"a.{source}", "-o", f"b.{target}")
    result = imread(f"b.{target}")
    assert (status, result.dtype, "dithered" in errors) == (0, "u1", True)
    assert result.sum() / counts.sum() == pytest.approx(1, abs=0.03)


@pytest.mark.parametrize("is_imagej", [False, True])
def test_floats_keep_the_colours_of_a_look_up_table(command, is_imagej):
    green = (np.arange(256) * [[0], [257], [0]]).astype("u2")
    tifffile.imwrite("a.tif", dim_counts(20), colormap=green, imagej=is_imagej)
    assert command("a.tif", "-o", "b.tif", "--quiet") == (0, "", "")
    with tifffile.TiffFile("b.tif") as file:
        assert file.pages[0].dtype == "f4"
        assert_array_equal(file.pages[0].colormap, green)


def test_a_grey_png_gets_floats_where_they_fit_and_a_dim_jpeg_loses_no_light(command):
    Path("in").mkdir()
    Image.fromarray(counts := dim_counts(0.3)).save("in/a.png")
    Image.fromarray(dim_counts(0.2)).save("in/b.jpg", quality=100)
    assert command("in/a.png", "-o", "a.tif")[0] == 0
    assert_array_equal(tifffile.imread("a.tif"), denoise_bm3d(counts))
    assert "too dim for JPEG" in command("in", "-o", "out")[2]
    assert command("in", "-o", "floats", "--dtype", "float32")[0] == 0
    assert [imread(f"floats/{name}.tif").dtype for name in "ab"] == ["f4", "f4"]
