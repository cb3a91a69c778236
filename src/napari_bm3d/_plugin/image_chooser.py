"""The widget that lists a file's images (scenes, positions, wells or series) and opens them."""

from functools import partial
from typing import Any

import napari
from napari.utils.notifications import show_error
from qtpy.QtWidgets import QDockWidget, QGridLayout, QLabel, QListWidget, QPushButton, QWidget

from .._batch import explained
from .layers import checked_viewer, image_layers, is_from_file, origin_of, results_of
from .opening import OpenFile, open_file_of
from .vocabulary import CONTROLS

_EMPTY = "Open a file that holds several images."


class ImageChooser(QWidget):  # type: ignore[misc]
    def __init__(self, napari_viewer: "napari.Viewer") -> None:
        super().__init__()
        self._viewer = checked_viewer(napari_viewer)
        self._file: OpenFile | None = None
        self.title, self.images = QLabel(_EMPTY), QListWidget()
        self.title.setWordWrap(True)
        self.images.setMinimumHeight(50)
        self.switch, self.add = QPushButton("Show instead"), QPushButton("Add")
        self.switch.setToolTip("Open this image, close the file's others, and hide their results.")
        self.add.setToolTip("Open this image too.")
        for signal in (self.switch.clicked, self.images.itemDoubleClicked):
            signal.connect(partial(self._open, replaces=True))
        self.add.clicked.connect(partial(self._open, replaces=False))
        layout = QGridLayout(self)
        layout.addWidget(self.title, 0, 0, 1, 2)
        layout.addWidget(self.images, 1, 0, 1, 2)
        layout.addWidget(self.switch, 2, 0)
        layout.addWidget(self.add, 2, 1)
        self.setMaximumHeight(220)
        self._viewer.layers.selection.events.active.connect(self._follow_selection)
        self._viewer.layers.events.removed.connect(self._release_file)
        self._follow_selection()

    def _release_file(self, _event: Any) -> None:
        """Drop the reference to the file once its last layer is gone, so that it closes."""
        layers = self._viewer.layers
        if self._file and all(open_file_of(layer) is not self._file for layer in layers):
            self._file = None
            self.title.setText(_EMPTY)
            self.images.clear()
            if isinstance(dock := self.parentWidget(), QDockWidget):
                dock.hide()

    def _follow_selection(self, _event: Any = None) -> None:
        layer = self._viewer.layers.selection.active
        file = open_file_of(layer) if layer in image_layers(self._viewer) else None
        if file is not None and len(file.images) > 1:
            self.show_file(file)

    def show_file(self, file: OpenFile) -> None:
        if file is not self._file:
            self._file = file
            self.title.setText(f"{len(file.images)} images in {file.path.name}")
            self.images.clear()
            self.images.addItems(map(file.described, range(len(file.images))))
            self.images.setCurrentRow(0)

    def _open(self, *_signal_args: object, replaces: bool) -> None:
        """Open the highlighted image. If it `replaces` the file's other images, close those."""
        viewer, file, image = self._viewer, self._file, self.images.currentRow()
        if file is None or image < 0:
            return
        try:
            layers = file.layers(image)
        except Exception as error:  # a decoder can raise anything on a damaged file
            show_error(f"Could not open {file.path.name}: {explained(error, CONTROLS)}")
            return
        of_file = (layer for layer in image_layers(viewer) if open_file_of(layer) is file)
        raw = [layer for layer in of_file if is_from_file(layer)]
        image_of = {layer: origin.image for layer in raw if (origin := origin_of(layer))}
        for data, state, _ in () if image in image_of.values() else layers:
            viewer.add_image(data, **state)
        for layer in (layer for layer in image_of if replaces and image_of[layer] != image):
            viewer.layers.remove(layer)
        for result in results_of(viewer).all if replaces else ():
            origin = result.meaning.origin
            if origin and origin.path == str(file.path) and origin.image != image:
                result.layer.visible = False
        viewer.reset_view()
