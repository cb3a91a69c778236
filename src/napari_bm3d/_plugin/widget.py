"""The widget under Layers > Filter."""

from typing import Any

import napari
from magicgui.widgets import Container, PushButton, create_widget
from napari.qt.threading import create_worker

from .._denoise import denoise_bm3d


class DenoiseWidget(Container[Any]):
    """Denoises the chosen layer in a worker, and adds a layer that overlays it."""

    def __init__(self, napari_viewer: "napari.Viewer") -> None:
        self._viewer = napari_viewer
        self._layer: Any = create_widget(annotation="napari.layers.Image", name="layer")
        button = PushButton(text="Denoise", name="denoise")
        button.clicked.connect(self._start)
        super().__init__(widgets=[self._layer, button])

    def _start(self) -> None:
        layer = self._layer.value
        if layer is None:
            return
        data, state, _ = layer.as_layer_data_tuple()
        state.update(name=f"{layer.name} denoised", multiscale=False)
        worker = create_worker(
            denoise_bm3d, data[0] if layer.multiscale else data, None, -1 if layer.rgb else None
        )
        worker.returned.connect(lambda result: self._viewer.add_image(result, **state))
        worker.start()
