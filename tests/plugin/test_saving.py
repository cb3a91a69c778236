"""A saved result, read by other libraries."""

import json

import dask.array as da
import numpy as np
import ome_types
import pytest
import tifffile
import zarr
from driving import Driver, channels
from numpy.testing import assert_array_equal
from qtpy.QtWidgets import QFileDialog

NOISY = channels(2, (3,), 64)[0]
CALIBRATION = {"scale": (1.5, 80, 90), "units": ("min", "nm", "nm"), "translate": (0, 160, 0)}

pytestmark = pytest.mark.usefixtures("notices")


def denoised_channels(viewer, qtbot, data):
    viewer.add_image(data, channel_axis=1, name=["DAPI", "<GFP> & co"], **CALIBRATION)
    user = Driver(viewer, qtbot)
    user.denoise()
    return user, np.stack([viewer.layers[i].data for i in (1, 3)], 1)


def test_ome_tiff_has_the_values_calibration_channels_and_record(viewer, qtbot, save):
    user, values = denoised_channels(viewer, qtbot, NOISY)
    path = save(user, "out.ome.tif")
    assert_array_equal(tifffile.imread(path), values)
    ome = ome_types.from_tiff(path, validate=True)
    pixels = ome.images[0].pixels
    assert (pixels.time_increment, pixels.time_increment_unit.value) == (1.5, "min")
    assert (pixels.physical_size_y, pixels.physical_size_x) == (80, 90)
    assert (pixels.physical_size_x_unit.value, pixels.planes[0].position_y) == ("nm", 160)
    assert [each.name for each in pixels.channels] == ["DAPI", "<GFP> & co"]
    assert [each.color.as_rgb_tuple() for each in pixels.channels] == [(255, 0, 255), (0, 255, 0)]
    record = ome.structured_annotations.map_annotations[0].value
    assert record["method"] == "bm3d"
    assert json.loads(record["other_channels"])[0]["noise"] != record["noise"]


def test_a_lazy_result_goes_to_ome_zarr(viewer, qtbot, save):
    user, values = denoised_channels(viewer, qtbot, da.from_array(NOISY, (1, 1, 64, 64)))
    group = zarr.open_group(save(user, "out.zarr"), mode="r")
    assert_array_equal(group["0"], values)
    (image,) = group.attrs["multiscales"]
    assert [axis.get("unit") for axis in image["axes"]] == ["minute", None, *["nanometer"] * 2]
    assert image["datasets"][0]["coordinateTransformations"][0]["scale"] == [1.5, 1, 80, 90]
    assert [each["label"] for each in group.attrs["omero"]["channels"]] == ["DAPI", "<GFP> & co"]


def test_what_naparis_reader_drops_comes_from_the_file(viewer, qtbot, save, tmp_path, notices):
    known = {"axes": "TCYX", "PhysicalSizeX": 0.2, "PhysicalSizeY": 0.3, "TimeIncrement": 4.0}
    tifffile.imwrite(
        tmp_path / "raw.ome.tif", NOISY, metadata=known | {"Channel": {"Name": ["a", "b"]}}
    )
    viewer.open(tmp_path / "raw.ome.tif", plugin="napari")[0].scale = 1, 1, 1, 0.2
    user = Driver(viewer, qtbot)
    user.denoise()
    save(user, "out")
    pixels = ome_types.from_tiff(tmp_path / "out.ome.tif").images[0].pixels
    assert (pixels.physical_size_x, pixels.physical_size_y, pixels.time_increment) == (0.2, 0.3, 4)
    assert pixels.physical_size_x_unit.value == "µm"
    assert ([each.name for each in pixels.channels], pixels.size_t) == (["a", "b"], 3)

    for name, advice in (("out", "exists"), ("raw.ome.tif", "is not replaced")):
        save(user, name)
        assert advice in notices[-1]
    assert_array_equal(tifffile.imread(tmp_path / "raw.ome.tif"), NOISY)


def test_what_a_file_cannot_hold_is_named(viewer, qtbot, save, notices):
    viewer.add_image(NOISY[:, 0], rotate=20, scale=(2, 1, 1), axis_labels=list("tyx"))
    user = Driver(viewer, qtbot)
    user.denoise()
    save(user, "out.tif")
    assert "rotation" in notices[-1]
    assert "step of 2 pixel along T" in notices[-1]


def test_a_cancelled_save_leaves_nothing(viewer, qtbot, monkeypatch, tmp_path):
    viewer.add_image(da.from_array(np.broadcast_to(NOISY[0, 0], (3000, 64, 64)), (1, 64, 64)))
    user = Driver(viewer, qtbot)
    user.denoise()
    monkeypatch.setattr(QFileDialog, "getSaveFileName", lambda *_: (str(tmp_path / "a.tif"), ""))
    user.click(user.controls.save)
    user.wait(lambda: "%" in user.controls.status.value)
    user.click(user.controls.cancel)
    user.wait(lambda: not user.controls.cancel.visible)
    assert not list(tmp_path.iterdir())


def test_a_channel_that_was_redone_is_saved_with_the_others(viewer, qtbot, save):
    user, values = denoised_channels(viewer, qtbot, NOISY)
    user.controls.together.value, user.controls.strength.value = False, 1.5
    values[:, 1] = user.denoise().data
    assert_array_equal(tifffile.imread(save(user, "out.tif")), values)
