"""Take the pictures of docs/napari.md. Run it with a display, or under `xvfb-run -a`."""

from pathlib import Path
from typing import Any

import napari
from qtpy.QtTest import QTest

IMAGES = Path(__file__).parent / "images"

viewer = napari.Viewer()
viewer.window.resize(1280, 720)
viewer.open_sample("napari-bm3d", "low_light")
widget: Any = viewer.window.add_plugin_dock_widget("napari-bm3d", "Denoise")[1]
QTest.qWait(500)
viewer.reset_view()
while widget.previewer.layer is None or widget.controls.status.value:
    QTest.qWait(300)
QTest.qWait(500)
viewer.screenshot(str(IMAGES / "widget.png"), canvas_only=False, flash=False)

widget.controls.advanced.expand(animate=False)
widget.controls.removed.value = True
widget.controls.denoise.native.click()
while widget.controls.cancel.visible or widget.previewer.layer is not None:
    QTest.qWait(300)
viewer.grid.enabled = True
viewer.grid.shape = (1, 3)
QTest.qWait(500)
viewer.reset_view()
viewer.scene.camera.zoom *= 2
QTest.qWait(500)
viewer.screenshot(str(IMAGES / "result.png"), canvas_only=False, flash=False)
viewer.close()
