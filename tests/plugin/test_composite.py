"""The canvas shows what napari would show if the layers held the denoised pixels."""

import numpy as np
import pytest
from driving import Driver, channels, states
from numpy.testing import assert_allclose, assert_array_equal
from qtpy.QtCore import Qt
from samples import add_noise, noisy_crop, rms

from napari_bm3d import denoise_bm3d, estimate_noise

NOISY, CLEAN = channels()
LIMITS = [(0, 500 * 4**c) for c in range(3)]
GREY = noisy_crop()[1]


def canvas(window):
    # With some fonts, the status bar grows by a pixel when it first shows progress.
    bar = window.window._qt_window.statusBar()
    bar.setFixedHeight(bar.height())
    return window.screenshot(flash=False)[..., :3].astype(float)


def canvas_with(window, arrays):
    """Draw with other pixels in the first layers."""
    pictures = []
    for each in (arrays, [layer.data for layer in window.layers[: len(arrays)]]):
        for layer, data in zip(window.layers, each, strict=False):
            layer.data = data
        pictures.append(canvas(window))
    return pictures[0]


@pytest.mark.parametrize("blending", [None, "additive", "minimum", "multiplicative", "opaque"])
def test_preview_and_result_stand_in_for_their_source(window, qtbot, blending):
    opacity = 0.7 if blending == "additive" else 1
    colormap = (
        ["I Blue", "I Orange", "I Forest"] if blending in ("minimum", "multiplicative") else None
    )
    window.add_image(
        NOISY,
        channel_axis=0,
        blending=blending,
        opacity=opacity,
        contrast_limits=LIMITS,
        colormap=colormap,
    )
    window.add_labels(np.eye(96, dtype=np.uint8))
    window.layers.selection = [window.layers[2]]
    user = Driver(window, qtbot)
    user.controls.preview.value = False
    user.rest()
    before, original = states(window), canvas(window)
    expected = canvas_with(window, [denoise_bm3d(each) for each in NOISY])
    assert rms(expected - original) > 1

    user.controls.preview.value = True
    user.rest()
    assert rms(canvas(window) - expected) < 0.3
    user.controls.show.value = "original"
    user.rest()
    assert_array_equal(canvas(window), original)

    user.denoise()
    user.rest()
    assert rms(canvas(window) - expected) < 0.3
    assert_allclose(canvas(window).mean((0, 1)), original.mean((0, 1)), rtol=0.03)
    user.controls.show.value = "original"
    user.rest()
    assert_array_equal(canvas(window), original)

    user.controls.preview.value, user.controls.strength.value = True, 0.25  # over the old result
    user.rest()
    assert rms(canvas(window) - original) < rms(canvas(window) - expected)
    window.window.remove_dock_widget(user.widget.native)
    assert rms(canvas(window) - expected) < 0.3
    for layer in [each for each in window.layers if "denoised" in each.name]:
        window.layers.remove(layer)
    assert states(window) == before


def test_the_key_flips_through_what_was_removed(window, qtbot):
    layer = window.add_image(GREY)
    user = Driver(window, qtbot)
    preview, seen = user.preview(), []
    for _ in range(3):
        qtbot.keyClick(user.controls.run.native, Qt.Key.Key_N)
        user.rest()
        seen.append(preview.data if preview.visible else layer.data)
    denoised = denoise_bm3d(GREY)
    assert_allclose(
        seen, [GREY, (GREY - denoised) / estimate_noise(GREY).sigma, denoised], atol=1e-4
    )
    window.window.remove_dock_widget(user.widget.native)
    assert not window.keymap


def test_what_a_result_removed_is_shown_whatever_the_settings_are_now(viewer, qtbot):
    viewer.add_image(GREY)
    user = Driver(viewer, qtbot)
    result = user.denoise()
    user.controls.strength.value, user.controls.show.value = 2, "removed"
    assert_allclose(
        user.preview().data, (GREY - result.data) / estimate_noise(GREY).sigma, atol=1e-5
    )


def test_eyes_switch_between_source_and_result_and_never_add_them(viewer, qtbot):
    source = viewer.add_image(GREY, blending="additive")
    result = Driver(viewer, qtbot).denoise()
    seen = [(source.visible, result.visible)]
    for layer, is_open in ((result, False), (result, True), (source, True), (result, True)):
        layer.visible = is_open
        seen.append((source.visible, result.visible))
    assert seen == [(False, True), (True, False)] * 2 + [(False, True)]


def test_the_result_of_one_plane_replaces_only_that_plane(viewer, qtbot):
    source = viewer.add_image(add_noise(np.zeros((5, 64, 64))), blending="additive")
    user = Driver(viewer, qtbot)
    user.controls.scope.value = "plane"
    user.denoise()
    assert not source.visible
    viewer.dims.set_current_step(0, 0)
    assert source.visible


def test_an_additive_source_returns_while_the_crop_does_not_fill_the_view(viewer, qtbot):
    source = viewer.add_image(noisy_crop(300, 300)[1], blending="additive", opacity=0.8)
    user = Driver(viewer, qtbot)
    viewer.scene.camera.zoom *= 6
    preview = user.preview()
    assert (source.opacity, preview.opacity, preview.visible) == (0, 0.8, True)
    viewer.scene.camera.zoom /= 2
    assert (source.opacity, preview.visible) == (0.8, False)
    source.opacity = 0.5
    assert user.preview().opacity == 0.5
    user.widget.close()
    assert states(viewer) == [(source.name, True, 0.5, "additive")]


def test_a_view_that_is_too_large_keeps_its_raw_margins(viewer, qtbot):
    wide = add_noise(np.zeros((32, 2100)))
    viewer.add_image(wide, blending="additive")
    user = Driver(viewer, qtbot)
    user.wait(lambda: "Only the middle" in user.controls.status.value)
    assert (user.widget.previewer.layer.data != wide).sum() == 32 * 2048


def test_a_thick_slice_is_denoised_before_it_is_projected(viewer, qtbot):
    stack = add_noise(np.zeros((9, 64, 64)))
    viewer.add_image(stack, projection_mode="max", scale=(2, 1, 1))
    user = Driver(viewer, qtbot)
    viewer.dims.thickness = (8, 0, 0)
    preview = user.preview()
    assert (preview.projection_mode, preview.translate[0]) == ("max", 4)
    assert_array_equal(preview.data, denoise_bm3d(stack)[2:7])


def test_layers_in_unlike_units(viewer, qtbot):
    stack = add_noise(np.zeros((9, 64, 64)))
    viewer.add_image(stack[:, ::-1], scale=(500,) * 3, units=("nm",) * 3)
    viewer.add_image(stack, scale=(0.5,) * 3, units=("um",) * 3)
    user = Driver(viewer, qtbot)
    viewer.dims.set_current_step(0, 6)
    assert_array_equal(user.preview().data, denoise_bm3d(stack)[6:7])


def test_edits_in_place_are_seen(viewer, qtbot):
    layer = viewer.add_image(GREY.copy())
    user = Driver(viewer, qtbot)
    user.preview()
    layer.data *= 10
    layer.data[3, 3] = 0
    layer.refresh()
    assert_array_equal(user.preview().data, denoise_bm3d(layer.data))
    np.multiply(layer.data, 0.01, out=layer.data)
    assert_array_equal(user.denoise().data, denoise_bm3d(layer.data))


def test_a_larger_window_leaves_no_raw_margins(window, qtbot):
    window.add_image(noisy_crop(400, 400)[1])
    user = Driver(window, qtbot)
    window.scene.camera.zoom = 6
    width = user.preview().data.shape[1]
    window.window.resize(1500, 800)
    assert user.preview().data.shape[1] >= width + 45


def test_linked_layers_do_not_take_each_other_out(viewer, qtbot):
    viewer.layers.link_layers(viewer.add_image(NOISY, channel_axis=0), ("opacity", "visible"))
    user = Driver(viewer, qtbot)
    for act in (user.rest, user.denoise):
        act()
        user.rest()
        assert [each[1:3] for each in states(viewer)[1::2]] == [(True, 1)] * 3
    viewer.layers[0].opacity = 0.5
    assert viewer.layers[2].opacity == 0.5


def test_a_result_follows_its_sources_calibration_but_not_other_data(viewer, qtbot):
    source = viewer.add_image(GREY, blending="additive")
    result = Driver(viewer, qtbot).denoise()
    source.scale, source.units = (2, 3), ("um", "um")
    assert (list(result.scale), result.units) == ([2, 3], source.units)
    source.data = GREY[::-1]
    assert (source.visible, result.visible) == (True, False)
