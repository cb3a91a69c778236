"""The plugin in a real napari window, through its menu."""

import os

import numpy as np
import pytest
from samples import noisy_crop

from napari_bm3d import denoise_bm3d

pytest.importorskip("napari")
pytest.importorskip("pytestqt")
pytestmark = pytest.mark.skipif(not os.environ.get("DISPLAY"), reason="needs a display")


def test_menu_action_adds_an_overlay(make_napari_viewer, qtbot):

    viewer = make_napari_viewer(show=True)
    _, noisy = noisy_crop()
    viewer.add_image(noisy, scale=(2, 3))
    widget = viewer.window.add_plugin_dock_widget("napari-bm3d")[1]
    widget.denoise.native.click()
    qtbot.waitUntil(lambda: len(viewer.layers) == 2, timeout=60_000)
    np.testing.assert_array_equal(viewer.layers[1].data, denoise_bm3d(noisy))
    assert tuple(viewer.layers[1].scale) == (2, 3)
