"""From a microscope's file to layers, and back to a file."""

import gc
import pickle

import dask.array as da
import numpy as np
import ome_types
import pytest
import tifffile
from datasets import planes, write_czi, write_dv
from driving import DeconvolveDriver, Driver, channels
from napari.settings import get_settings
from numpy.testing import assert_allclose, assert_array_equal
from PIL import Image
from processes import run_python
from qtpy.QtWidgets import QFileDialog

from napari_bm3d import denoise_bm3d
from napari_bm3d._plugin.opening import open_file_of
from napari_bm3d._plugin.reader import get_reader

ZCYX = (channels(2, (3,), 64)[0] + 300).astype(np.uint16)
CZI = """<ImageDocument><Metadata><Information><Image><Dimensions><Channels>
<Channel Name="DAPI"><Color>#FF0033FF</Color></Channel>
<Channel Name="GFP"><Color>#FF0033FF</Color></Channel></Channels></Dimensions></Image></Information>
<Scaling><Items><Distance Id="X"><Value>2e-7</Value></Distance>
<Distance Id="Y"><Value>2e-7</Value></Distance><Distance Id="Z"><Value>5e-7</Value></Distance>
</Items></Scaling></Metadata></ImageDocument>"""

pytestmark = pytest.mark.usefixtures("notices")


def opened(viewer, path):
    return viewer.open(path, plugin="napari-bm3d")


def two_positions(path):
    """They have one shape and the same colours, but other pixels, places and optics."""
    with tifffile.TiffWriter(path) as file:
        for i, data in enumerate((ZCYX, ZCYX[..., ::-1])):
            known = {"axes": "ZCYX", "Name": f"well {i}", "Plane": {"PositionX": [7.0 + i] * 6}}
            known["Plane"]["PositionXUnit"] = ["\N{MICRO SIGN}m"] * 6
            known |= {f"PhysicalSize{each}": 0.1 for each in "XYZ"}
            known["Channel"] = {"Name": ["a", "b"], "EmissionWavelength": [450.0 + i, 610.0 + i]}
            file.write(data, photometric="minisblack", metadata=known)
    return path


def test_a_czi_stack_is_opened_denoised_saved_and_opened_again(viewer, qtbot, save, tmp_path):
    blocks = [({"Z": z, "C": c}, ZCYX[z, c], 0) for z, c in np.ndindex(3, 2)]
    write_czi(tmp_path / "cells.czi", blocks, CZI)
    raw = viewer.open(tmp_path / "cells.czi", plugin=None)  # as when it is dropped
    assert [each.name for each in raw] == ["DAPI (cells)", "GFP (cells)"]
    assert all(isinstance(each.data, da.Array) for each in raw)
    user = Driver(viewer, qtbot)
    result = user.denoise()
    assert (type(result.data), result.metadata["napari_bm3d"]["method"]) == (np.ndarray, "bm3d")
    user.rest()
    assert user.controls.estimate.value.startswith("DAPI: ")
    for c, each in enumerate(opened(viewer, save(user, "clean.ome.tif"))):
        assert_array_equal(each.data, denoise_bm3d(ZCYX[:, c]))
        assert each.name == raw[c].name.replace("cells", "clean")
        assert_allclose(each.scale, (0.5, 0.2, 0.2))
        assert_allclose(each.colormap.colors[-1, :3], (0, 0.2, 1))
        assert (each.axis_labels, {*map(str, each.units)}) == (("Z", "Y", "X"), {"micrometer"})


def test_each_layer_remembers_which_image_it_is(model, qtbot, save, tmp_path):
    layers = opened(model, two_positions(tmp_path / "a.ome.tif"))
    assert [each.visible for each in layers] == [True, True, False, False]
    user = Driver(model, qtbot)
    for layer in (layers[3], layers[0]):
        user.controls.layer.value = layer
        user.denoise()
    user.controls.layer.value = model.layers[f"{layers[2].name} denoised"]
    path = save(user, "out.ome.tif")
    for c, saved in enumerate(tifffile.imread(path)):
        assert_array_equal(saved, denoise_bm3d(ZCYX[:, c, :, ::-1]))
    (image,) = ome_types.from_tiff(path).images
    assert (image.name, image.pixels.planes[0].position_x) == ("well 1", 8)
    layers[3].name = "renamed"
    user = DeconvolveDriver(model, qtbot)
    user.controls.layer.value = layers[3]
    user.wait(lambda: "451nm,611nm" in user.controls.wavelength.native.placeholderText())


def test_a_window_lists_the_other_images(window, qtbot, tmp_path, notices):
    assert len(opened(window, two_positions(tmp_path / "a.ome.tif"))) == 2
    assert "holds 2 images" in notices[-1]
    qtbot.waitUntil(lambda: bool(window.window.dock_widgets))
    (chooser,) = window.window.dock_widgets.values()
    assert chooser.images.item(1).text() == "well 1: 64 x 64, 3 slices, 2 channels"
    user = Driver(window, qtbot)
    user.controls.preview.value = False
    user.denoise()
    chooser.images.setCurrentRow(1)
    chooser.switch.click()
    for result in window.layers[:2]:
        assert not result.visible
        window.layers.remove(result)
    assert [each.name for each in window.layers] == ["a (well 1, a)", "b (well 1, a)"]
    assert_array_equal(user.controls.layer.value.data, ZCYX[:, 0, :, ::-1])
    chooser.images.setCurrentRow(0)
    chooser.add.click()
    assert len(window.layers) == 4


def test_no_file_is_taken_from_naparis_own_reader(model, tmp_path):
    for name in "ab":
        tifffile.imwrite(tmp_path / f"{name}.tif", ZCYX[0, 0])
    assert model.open(tmp_path / "a.tif")[0].source.reader_plugin == "napari"
    with pytest.raises(RuntimeError, match="Select plugin"):  # in a window, napari asks
        model.open(tmp_path / "a.tif", plugin=None)
    np.save(tmp_path / "c.npy", ZCYX[0, 0])
    assert model.open(tmp_path / "c.npy", plugin=None)[0].source.reader_plugin == "napari"
    assert not get_settings().plugins.extension2reader


def test_the_button_opens_what_bioio_reads(model, qtbot, tmp_path, monkeypatch):
    write_dv(tmp_path / "a.dv", data := planes(1, 2, 3))
    monkeypatch.setattr(QFileDialog, "getOpenFileName", lambda *_: (str(tmp_path / "a.dv"), ""))
    user = Driver(model, qtbot)
    user.controls.preview.value = False
    user.controls.open.native.click()
    assert_array_equal([each.data for each in model.layers], data)
    assert_allclose(model.layers[0].scale, (0.5, 0.125, 0.125))


@pytest.mark.parametrize(("name", "advice"), [("a.oib", "bioio-bioformats"), ("a.czi", "damaged")])
def test_the_cause_of_a_refusal_is_shown(model, tmp_path, notices, name, advice):
    (tmp_path / name).write_bytes(b"?" * 999)
    with pytest.raises(ValueError, match=advice):
        opened(model, tmp_path / name)
    assert advice in notices[-1]


def test_missing_planes_are_told_and_what_concerns_an_output_is_not(model, tmp_path, notices):
    blocks = [({"Z": z, "C": c}, ZCYX[z, c], 0) for z, c in np.ndindex(3, 2)]
    write_czi(tmp_path / "a.czi", blocks[:-1], CZI)
    tifffile.imwrite(tmp_path / "b.tif", ZCYX[0, 0], extratags=[(65001, "s", 0, "private")])
    opened(model, tmp_path / "a.czi")
    model.layers.clear()
    opened(model, tmp_path / "b.tif")
    assert notices == ["a.czi: 1 planes are missing, and are left black."]


@pytest.mark.parametrize("name", ["stored.ome.tif", "plain.tif"])
def test_a_large_plane_gets_a_pyramid(model, tmp_path, name):
    data = np.random.default_rng(0).integers(0, 255, (64, 9000), np.uint8)
    half, is_stored = (data[::2, ::2], "ome" in name)
    with tifffile.TiffWriter(tmp_path / name) as file:
        file.write(data, tile=(64, 256), subifds=int(is_stored))
        if is_stored:
            file.write(half := 255 - half, tile=(32, 256), subfiletype=1)
    (layer,) = opened(model, tmp_path / name)
    for level, expected in zip(layer.data, (data, half, half[::2, ::2]), strict=True):
        assert_array_equal(level, expected)


def test_colours_stay_one_layer_and_the_file_closes_with_it(model, tmp_path):
    colours = np.moveaxis(channels(3)[0], 0, -1).astype(np.uint8)
    tifffile.imwrite(tmp_path / "a.tif", colours, compression="zlib")
    ((data, keywords, _),) = get_reader(str(tmp_path / "a.tif"))(None)
    assert_array_equal(data, colours)
    assert keywords["rgb"]
    layer = model.add_image(colours, **keywords)
    assert open_file_of(layer) is not None
    del data
    gc.collect()
    assert open_file_of(layer) is None


def test_settings_keep_their_meaning_in_the_next_file(model, qtbot, tmp_path):
    movie = np.stack([ZCYX[:, 0]] * 2)
    sizes = {"PhysicalSizeX": 0.2, "PhysicalSizeY": 0.2}
    for name, data, known in (
        ("a", movie, {"axes": "TZYX", **sizes}),
        ("b", movie, {"axes": "ZTYX"}),
    ):
        tifffile.imwrite(
            tmp_path / f"{name}.ome.tif", data, photometric="minisblack", metadata=known
        )
    opened(model, tmp_path / "a.ome.tif")
    user = Driver(model, qtbot)
    controls = user.controls
    controls.preview.value, controls.neighbours.value = False, True
    controls.along.value, controls.conserve.value = 0, "1.6"
    model.layers.clear()
    opened(model, tmp_path / "b.ome.tif")
    user.rest()
    assert (controls.along.native.currentText(), user.widget.state.entries["axis"]) == (
        "Along T",
        1,
    )
    assert controls.conserve.value == "1.6\N{MICRO SIGN}m"
    assert "no pixel size" in controls.status.value
    assert not controls.estimate.value


def test_wavelengths_are_saved_as_channels_as_the_command_does(model, qtbot, save, tmp_path):
    known = {"axes": "EYX"}
    tifffile.imwrite(tmp_path / "a.tif", ZCYX[:, 0], photometric="minisblack", metadata=known)
    opened(model, tmp_path / "a.tif")
    user = Driver(model, qtbot)
    user.denoise()
    with tifffile.TiffFile(save(user, "b.ome.tif")) as file:
        assert file.series[0].axes == "CYX"


def test_the_two_panels_are_tabs_in_a_window(window, qtbot):
    first, second = (kind(window, qtbot).widget.native for kind in (Driver, DeconvolveDriver))
    qtbot.waitUntil(lambda: second.height() > 600)
    assert first.window().tabifiedDockWidgets(first.parent()) == [second.parent()]


@pytest.mark.parametrize("as_folder", [False, True])
def test_planes_are_stacked_though_this_reader_is_remembered(
    model, qtbot, monkeypatch, tmp_path, as_folder
):
    paths = [tmp_path / f"z{z}.ome.tif" for z in (1, 2, 10)]
    named = {"Name": ["a", "b"], "AcquisitionMode": ["SpinningDiskConfocal"] * 2}
    for path, plane in zip(paths, ZCYX, strict=True):
        known = {"axes": "CYX", "PhysicalSizeX": 0.2, "PhysicalSizeY": 0.2}
        tifffile.imwrite(path, plane, metadata=known | {"Channel": named})
    remembered = {
        "*.tif": "napari-bm3d",
        f"{tmp_path}/": "napari-bm3d",
    }
    monkeypatch.setattr(get_settings().plugins, "extension2reader", remembered)
    layers = model.open(tmp_path if as_folder else sorted(paths), stack=not as_folder, plugin=None)
    assert [each.name for each in layers] == [f"{name} ({tmp_path.name})" for name in "ab"]
    assert_array_equal([each.data for each in layers], ZCYX.swapaxes(0, 1))
    assert_allclose(layers[1].scale, (1, 0.2, 0.2))
    user = DeconvolveDriver(model, qtbot)
    user.wait(lambda: "spinning disk" in user.controls.used.value)
    tifffile.imwrite(paths[1], ZCYX[0, 0])
    with pytest.raises(ValueError, match="tif differs from z1"):
        get_reader(str(tmp_path))(None)


def test_a_folder_of_photographs_goes_on_to_naparis_reader(model, tmp_path):
    for z, plane in enumerate(ZCYX[:, 0]):
        Image.fromarray(plane).save(tmp_path / f"{z}.png")
    assert_array_equal(opened(model, tmp_path)[0].data, ZCYX[:, 0])


def test_a_layers_data_can_be_sent_to_another_process(model, tmp_path):
    layer = opened(model, two_positions(tmp_path / "a.ome.tif"))[1]
    (tmp_path / "sent").write_bytes(pickle.dumps(layer.data[1]))
    script = "import pickle, sys; print(pickle.load(open(sys.argv[1], 'rb')).sum().compute())"
    assert int(run_python(script, tmp_path / "sent")[0]) == ZCYX[1, 1].sum()


@pytest.mark.parametrize("reader", ["napari-bm3d", "napari"])
def test_a_saved_result_is_recognised(model, qtbot, save, tmp_path, notices, reader):
    tifffile.imwrite(tmp_path / "a.ome.tif", ZCYX[0], metadata={"axes": "CYX"})
    opened(model, tmp_path / "a.ome.tif")
    user = Driver(model, qtbot)
    user.denoise()
    noises = [e.metadata["napari_bm3d"]["noise"] for e in model.layers if "denoised" in e.name]
    path = save(user, "result.ome.tif")
    if reader == "napari":
        model.layers.clear()
    layers = model.open(path, plugin=reader)
    user.wait(lambda: "already denoised (napari-bm3d" in user.controls.estimate.value)
    assert "photon" not in user.controls.estimate.value
    if reader == "napari-bm3d":
        assert [each.metadata["napari_bm3d"]["noise"] for each in layers] == noises
    before = len(model.layers)
    user.click(user.controls.run)
    assert ("Choose the raw image" in notices[-1], len(model.layers)) == (True, before)
    user.controls.noise.value = "3"
    assert user.denoise().name.endswith("denoised")


def test_a_saved_result_has_the_files_optics_and_those_that_were_typed(
    model, qtbot, save, tmp_path
):
    opened(model, two_positions(tmp_path / "a.ome.tif"))
    user = DeconvolveDriver(model, qtbot)
    controls = user.controls
    controls.preview.value, controls.layer.value = False, model.layers[0]
    user.rest()
    controls.microscope.value, controls.na.value = "widefield", "0.5"
    controls.immersion.value, controls.voxel_size.value = "dry", "2x0.3x0.3"
    user.denoise()
    saved = ome_types.from_tiff(save(user, "b.ome.tif"), validate=True)
    pixels = saved.images[0].pixels
    assert [each.emission_wavelength for each in pixels.channels] == [450, 610]
    assert (pixels.physical_size_z, pixels.physical_size_x) == (2, 0.3)
    assert saved.instruments[0].objectives[0].lens_na == 0.5
