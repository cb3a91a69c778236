"""The Deconvolve widget."""

import numpy as np
import ome_types
import pytest
import tifffile
from blurred import bead_stack, gaussian, recorded
from driving import DeconvolveDriver, Driver
from numpy.testing import assert_array_equal
from qtpy.QtGui import QDesktopServices
from qtpy.QtWidgets import QFileDialog
from samples import ambiguous_grain, rms

from napari_bm3d import deconvolve, measure_psf, model_psf

PSF = gaussian(1.5, 1.6, 1.6)
STACK = recorded((9, 48, 48), PSF)[1]

pytestmark = pytest.mark.usefixtures("notices")


def test_from_the_optics_to_a_saved_result(viewer, qtbot, save):
    viewer.add_image(STACK[4], scale=(80, 80), units="nm")
    user = DeconvolveDriver(viewer, qtbot)
    controls = user.controls
    controls.microscope.value, controls.na.value = "widefield", "1.2"
    user.wait(lambda: "Immersion" in controls.used.value and "“NA”" not in controls.used.value)
    assert user.widget.previewer.layer is None
    controls.immersion.value, controls.wavelength.value = "water", "520nm"
    controls.sharpness.value = 1.5
    expected = deconvolve(STACK[4], model_psf((0.08, 0.08), na=1.2, wavelength=0.52), sharpness=1.5)
    assert rms(user.preview().data - expected) < 0.01 * rms(STACK[4] - expected)
    assert_array_equal(user.denoise().data, expected)
    assert any(np.array_equal(each, expected) for each in user.copied().values())
    path = save(user, "sharp.ome.tif")
    assert_array_equal(tifffile.imread(path), expected)
    record = str(ome_types.from_tiff(path).structured_annotations.map_annotations[0].value)
    assert "deconvolve" in record
    assert "0.52" in record
    assert "over a background of" in record


@pytest.mark.parametrize("order", [(0, 1, 2), (1, 0, 2)])
def test_a_layer_of_beads_whichever_plane_is_on_screen(viewer, qtbot, order):
    beads = viewer.add_image(bead_stack(PSF, [(9, 20.5, 19.2)], (19, 40, 40)), name="beads")
    viewer.add_image(STACK)
    viewer.dims.order, viewer.dims.point = order, (4, 20, 20)
    user = DeconvolveDriver(viewer, qtbot)
    user.controls.psf_layer.value, user.controls.beads.value = beads, True
    user.preview()
    assert "measured on the beads" in user.controls.used.value
    assert_array_equal(user.denoise().data, deconvolve(STACK, measure_psf(beads.data)))


def test_cancelling_adds_nothing(viewer, qtbot):
    psf, layer = viewer.add_image(PSF), viewer.add_image(np.tile(STACK, (4, 6, 6)))
    user = DeconvolveDriver(viewer, qtbot)
    user.controls.preview.value, user.controls.psf_layer.value = False, psf
    user.click(user.controls.run)
    user.wait(lambda: user.controls.cancel.visible)
    user.click(user.controls.cancel)
    user.wait(lambda: not user.controls.cancel.visible)
    assert list(viewer.layers) == [psf, layer]


def test_only_the_widget_that_was_opened_last_previews(viewer, qtbot):
    psf, _ = viewer.add_image(PSF[5]), viewer.add_image(STACK[4])
    first = Driver(viewer, qtbot)
    first.preview()
    user = DeconvolveDriver(viewer, qtbot)
    user.controls.psf_layer.value = psf
    user.preview()
    user.rest()
    assert [each.name for each in viewer.layers[2:]] == ["Deconvolve preview"]


def test_typed_optics_stay_with_their_layer_and_yield_to_the_next_image(viewer, qtbot):
    viewer.add_image(STACK[3:5], channel_axis=0, name=["blue", "red"])
    user = DeconvolveDriver(viewer, qtbot)
    controls = user.controls
    controls.preview.value, controls.microscope.value = False, "widefield"
    user.rest()
    controls.na.value, controls.immersion.value = "1.4", "oil"
    controls.wavelength.value, controls.voxel_size.value = "460nm,670nm", "0.1,0.1"
    user.wait(lambda: controls.used.value.startswith("blue: Widefield"))
    lines = controls.used.value.splitlines()
    viewer.layers.move(0, 2)
    user.wait(lambda: controls.used.value.startswith("red"))
    assert controls.used.value.splitlines() == lines[::-1]
    controls.wavelength.value = "520nm"
    controls.layer.value = viewer.add_image(STACK[0, :40], scale=(65, 65), units="nm")
    user.wait(lambda: "0.065 x 0.065" in controls.used.value)
    assert controls.na.value == "1.4"


def test_a_warning_about_the_psf_stays_in_view(viewer, qtbot):
    viewer.add_image(STACK[4])
    user = DeconvolveDriver(viewer, qtbot)
    beads = viewer.add_image(bead_stack(PSF[5] / PSF[5].sum(), [(20, 20)], (41, 41)))
    user.controls.psf_layer.value = beads
    user.wait(lambda: "raw image of beads" in user.controls.used.value)
    assert not beads.visible


def test_an_unsure_estimate_shows_both_outcomes_before_there_is_a_psf(model, qtbot):
    model.add_image(ambiguous_grain())
    user = DeconvolveDriver(model, qtbot)
    user.wait(lambda: "Keep the grain" in user.controls.hints.buttons)
    assert not user.controls.hints.buttons["Remove the grain"].icon().isNull()


def with_a_psf_layer(viewer, qtbot):
    psf = viewer.add_image(PSF, name="psf", scale=(0.3, 0.1, 0.1), units="um")
    viewer.add_image(STACK, name="cells", scale=(0.3, 0.1, 0.1), units="um")
    viewer.dims.point = 1.2, 2, 2
    user = DeconvolveDriver(viewer, qtbot)
    user.controls.psf_layer.value = psf
    user.preview()
    return user


def test_the_panel_shows_the_psf_the_iterations_and_a_side_view(viewer, qtbot, caplog):
    controls = (user := with_a_psf_layer(viewer, qtbot)).controls
    user.wait(lambda: "0.38 µm in x, 0.38 µm in y, 1.06 µm in z" in controls.widths.value)
    caplog.set_level("INFO")
    deconvolve(STACK, PSF)
    assert caplog.messages[-1].split(": ")[1] in controls.solver.value
    assert [picture.stretch for picture in controls.psf_view.pictures] == pytest.approx([1, 3])
    assert [picture.values.shape for picture in controls.side_view.pictures] == [(9, 48)] * 2
    controls.add_psf.native.click()
    added = viewer.layers["PSF of cells"]
    assert (added.data.max(), *added.scale) == pytest.approx((PSF.max(), 0.3, 0.1, 0.1), 0.01)
    assert controls.layer.value.name == "cells"


def test_what_the_result_does_not_explain_is_noise(viewer, qtbot):
    user = with_a_psf_layer(viewer, qtbot)
    sharp = user.preview().data.copy()
    user.controls.show.value = "removed"
    assert 0.8 < rms(user.preview().data) < 1.15
    user.controls.show.value = "denoised"
    assert_array_equal(user.preview().data, sharp)
    user.denoise()
    user.controls.show.value = "removed"
    assert 0.8 < rms(user.preview().data) < 1.15


def test_the_python_call_of_beads_with_other_voxels(model, qtbot):
    field = bead_stack(PSF, [(9, 20.5, 19.2), (0, 5, 34)], (19, 40, 40))
    beads = model.add_image(field, name="beads", scale=(0.3, 0.102, 0.102), units="um")
    model.add_image(STACK, scale=(0.3, 0.1, 0.1), units="um")
    user = DeconvolveDriver(model, qtbot)
    controls = user.controls
    controls.preview.value, controls.psf_layer.value, controls.beads.value = False, beads, True
    controls.bead_size.value = "200nm"
    user.wait(lambda: controls.tally.value == "Beads used: 1 of 2. Left out: 1 cut by an edge.")
    assert_array_equal(user.denoise().data, user.copied()["deconvolved"])
    assert "iterations" in controls.solver.value


def test_saved_optics_serve_the_next_image_and_its_report(model, qtbot, monkeypatch, tmp_path):
    model.add_image(STACK[4], scale=(0.1, 0.1), units="um")
    controls = (user := DeconvolveDriver(model, qtbot)).controls
    user.wait(controls.optics.isExpanded)
    assert not controls.pinhole.visible
    controls.preview.value, controls.microscope.value = False, "spinning disk"
    controls.na.value, controls.immersion.value, controls.wavelength.value = "1", "water", "520nm"
    user.wait(lambda: controls.pinhole.visible)
    controls.pinhole.value = "50um/40x"
    user.wait(lambda: "pinhole 1.97 Airy" in controls.used.value)
    described, names = controls.used.value, ["a.json", "a.json", "a.html"]
    for dialog in ("getSaveFileName", "getOpenFileName"):
        monkeypatch.setattr(QFileDialog, dialog, lambda *_: (str(tmp_path / names.pop(0)), ""))
    monkeypatch.setattr(QDesktopServices, "openUrl", lambda _: None)
    controls.save_optics.native.click()
    controls.microscope.value, controls.na.value, controls.depth.value = "widefield", "0.5", "3"
    user.wait(lambda: controls.used.value != described)
    controls.load_optics.native.click()
    user.wait(lambda: controls.used.value == described)
    controls.assess.native.click()
    user.wait((tmp_path / "a.html").exists)
    assert described in (tmp_path / "a.html").read_text("utf-8")


def test_loaded_optics_yield_to_another_microscope_and_come_back(model, qtbot, tmp_path, notices):
    known = {"axes": "YX", "PhysicalSizeX": 0.1, "PhysicalSizeY": 0.1}
    known["Channel"] = {"AcquisitionMode": "SpinningDiskConfocal"}
    tifffile.imwrite(tmp_path / "disk.ome.tif", STACK[0], metadata=known)
    bare = model.add_image(STACK[4], scale=(0.1, 0.1), units="um")
    (disk,) = model.open(tmp_path / "disk.ome.tif", plugin="napari-bm3d")
    controls = (user := DeconvolveDriver(model, qtbot)).controls
    controls.preview.value = False
    user.wait(lambda: "spinning disk" in controls.used.value)
    controls.load({"microscope": "widefield", "na": "1", "immersion": "oil", "wavelength": "0.5"})
    assert (controls.na.value, "says spinning disk" in notices[-1]) == ("", True)
    controls.layer.value = bare
    user.wait(lambda: "Widefield PSF, NA 1," in controls.used.value)
    controls.layer.value = disk
    user.wait(lambda: not controls.na.value)


def test_the_panel_follows_the_chosen_channel_and_forgets_a_closed_image(model, qtbot):
    psf = model.add_image(PSF[3:-3], name="psf")
    _, second = model.add_image(np.array([STACK, STACK[::-1]]), channel_axis=0)
    controls = (user := DeconvolveDriver(model, qtbot)).controls
    controls.psf_layer.value = psf
    user.preview()
    controls.layer.value, second.name = second, "renamed"
    user.rest()
    assert (controls.layer.value, len(controls.side_view.pictures)) == (second, 2)
    assert "iterations" in controls.solver.value
    controls.psf_layer.value = ""
    user.wait(lambda: not controls.solver.value)
