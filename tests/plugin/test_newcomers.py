"""What a new user meets: plain words, names for axes, the panel's size, and unusual layers."""

import re

import numpy as np
import ome_types
import pytest
import tifffile
from driving import DeconvolveDriver, Driver, channels
from numpy.testing import assert_array_equal
from processes import run_python
from samples import add_noise, ambiguous_grain, noisy_crop
from scipy import ndimage
from skimage.data import camera

from napari_bm3d import denoise_bm3d, estimate_noise
from napari_bm3d._simd import kernel

ZCYX = channels(2, (3,), 64)[0]

pytestmark = pytest.mark.usefixtures("notices")


def test_both_panels_fit_a_window_of_800_pixels(window, qtbot):
    window.add_image(ZCYX, channel_axis=1)
    for kind in (Driver, DeconvolveDriver):  # the second one becomes a tab over the first
        user = kind(window, qtbot)
        controls = user.controls
        for fold in (controls.noise_model, controls.camera, controls.advanced, controls.folder):
            fold.expand(animate=False)
        user.rest()
        assert not controls.run.native.visibleRegion().isEmpty()
        body = controls.open.native.parentWidget()
        assert body.width() <= body.parentWidget().width(), "the right edge is cut off"
    assert window.window.geometry()[3] == 800


def test_each_channels_noise_is_told_by_name_and_in_percent(model, qtbot):
    random, scene = np.random.default_rng(0), np.kron([[1, 100], [100, 1]], np.ones((96, 96)))
    shared = ndimage.gaussian_filter(random.normal(size=scene.shape), 0.7)
    images = 100 + 4 * random.poisson(scene), scene + 20 * shared / shared.std()
    model.add_image(np.array(images), channel_axis=0, name=["DAPI", "GFP"])
    user = Driver(model, qtbot)
    user.rest()
    first, second = user.controls.estimate.value.splitlines()[:2]
    assert re.fullmatch(r"DAPI: photon noise, about (9|10|11) % of the signal\.", first)
    assert re.fullmatch(r"GFP: noise, about 1\d % .* Neighbouring pixels share it\.", second)


@pytest.mark.parametrize("as_layers", [True, False])
def test_an_unsure_estimate_names_its_channel_and_shows_both_outcomes(model, qtbot, as_layers):
    grain = ambiguous_grain()
    image = np.array([noisy_crop(*grain.shape)[1], grain])
    if as_layers:
        model.add_image(image, channel_axis=0, name=["Channel 0", "Channel 1"])
    else:
        model.add_image(image, axis_labels=list("cyx"))
    user = Driver(model, qtbot)
    hints = user.controls.hints
    user.wait(lambda: "Keep the grain" in hints.buttons)
    assert hints[0].value.startswith("In Channel 1, ")

    def removed(text):
        picture = hints.buttons[text].icon().pixmap(194).toImage()
        return np.std([picture.pixelColor(x, y).red() for x in range(128) for y in range(140, 190)])

    more, less = (
        np.std((grain - denoise_bm3d(grain, estimate_noise(grain, assume=kind)))[96:128, 96:160])
        for kind in ("correlated", "white")
    )
    ratio = removed("Remove the grain") / removed("Keep the grain")
    assert ratio - 1 == pytest.approx(more / less - 1, rel=0.25)
    assert ratio > 1


def test_axes_go_by_the_files_names_or_their_sliders(model, qtbot, tmp_path):
    tifffile.imwrite(tmp_path / "a.ome.tif", ZCYX, metadata={"axes": "ZCYX"})
    model.open(tmp_path / "a.ome.tif", plugin="napari")
    user = Driver(model, qtbot)
    user.rest()
    assert user.controls.along.native.currentText() == "Along z (slider -4)"
    user.controls.layer.value = model.add_image(ZCYX[:, 0])
    user.rest()
    assert user.controls.along.native.currentText() == "Along the slider labelled -3"


def test_it_says_when_neighbours_do_not_help(model, qtbot, notices):
    scenes = [camera()[100 * y :, 100 * x :][:96, :96] for y, x in np.ndindex(4, 4)]
    model.add_image(add_noise(np.array(scenes, float), 5), axis_labels=list("tyx"))
    user = Driver(model, qtbot)
    user.controls.neighbours.value = True
    user.wait(lambda: "do not help" in user.controls.neighbours_note.value)
    assert user.controls.neighbours_note.visible
    assert user.denoise().metadata["napari_bm3d"]["neighbours"] == ["Along axis 0: plane by plane"]
    assert any("do not help" in each for each in notices)


def test_the_wait_for_the_compiler_is_shown(model, qtbot):
    notice = Driver(model, qtbot).controls.compiling
    qtbot.waitUntil(notice.isHidden, timeout=120_000)

    def new():
        return 1

    new.__module__ = "napari_bm3d.new"
    compiled = kernel(new)
    compiled._cache.load_overload = lambda *_: None
    compiled()
    assert notice.isVisible()
    assert "only once" in notice.label.text()
    qtbot.waitUntil(notice.isHidden)


def test_a_second_series_from_another_reader_is_known_by_its_pixels(model, qtbot, save, tmp_path):
    from napari.layers._source import layer_source

    with tifffile.TiffWriter(tmp_path / "a.ome.tif") as file:
        for i in range(2):
            known = {"Name": f"series {i}", "PhysicalSizeX": 1.0 + i, "PhysicalSizeY": 1.0 + i}
            file.write(ZCYX[i, 0], metadata=known)
    user = Driver(model, qtbot)
    for name, data, expected in (
        ("b", ZCYX[1, 0], ("series 1", 2)),
        ("c", ZCYX[2, 0], (None, None)),
    ):
        with layer_source(path=str(tmp_path / "a.ome.tif")):
            user.controls.layer.value = model.add_image(data)
        user.denoise()
        (image,) = ome_types.from_tiff(save(user, f"{name}.ome.tif")).images
        assert (image.name, image.pixels.physical_size_x) == expected


def test_an_inverted_grey_is_saved_as_white(model, qtbot, save):
    model.add_image(ZCYX[0, 0], colormap="gray_r")
    user = Driver(model, qtbot)
    user.denoise()
    (channel,) = ome_types.from_tiff(save(user, "a.ome.tif")).images[0].pixels.channels
    assert channel.color.as_rgb_tuple() == (255, 255, 255)


def test_planes_in_time_are_no_channels(model, qtbot):
    model.add_image(channels(3)[0], units=("ms", "um", "um"))
    assert "channel_axis" not in Driver(model, qtbot).denoise().metadata["napari_bm3d"]["arguments"]


class UnevenChunks:
    """As a zarr array with rectilinear chunks is."""

    shape, dtype, ndim, size = ZCYX[:, 0].shape, ZCYX.dtype, 3, ZCYX[:, 0].size
    __getitem__ = ZCYX[:, 0].__getitem__

    @property
    def chunks(self):
        raise NotImplementedError


@pytest.mark.parametrize("store", ["tensorstore", "rectilinear"])
def test_layers_in_other_stores(model, qtbot, store):
    is_own = store == "rectilinear"
    data = UnevenChunks() if is_own else pytest.importorskip(store).array(ZCYX[:, 0])
    model.add_image(data, axis_labels=list("zyx"), contrast_limits=(0, 255))
    user = Driver(model, qtbot)
    user.preview()
    assert_array_equal(user.denoise().data, denoise_bm3d(ZCYX[:, 0]))


@pytest.mark.usefixtures("window")
def test_a_hard_exit_from_a_window_leaves_the_saved_preferences(tmp_path):
    path = tmp_path / "settings.yaml"
    run_python(
        """
        import os, dask.array as da, napari
        from napari.settings import get_settings
        viewer = napari.Viewer()
        viewer.add_image(da.ones((2, 64, 64)))
        viewer.window.add_plugin_dock_widget("napari-bm3d", "Denoise")
        assert get_settings().experimental.async_
        get_settings().appearance.theme = "light"
        os._exit(0)
        """,
        NAPARI_CONFIG=str(path),
    )
    assert "light" in path.read_text()
    assert "async" not in path.read_text()
