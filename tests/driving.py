"""Work the plugin as a user does: through napari's menus and the widget's own controls."""

from qtpy.QtCore import Qt

from napari_bm3d._plugin.widget import DenoiseWidget

PATIENCE = 60_000  # ms; the first use compiles


def choose(menu, *path):
    """Trigger the menu entry whose labels start with those in `path`."""
    for label in path:
        menu.aboutToShow.emit()
        action = next(a for a in menu.actions() if a.text().replace("&", "").startswith(label))
        menu = action.menu()
    action.trigger()


class Driver:
    def __init__(self, viewer, qtbot):
        self.viewer, self.qtbot = viewer, qtbot
        if hasattr(viewer, "window"):
            choose(viewer.window.layers_menu, "Filter", "Denoise (")
            self.widget = viewer.window.dock_widgets["Denoise (BM3D)"]
        else:
            self.widget = DenoiseWidget(viewer)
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
        """Press Denoise, and return the new layer."""
        before = list(self.viewer.layers)
        self.click(self.controls.denoise)
        self.wait(lambda: not self.controls.cancel.visible)
        return next(la for la in self.viewer.layers if la not in before and "denoised" in la.name)
