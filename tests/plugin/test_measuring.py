"""Conserving, the report and the residual in sigmas, in the widget."""

import numpy as np
import pytest
import tifffile
from driving import Driver, channels
from numpy.testing import assert_array_equal
from qtpy.QtGui import QDesktopServices
from qtpy.QtWidgets import QFileDialog
from samples import noisy_crop, photon_noise

from napari_bm3d import denoise_bm3d

NOISY = noisy_crop()[1]


@pytest.mark.parametrize(
    ("calibration", "typed", "unit"),
    [
        ({}, "8", "px"),
        ({"scale": (250, 200), "units": "nm"}, "2", "\N{MICRO SIGN}m"),
        ({"scale": (0.25, 0.25), "units": "um"}, "8 px", "\N{MICRO SIGN}m"),
    ],
)
def test_conserve_is_in_micrometres_where_the_size_is_known(
    viewer, qtbot, calibration, typed, unit
):
    viewer.add_image(NOISY, **calibration)
    user = Driver(viewer, qtbot)
    user.controls.conserve.value = typed
    assert user.controls.conserve.label.endswith(unit)
    assert_array_equal(user.denoise().data, denoise_bm3d(NOISY, conserve=8))
    assert_array_equal(user.copied()["denoised"], denoise_bm3d(NOISY, conserve=8))


def test_the_pixel_size_can_come_from_the_file(viewer, qtbot, tmp_path):
    image, path = NOISY.astype(np.float32), tmp_path / "in.tif"
    tifffile.imwrite(path, image, imagej=True, resolution=(4, 4), metadata={"unit": "um"})
    viewer.open(path, plugin="napari")
    user = Driver(viewer, qtbot)
    user.controls.conserve.value = "2"
    assert_array_equal(user.denoise().data, denoise_bm3d(image, conserve=8))


@pytest.mark.parametrize(("typed", "words"), [("2um", "no pixel size"), ("wide", "no width")])
def test_a_width_that_cannot_be_used_is_named(viewer, qtbot, typed, words):
    viewer.add_image(NOISY)
    user = Driver(viewer, qtbot)
    user.controls.conserve.value = typed
    user.wait(lambda: words in user.controls.status.value)


def test_what_was_removed_is_as_strong_in_dim_parts_as_in_bright_ones(viewer, qtbot):
    viewer.add_image(photon_noise(np.tile(np.geomspace(10, 1000, 128), (128, 1))))
    user = Driver(viewer, qtbot)
    user.controls.show.value = "removed"
    removed = user.preview().data
    assert [removed[:, :32].std(), removed[:, -32:].std()] == pytest.approx([1, 1], abs=0.1)


def test_the_button_writes_and_opens_a_report(viewer, qtbot, monkeypatch, tmp_path, notices):
    opened, path = [], tmp_path / "report.html"
    monkeypatch.setattr(QFileDialog, "getSaveFileName", lambda *_: (str(tmp_path / "report"), ""))
    monkeypatch.setattr(QDesktopServices, "openUrl", lambda url: opened.append(url.toLocalFile()))
    viewer.add_image(channels(2)[0], channel_axis=0, name=["DAPI", "<b>GFP"])
    user = Driver(viewer, qtbot)
    user.controls.strength.value = 2.5
    user.click(user.controls.assess)
    user.wait(lambda: opened)
    page = path.read_text("utf-8")
    for words in ("<h2>DAPI", "<h2>&lt;b&gt;GFP", "too strong. Use “Strength: 1”"):
        assert words in page
    assert "concerns" in notices[-1]
