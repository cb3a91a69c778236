"""A camera file or a data sheet in the widgets."""

import numpy as np
import pytest
from blurred import gaussian
from driving import DeconvolveDriver, Driver
from numpy.testing import assert_array_equal
from qtpy.QtWidgets import QFileDialog
from samples import rms
from sensors import scene, sensor

from napari_bm3d import Camera, deconvolve, denoise_bm3d

SENSOR = sensor((256, 320))
IMAGE = SENSOR.record(scene((256, 320)))

pytestmark = pytest.mark.usefixtures("notices")


@pytest.fixture
def load(monkeypatch, tmp_path):
    def press(user, camera):
        camera.save(path := tmp_path / "camera.tif", overwrite=True)
        monkeypatch.setattr(QFileDialog, "getOpenFileName", lambda *_: (str(path), ""))
        user.controls.load_camera.native.click()

    return press


@pytest.mark.parametrize("kind", [Driver, DeconvolveDriver])
def test_a_zoomed_preview_the_result_and_the_copied_call_use_the_maps(viewer, qtbot, load, kind):
    psf = viewer.add_image(gaussian(1.5, 1.5))
    viewer.add_image(IMAGE)
    user = kind(viewer, qtbot)
    if kind is Driver:
        expected = denoise_bm3d(IMAGE, SENSOR.camera)
    else:
        user.controls.psf_layer.value = psf
        expected = deconvolve(IMAGE, psf.data, SENSOR.camera)
    load(user, SENSOR.camera)
    viewer.scene.camera.center, viewer.scene.camera.zoom = (220, 280), 14
    user.rest()
    preview = user.preview()
    (top, left), (height, width) = preview.translate.astype(int), preview.data.shape
    assert rms(preview.data - expected[top : top + height, left : left + width]) < 0.15
    result = user.denoise()
    assert_array_equal(result.data, expected)
    assert result.metadata["napari_bm3d"]["camera"]["name"] == "camera.tif"
    assert any(np.array_equal(each, expected) for each in user.copied().values())


def test_maps_that_do_not_fit_and_then_a_data_sheet(viewer, qtbot, load):
    viewer.add_image(IMAGE)
    user = Driver(viewer, qtbot)
    controls = user.controls
    load(user, Camera(*map(np.flipud, SENSOR)))
    user.wait(lambda: "upside down" in controls.estimate.value)
    controls.forget_camera.native.click()
    controls.electrons_per_count.value, controls.offset.value = "0.5", "100"
    user.wait(lambda: "Also give “Read noise, electrons”" in controls.status.value)
    controls.read_noise.value = "1.5"
    assert_array_equal(user.denoise().data, denoise_bm3d(IMAGE, Camera(100, 9, 2)))
