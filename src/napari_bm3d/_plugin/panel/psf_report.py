"""Compute the chosen channel's PSF in the background, show it, and add it as a layer."""

from typing import Any, NamedTuple

import numpy as np
from qtpy.QtCore import QObject

from ..._arrays import Matrix
from ..._assessment import Picture, psf_pictures, widths_in_words
from ..._request import beads_of, cleaned_values
from ..layers import BlurredPixels, Target, current_plane
from ..running import Task
from .deconvolve_controls import DeconvolveControls


class _ShownPsf(NamedTuple):
    values: Matrix
    pictures: list[Picture]
    widths: str
    beads: str


class PsfReport(QObject):  # type: ignore[misc]
    def __init__(self, viewer: Any, controls: DeconvolveControls, parent: QObject) -> None:
        super().__init__(parent)
        self._viewer, self._controls = viewer, controls
        self._task: Task | None = None
        self._key: object = None
        self._shown: tuple[Target, Matrix] | None = None
        controls.add_psf.native.clicked.connect(self._add_layer)

    def stop(self) -> None:
        if self._task is not None:
            self._task.cancel()
        self._task = self._key = self._shown = None
        self._controls.show_psf((), "", "")

    def follow(self, target: Target) -> None:
        layer, pixels, settings = target
        assert isinstance(pixels, BlurredPixels)
        request = pixels.request(settings)
        psf = request.psfs[pixels.channel_at(current_plane(self._viewer, layer))]
        if (key := (pixels, psf, request.voxel)) == self._key:
            return

        def compute(_report: object) -> _ShownPsf:
            values, voxel = cleaned_values(psf), request.voxel
            texts = widths_in_words(values, voxel), beads_of(psf)
            return _ShownPsf(values, psf_pictures(values, voxel), *texts)

        self.stop()
        self._key, self._task = key, Task(compute, self)
        self._task.returned.connect(lambda shown: self._show(target, shown))
        self._task.failed.connect(lambda message: self._controls.show_psf((), "", message))
        self._task.start()

    def _show(self, target: Target, shown: _ShownPsf) -> None:
        if shown.values.size > 1:
            self._shown = target, shown.values
            self._controls.show_psf(shown.pictures, shown.widths, shown.beads and f"{shown.beads}.")

    def _add_layer(self, *_checked: bool) -> None:
        """Add the PSF on the image's grid, with its peak in the middle of the plane on screen."""
        if self._shown is None:
            return
        (layer, pixels, _), psf = self._shown
        axes, plane = (
            list(pixels.order[: layer.ndim][-psf.ndim :]),
            current_plane(self._viewer, layer),
        )
        bounds = plane.bounds if plane else [(0, side) for side in layer.data.shape[: layer.ndim]]
        middle, scale = (
            np.array(layer.data_to_world(np.sum(bounds, axis=1) // 2)),
            layer.scale[axes],
        )
        self._viewer.add_image(
            psf,
            name=f"PSF of {layer.name}",
            scale=scale,
            translate=middle[axes] - scale * (np.array(psf.shape) // 2),
            units=[layer.units[axis] for axis in axes],
            axis_labels=[layer.axis_labels[axis] for axis in axes],
            colormap="magma",
            contrast_limits=(0, psf.max()),
            gamma=0.5,
            rgb=False,
        )
