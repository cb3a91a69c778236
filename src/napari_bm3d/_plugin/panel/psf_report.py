"""Compute the chosen channel's PSF in the background, show it, and add it as a layer."""

from typing import Any

import numpy as np
from qtpy.QtCore import QObject

from ..._arrays import Matrix
from ..._assessment import psf_pictures, widths_in_words
from ..._request import beads_of, cleaned_values
from ..layers import BlurredPixels, Insight, Target, current_plane
from ..running import Task
from .deconvolve_controls import DeconvolveControls


class PsfReport(QObject):  # type: ignore[misc]
    def __init__(self, viewer: Any, controls: DeconvolveControls, parent: QObject) -> None:
        super().__init__(parent)
        self._viewer, self._controls = viewer, controls
        self._task: Task | None = None
        self._key: object = None
        self._target: Target | None = None
        self._voxel: tuple[float | None, ...] = ()
        #: The PSF as it was given, until a preview tells how it was used.
        self._psf: Matrix | None = None
        controls.add_psf.native.clicked.connect(self._add_layer)

    def stop(self) -> None:
        if self._task is not None:
            self._task.cancel()
        self._task = self._key = self._target = self._psf = None
        self._controls.show_psf((), "")
        self._controls.show_tally("")

    def follow(self, target: Target) -> None:
        layer, pixels, settings = target
        assert isinstance(pixels, BlurredPixels)
        request = pixels.request(settings)
        psf = request.psfs[pixels.channel_at(current_plane(self._viewer, layer))]
        if (key := (pixels, psf, request.voxel)) != self._key:
            self.stop()
            self._key, self._target, self._voxel = key, target, request.voxel
            self._task = Task(lambda _: (cleaned_values(psf), beads_of(psf)), self)
            self._task.returned.connect(lambda found: self._receive(*found))
            self._task.failed.connect(self._fail)
            self._task.start()

    def inspect(self, insight: Insight) -> None:
        if self._target is not None:
            self._show(insight.psf)
            self._controls.side_view.show_pictures(insight.side_view, f" at y = {insight.row}")

    def _receive(self, psf: Matrix, beads: str) -> None:
        self._controls.show_tally(beads and f"{beads}.")
        if self._psf is None:
            self._show(psf)

    def _fail(self, message: str) -> None:
        if not self._controls.preview.value:  # a preview reports it itself
            self._controls.show_tally(message)

    def _show(self, psf: Matrix) -> None:
        self._psf = psf
        if psf.size == 1:
            self._controls.show_psf((), "This channel is only denoised.")
        else:
            self._controls.show_psf(
                psf_pictures(psf, self._voxel), widths_in_words(psf, self._voxel)
            )

    def _add_layer(self, *_checked: bool) -> None:
        """Add the PSF on the image's grid, with its peak in the middle of the plane on screen."""
        if self._target is None or self._psf is None:
            return
        (layer, pixels, _), psf = self._target, self._psf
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
