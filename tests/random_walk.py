"""Do at random what users do, in a real window, and report what goes wrong.

`python tests/random_walk.py SEED STEPS` takes a longer walk than the tests.
"""

import random
import sys
import threading
import traceback
import warnings
from pathlib import Path
from tempfile import TemporaryDirectory

import dask.array as da
import napari
import numpy as np
import tifffile
from driving import channels
from napari.layers import Image
from napari.layers._layer_actions import _duplicate_layer
from napari.utils.notifications import notification_manager
from qtpy.QtTest import QTest

IMAGE = channels(2, (4,), 64)[0].astype(np.float32)
MOST_LAYERS = 10
# What a user is rightly told.
EXPECTED = "is on screen", "too small", "The noise is given", "are outside", "values but"
EXPECTED += ("are not all known. Missing:",)
OPTICS = {"microscope": "widefield", "na": "1.2", "immersion": "water", "wavelength": "520nm"}
OPTICS |= {"voxel_size": "0.1,0.1"}


class User:
    def __init__(self, viewer, seed, folder):
        self.viewer, self.random, self.folder = viewer, random.Random(seed), folder
        (folder / "raw").mkdir()
        with tifffile.TiffWriter(folder / "raw/two.ome.tif") as file:
            sizes = {"PhysicalSizeX": 0.1, "PhysicalSizeY": 0.1, "PhysicalSizeZ": 0.3}
            for image in (IMAGE, IMAGE[::-1]):
                file.write(image, photometric="minisblack", metadata={"axes": "ZCYX"} | sizes)
        self.widget = None
        self.open_image()
        self.open_widget()

    def _layer(self):
        return self.random.choice(list(self.viewer.layers))

    def _own_layer(self):
        own = [e for e in self.viewer.layers if isinstance(e, Image) and "preview" not in e.name]
        return self.random.choice(own) if own else Image(IMAGE.copy())

    def _choose(self, control):
        if control is not None and control.choices:
            control.value = self.random.choice(control.choices)

    def open_image(self):
        image = IMAGE.copy()
        data, keywords = self.random.choice(
            [
                (image, {"channel_axis": 1}),
                (image, {}),
                (image[0, 0], {"blending": "additive"}),
                (da.from_array(image[:, 0], (1, 64, 64)), {"contrast_limits": (0, 255)}),
                ([image[:, 0], image[:, 0, ::2, ::2]], {"multiscale": True}),
            ]
        )
        self.viewer.add_image(data, **keywords)

    def open_file(self):
        self.viewer.open(self.folder / "raw/two.ome.tif", plugin="napari-bm3d")

    def choose_image(self):
        chooser = self.viewer.window.add_plugin_dock_widget("napari-bm3d", "Images in File")[1]
        chooser.images.setCurrentRow(self.random.randrange(2))
        self.random.choice([chooser.add, chooser.switch]).click()

    def open_widget(self):
        name = self.random.choice(["Denoise", "Deconvolve"])
        self.widget = self.viewer.window.add_plugin_dock_widget("napari-bm3d", name)[1]
        self.widget.native.parent().show()
        for field, value in OPTICS.items() if name == "Deconvolve" else ():
            getattr(self.widget.controls, field).value = value

    def run_folder(self):
        folder = self.widget.controls.folder
        folder.source.value = self.folder / "raw"
        folder.target.value = self.folder / str(self.random.randrange(9))
        folder.start.native.click()

    def drag_divider(self):
        self.widget.controls.show.value = "side by side"
        QTest.qWait(40)
        self.widget.state.chosen.divider = self.random.random()

    def close_and_open_widget(self):
        self.viewer.window.remove_dock_widget(self.widget.native)
        QTest.qWait(self.random.choice([0, 40]))
        self.open_widget()

    def hide_dock(self):
        dock = self.widget.native.parent()
        dock.hide()
        QTest.qWait(self.random.choice([0, 40]))
        dock.show()

    def float_dock(self):
        dock = self.widget.native.parent()
        dock.setFloating(not dock.isFloating())

    def tick(self):
        name = self.random.choice(["preview"] * 4 + ["neighbours", "together", "removed"])
        if (control := getattr(self.widget.controls, name, None)) is not None:
            control.value = not control.value

    def choose(self):
        names = "layer", "layer", "show", "show", "scope", "channel_axis", "along"
        self._choose(getattr(self.widget.controls, self.random.choice(names), None))

    def adjust(self):
        self.widget.controls.preview.value = True
        slider = "strength" if "strength" in self.widget.state.parameters else "sharpness"
        getattr(self.widget.controls, slider).value = self.random.uniform(0.5, 2)

    def denoise(self):
        self.widget.controls.run.native.click()

    def cancel(self):
        self.denoise()
        self.widget.controls.cancel.native.click()

    def toggle_eye(self):
        layer = self._layer()
        layer.visible = not layer.visible

    def rename(self):
        self._layer().name = f"layer {self.random.randrange(999)}"

    def duplicate(self):
        self.viewer.layers.selection = [self._layer()]
        _duplicate_layer(self.viewer.layers)

    def delete(self):
        self.viewer.layers.remove(self._layer())

    def reorder(self):
        count = len(self.viewer.layers)
        self.viewer.layers.move(self.random.randrange(count), self.random.randrange(count + 1))

    def restyle(self):
        layer = self._own_layer()
        layer.blending = self.random.choice(["additive", "translucent", "minimum", "opaque"])
        layer.opacity = self.random.choice([0.5, 1])

    def edit(self):
        layer = self._own_layer()
        if isinstance(layer.data, np.ndarray):
            layer.data[..., :9] *= 0.9
            layer.refresh()

    def replace_data(self):
        layer = self._own_layer()
        if isinstance(layer.data, np.ndarray) and layer.ndim == 3:
            layer.data = IMAGE[: self.random.randint(2, 4), 0].copy()

    def roll(self):
        self.random.choice([self.viewer.dims.roll, self.viewer.dims.transpose])()

    def unroll(self):
        self.viewer.dims.order, self.viewer.dims.ndisplay = sorted(self.viewer.dims.order), 2

    def flip_3d(self):
        self.viewer.dims.ndisplay = 5 - self.viewer.dims.ndisplay

    def slide(self):
        axis = self.random.randrange(self.viewer.dims.ndim)
        self.viewer.dims.set_current_step(axis, self.random.randrange(4))

    def zoom(self):
        self.viewer.reset_view()
        self.viewer.scene.camera.zoom *= self.random.uniform(0.7, 4)

    def step(self):
        actions = [name for name in vars(User) if not name.startswith("_") and name != "step"]
        name = self.random.choice([*actions, "adjust", "adjust", "unroll"])
        if not 0 < len(self.viewer.layers) <= MOST_LAYERS:
            name = "delete" if self.viewer.layers else "open_image"
        getattr(self, name)()
        QTest.qWait(self.random.choice([0, 5, 30, 60, 150]))


def walk(viewer, seed, steps):
    """Return the uncaught errors, and the layers that are left behind or left transparent."""
    faults, hook = [], sys.excepthook

    def note(notification):
        if notification.severity == "error" and not any(
            e in notification.message for e in EXPECTED
        ):
            faults.append(notification.message)

    sys.excepthook = lambda *error: faults.append("".join(traceback.format_exception(*error)))
    notification_manager.dispatch = note
    try:
        with (
            warnings.catch_warnings(action="ignore"),
            TemporaryDirectory(ignore_cleanup_errors=True) as folder,
        ):
            user = User(viewer, seed, Path(folder))  # napari warns of its mixed axes
            for _ in range(steps):
                user.step()
            viewer.window.remove_dock_widget("all")
            while any(each.name.startswith("napari-bm3d") for each in threading.enumerate()):
                QTest.qWait(50)
            QTest.qWait(500)
    finally:
        sys.excepthook = hook
        del notification_manager.dispatch
    left = [e for e in viewer.layers if "napari_bm3d_preview" in e.metadata or not e.opacity]
    return faults + [f"{layer.name} is left behind" for layer in left]


if __name__ == "__main__":
    window = napari.Viewer()
    found = walk(window, *map(int, sys.argv[1:]))
    window.close()
    sys.exit("\n".join(found) or 0)
