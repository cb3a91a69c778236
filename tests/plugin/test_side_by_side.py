"""The divider between the original and the result."""

import numpy as np
import pytest
from driving import Driver, channels
from numpy.testing import assert_array_equal
from qtpy.QtCore import QPoint, Qt

from napari_bm3d import denoise_bm3d

NOISY = channels(2)[0]


@pytest.mark.parametrize("has_result", [False, True])
def test_the_left_is_raw_and_the_right_denoised(model, qtbot, has_result):
    model.add_image(NOISY, channel_axis=0)
    user = Driver(model, qtbot)
    user.controls.show.value = "side by side"
    if has_result:
        user.denoise()
    shown = user.preview().data
    assert_array_equal(shown[:, :48], NOISY[1, :, :48])
    assert_array_equal(shown[:, 48:], denoise_bm3d(NOISY[1])[:, 48:])


@pytest.mark.parametrize("turn", ["none", "rotated", "transposed", "mirrored"])
def test_the_window_shows_noise_up_to_where_the_divider_is_dragged(window, qtbot, turn):
    noise = np.random.default_rng(0).normal(0, 1, (256, 256))
    window.add_image(noise, rotate=60 if turn == "rotated" else 0, contrast_limits=(-2, 2))
    if turn == "transposed":
        window.dims.transpose()
    if turn == "mirrored":
        window.scene.camera.orientation2d = "down", "left"
    user = Driver(window, qtbot)
    window.scene.camera.zoom *= 3
    user.controls.noise.value, user.controls.show.value = "1", "side by side"
    user.preview()
    divider = user.widget.divider
    grip, width = divider.rect().center(), divider.parentWidget().width()
    qtbot.mousePress(divider, Qt.MouseButton.LeftButton, pos=grip)
    qtbot.mouseMove(divider, grip - QPoint(width // 4, 0))
    qtbot.mouseRelease(divider, Qt.MouseButton.LeftButton, pos=grip)
    user.rest()
    is_noisy = window.screenshot(flash=False)[40:-40, :, 0].std(axis=0) > 25
    assert is_noisy[: len(is_noisy) // 5].all()
    assert is_noisy.mean() == pytest.approx(0.25, abs=0.02)
    assert divider.geometry().center().x() == pytest.approx(width / 4, abs=4)
    user.controls.show.value = "denoised"
    user.wait(divider.isHidden)
