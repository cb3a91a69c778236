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
