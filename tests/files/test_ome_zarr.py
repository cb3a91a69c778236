"""OME-Zarr groups: new pixels on every level, and all else untouched."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest
import zarr
from datasets import planes, read_ome, write_ome_zarr
from numpy.testing import assert_allclose, assert_array_equal
from skimage.measure import block_reduce

from napari_bm3d import denoise_bm3d

DATA = (planes(1, 2, side=45, dtype="f4") * [[[1]], [[8]]]).astype("f4")
EXPECTED = denoise_bm3d(DATA, None, 0)


def files(folder):
    return {
        path.relative_to(folder): path.read_bytes()
        for path in Path(folder).rglob("*")
        if path.is_file()
    }


@pytest.mark.parametrize("dtype", ["float32", "float64"])
@pytest.mark.parametrize("version", ["0.4", "0.5"])
def test_a_plate_keeps_its_labels_and_attributes(command, version, dtype):
    plate = zarr.open_group("a.zarr", mode="w", zarr_format=3 if version == "0.5" else 2)
    plate.attrs["plate"] = {"wells": [{"path": "A/1"}, {"path": "B/2"}]}
    for well in ("A/1", "B/2"):
        plate.create_group(well)
        write_ome_zarr(f"a.zarr/{well}/0", DATA, version, {"mine": "é"})
    write_ome_zarr("a.zarr/A/1/0/labels/cells", DATA.astype("u4"), version)
    for _ in range(2):
        assert command("a.zarr", "-o", "b.zarr", "--dtype", dtype, "--overwrite")[0] == 0
    assert files("b.zarr/A/1/0/labels") == files("a.zarr/A/1/0/labels")
    for well in ("A/1", "B/2"):
        before, after = (zarr.open_group(f"{name}.zarr/{well}/0", mode="r") for name in "ab")
        assert dict(after.attrs) == dict(before.attrs) | {"napari-bm3d": after.attrs["napari-bm3d"]}
        assert after["s0/image"].dtype == dtype
        assert_array_equal(after["s0/image"][...], EXPECTED)
        halved = block_reduce(EXPECTED, (1, 2, 2), np.nanmean, cval=np.nan)
        assert_allclose(after["s1/image"][...], halved, rtol=1e-6)


def test_a_nested_array_gets_its_axes_by_their_type(command):
    write_ome_zarr("a.zarr", DATA)
    assert command("a.zarr/s0/image", "-o", "b.zarr")[0] == 0
    assert_array_equal(zarr.load("b.zarr"), EXPECTED)
    assert command("a.zarr", "-o", "b.tif")[0] == 0
    ((image, data),) = read_ome("b.tif")
    assert image.pixels.physical_size_x == 0.2
    assert_array_equal(data[0, :, 0], EXPECTED)


def test_version_0_2_has_five_axes_without_names(command):
    group = zarr.open_group("a.zarr", mode="w", zarr_format=2)
    group.attrs["multiscales"] = [{"version": "0.2", "datasets": [{"path": "0"}]}]
    group.create_array("0", data=DATA[None, :, None])
    assert command("a.zarr", "-o", "b.zarr")[0] == 0
    assert_array_equal(zarr.load("b.zarr/0")[0, :, 0], EXPECTED)


def test_a_path_in_the_metadata_cannot_lead_out(command):
    write_ome_zarr("in/a.zarr", DATA, "0.4")
    shutil.move("in/a.zarr/s1", "in/beside")
    attributes = Path("in/a.zarr/.zattrs")
    attributes.write_text(attributes.read_text().replace("s1/", "../beside/"))
    assert "lies outside" in command("in/a.zarr", "-o", "out/b.zarr")[2]
    assert not Path("out").exists()


def test_a_new_pyramid_says_where_its_levels_lie(command):
    np.save("a.npy", planes(1, side=1100)[:30])
    assert command("a.npy", "-o", "b.ome.zarr", "--sigma", 0)[0] == 0
    (multiscale,) = json.loads(Path("b.ome.zarr/.zattrs").read_text())["multiscales"]
    scale, shift = multiscale["datasets"][2]["coordinateTransformations"]
    assert (scale["scale"], shift["translation"]) == ([4, 4], [1.5, 1.5])
    assert zarr.load("b.ome.zarr/2").shape == (8, 275)


def write_version(version, transformation):
    axes = [{"name": "t", "type": "time", "unit": "second"}]
    axes += [{"name": name, "type": "space", "unit": "micrometer"} for name in "zyx"]
    other = {"name": "other", "axes": [{"name": name} for name in "czyx"]}
    level = {"path": "0", "coordinateTransformations": [transformation]}
    image = {"coordinateSystems": [other, {"name": "lab", "axes": axes}], "datasets": [level]}
    group = zarr.open_group("a.zarr", mode="w")
    group.attrs["ome"] = {"version": version, "multiscales": [image]}
    group.create_array("0", data=planes(1, 3, 2))


SCALE = {"type": "scale", "scale": [2, 0.5, 0.1, 0.1]}
SHIFT = {"type": "translation", "translation": [0, 0, 0, 7]}


@pytest.mark.parametrize(
    ("version", "transformation"),
    [
        ("0.6", SCALE | {"output": {"name": "lab"}}),
        ("0.6.dev2", {"type": "sequence", "transformations": [SCALE, SHIFT], "output": "lab"}),
    ],
)
def test_version_0_6(command, version, transformation):
    write_version(version, transformation)
    assert command("a.zarr", "-o", "b.tif")[0] == 0
    ((image, data),) = read_ome("b.tif")
    steps = image.pixels.time_increment, image.pixels.physical_size_z, image.pixels.physical_size_x
    assert (data.shape[:3], steps) == ((3, 1, 2), (2, 0.5, 0.1))


def test_a_transformation_that_is_no_scale_is_named(command):
    write_version("0.6", {"type": "affine", "affine": np.eye(4, 5).tolist(), "output": "lab"})
    assert "transformation (affine)" in command("a.zarr", "-o", "b.tif")[2]


@pytest.mark.parametrize("version", ["0.7", "0.10", "1.0"])
@pytest.mark.parametrize("source", ["a.zarr", "a.zarr/0"])
def test_an_unknown_version_is_refused(command, version, source):
    write_version(version, SCALE)
    status, _, errors = command(source, "-o", "b.zarr")
    assert (status, f"version {version}" in errors) == (1, True)


@pytest.mark.parametrize("version", [2, 3])
@pytest.mark.parametrize(("fill", "dtype"), [(np.nan, "float32"), (7, "uint16")])
def test_another_dtype_keeps_the_fill_value(command, version, fill, dtype):
    zarr.create_array("a.zarr", data=DATA.astype(float), fill_value=fill, zarr_format=version)
    assert command("a.zarr", "-o", "b.zarr", "--dtype", dtype)[0] == 0
    assert_array_equal(zarr.open_array("b.zarr", mode="r").fill_value, fill)


def test_chunks_that_are_absent_or_misnamed_are_not_silently_black(command):
    nested = {"name": "v2", "separator": "/"}
    zarr.create_array(
        "a.zarr", data=DATA, chunks=(1, 45, 45), zarr_format=2, chunk_key_encoding=nested
    )
    assert command("a.zarr", "-o", "whole.zarr", "--quiet") == (0, "", "")
    shutil.rmtree("a.zarr/1")
    assert "1 of its 2 chunks have no file" in command("a.zarr", "-o", "half.zarr")[2]
    Path("a.zarr/.zarray").write_text(Path("a.zarr/.zarray").read_text().replace('"/"', '"."'))
    status, _, errors = command("a.zarr", "-o", "black.zarr")
    assert (status, "separator" in errors) == (1, True)
    zarr.create_array("huge.zarr", shape=(10**9, 64, 64), chunks=(1, 64, 64), dtype="u2")
    assert "damaged" in command("huge.zarr", "-o", "b.zarr")[2]


def test_x_before_y_keeps_each_size_with_its_axis(command):
    data, scale = DATA[0, :24], {"type": "scale", "scale": [0.25, 0.5]}
    axes = [{"name": name, "type": "space", "unit": "micrometer"} for name in "xy"]
    level = {"path": "0", "coordinateTransformations": [scale]}
    group = zarr.open_group("a.zarr", mode="w", zarr_format=2)
    group.attrs["multiscales"] = [{"version": "0.4", "axes": axes, "datasets": [level]}]
    group.create_array("0", data=data)
    assert command("a.zarr", "-o", "b.tif", "--sigma", 0)[0] == 0
    ((image, result),) = read_ome("b.tif")
    assert (image.pixels.size_x, image.pixels.physical_size_x) == (24, 0.25)
    assert_array_equal(result.squeeze(), data.T)
