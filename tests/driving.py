"""Work the plugin as a user does: through napari's menus and the widget's own controls."""

import numpy as np
from qtpy.QtCore import Qt
from qtpy.QtWidgets import QApplication
from skimage.data import camera

from napari_bm3d._plugin.widget import DeconvolveWidget, DenoiseWidget

PATIENCE = 60_000  # ms; the first use compiles


def choose(menu, *path):
    """Trigger the menu entry whose labels start with those in `path`."""
    for label in path:
        menu.aboutToShow.emit()
        action = next(a for a in menu.actions() if a.text().replace("&", "").startswith(label))
        menu = action.menu()
    action.trigger()


class Driver:
    name, kind = "Denoise", DenoiseWidget

    def __init__(self, viewer, qtbot):
        self.viewer, self.qtbot = viewer, qtbot
        if hasattr(viewer, "window"):
            choose(viewer.window.layers_menu, "Filter", f"{self.name} (")
            self.widget = viewer.window.dock_widgets[f"{self.name} (BM3D)"]
        else:
            self.widget = self.kind(viewer)
            qtbot.addWidget(self.widget.native)
            self.widget.show()
        self.controls = self.widget.controls
        qtbot.wait(30)  # for the dock to take its room
        viewer.reset_view()

    def click(self, control):
        self.qtbot.mouseClick(control.native, Qt.MouseButton.LeftButton)

    def wait(self, condition):
        self.qtbot.waitUntil(lambda: bool(condition()), timeout=PATIENCE)

    def preview(self):
        """Return the preview layer once it is up to date."""
        self.qtbot.wait(200)
        self.wait(
            lambda: self.widget.previewer.layer is not None and not self.controls.status.value
        )
        return self.widget.previewer.layer

    def denoise(self):
        """Press the main button, and return the new layer."""
        before, done = list(self.viewer.layers), f"{self.name.lower()}d"
        self.click(self.controls.run)
        self.wait(lambda: not self.controls.cancel.visible)
        return next(la for la in self.viewer.layers if la not in before and done in la.name)

    def rest(self):
        """Wait until nothing is left to do."""
        self.qtbot.wait(120)
        self.wait(lambda: "…" not in self.controls.status.value + self.controls.estimate.value)
        self.qtbot.wait(120)

    def copied(self):
        """Press the copy button, run the code, and return its variables."""
        self.controls.copy.native.click()
        names = {"viewer": self.viewer}
        exec(QApplication.clipboard().text(), names)
        return names


class DeconvolveDriver(Driver):
    name, kind = "Deconvolve", DeconvolveWidget


def channels(count=3, planes=(), side=96):
    """Return unlike scenes under unlike noise as (*planes, channel, y, x), and their truth."""
    scenes = [camera()[100 * c + 80 :, 200:][:side, :side] * 4.0**c for c in range(count)]
    clean = np.broadcast_to(scenes, (*planes, count, side, side))
    sigmas = 12 * 4.0 ** np.arange(count)[:, None, None]
    return clean + sigmas * np.random.default_rng(0).standard_normal(clean.shape), clean


def states(viewer):
    return [(each.name, each.visible, each.opacity, each.blending) for each in viewer.layers]
