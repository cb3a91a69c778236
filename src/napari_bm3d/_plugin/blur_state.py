"""What the user has chosen in the Deconvolve widget. It imports no Qt."""

from dataclasses import replace
from typing import Any

from .._findings import Refusal
from .._request import (
    DECONVOLVE,
    OPTICS,
    PARAMETERS,
    WITH_PSF,
    PsfImage,
    Settings,
    as_typed,
    effective_optics,
    uses_figure,
)
from .layers import BlurredPixels, Target, channels_of, checksum, psf_images_of
from .state import State
from .vocabulary import CONTROLS


class BlurState(State):
    verb, residual, pixel_kind = DECONVOLVE, "unexplained", BlurredPixels

    def __init__(self, viewer: Any) -> None:
        super().__init__(viewer)
        # What the PSF images were made from, and the images.
        self._psf_images: tuple[object, tuple[PsfImage, ...]] = None, ()

    def method(self) -> str:
        return WITH_PSF

    def _psf_layers(self) -> list[Any]:
        """Return the chosen PSF layer, if there is one.

        If it is a channel of another image, with one channel for each layer to be deconvolved,
        return all those channels.
        """
        chosen = self.chosen.psf_layer
        if chosen is None or chosen not in self.viewer.layers:
            return []
        channels = channels_of(self.viewer, chosen)
        is_paired = self.chosen.layer not in channels and len(channels) == len(self.layers())
        return channels if is_paired else [chosen]

    def channels(self) -> list[Any]:
        """Return the image's channels, without a PSF layer that only looks like one of them."""
        return [
            layer
            for layer in super().channels()
            if layer is self.chosen.layer or layer is not self.chosen.psf_layer
        ]

    def _cached_psf_images(self) -> tuple[PsfImage, ...]:
        """Return the PSF images, cached until their layers change: measuring beads is slow."""
        layers, is_beads = self._psf_layers(), self.chosen.beads
        contents = [
            (id(layer.data), layer.name, checksum(layer), BlurredPixels.depends_on(layer))
            for layer in layers
        ]
        if self._psf_images[0] != (key := (layers, contents, is_beads)):
            per_layer = (psf_images_of(self.viewer, layer, is_beads=is_beads) for layer in layers)
            self._psf_images = key, tuple(image for images in per_layer for image in images)
        return self._psf_images[1]

    def is_used(self, name: str) -> bool:
        if name == "bead_size":
            return self.chosen.beads and bool(self._psf_layers())
        return super().is_used(name) and not (name in OPTICS and self._psf_layers())

    def _settings(self) -> Settings:
        return replace(super()._settings(), psf_images=self._cached_psf_images())

    def microscope(self) -> dict[str, Any]:
        """Return the entries of the optics, with the file's values in place of empty ones."""
        optics = [
            channel
            for _, pixels, settings in self.targets()
            if (recording := pixels.request(settings).recording)
            for channel in effective_optics(settings, recording)
        ]
        stored = {
            name: as_typed(name, [channel.get(name) for channel in optics]) for name in OPTICS
        }
        kinds = [channel["microscope"] for channel in optics if channel["microscope"]]
        stored["microscope"] = next((k for k in kinds if k in PARAMETERS["microscope"].choices), "")
        used = (name for name in OPTICS if uses_figure(stored["microscope"], name))
        return {name: self.entries[name] or stored[name] for name in used} | {
            "voxel_size": self.entries["voxel_size"]
        }

    def psfs_in_words(self, targets: list[Target]) -> list[str]:
        """Describe each target's PSF, or raise a `ValueError` that says what is missing for it."""
        lines = []
        for layer, pixels, settings in targets:
            name = f"{layer.name}: " if len(targets) > 1 else ""
            try:
                lines += [
                    f"{name}{line[0].upper()}{line[1:]}."
                    for line in pixels.request(settings).describe_psfs()
                ]
            except Refusal as error:
                raise ValueError(name + error.finding.worded(CONTROLS)) from None
        return lines
