"""What the user has chosen in the Deconvolve widget. It imports no Qt."""

from dataclasses import replace
from typing import Any

from .._findings import Refusal
from .._request import DECONVOLVE, OPTICS, WITH_PSF, PsfImage, Settings
from .layers import BlurredPixels, Target, channels_of, checksum, psf_images_of
from .state import State
from .vocabulary import CONTROLS


class BlurState(State):
    verb, views, pixel_kind = DECONVOLVE, ("denoised", "original"), BlurredPixels

    def __init__(self, viewer: Any) -> None:
        super().__init__(viewer)
        self._psf_images: tuple[object, tuple[PsfImage, ...]] = None, ()

    def method(self) -> str:
        return WITH_PSF

    def _psf_layers(self) -> list[Any]:
        """Return the chosen one or, if they are as many as the image's, all its channels."""
        chosen = self.chosen.psf_layer
        if chosen is None or chosen not in self.viewer.layers:
            return []
        fellows = channels_of(self.viewer, chosen)
        is_paired = self.chosen.layer not in fellows and len(fellows) == len(self.layers())
        return fellows if is_paired else [chosen]

    def channels(self) -> list[Any]:
        return [
            e
            for e in super().channels()
            if e is self.chosen.layer or e is not self.chosen.psf_layer
        ]

    def _images(self) -> tuple[PsfImage, ...]:
        """They stay the same objects, and keep what was measured, until their layers change."""
        layers, is_beads = self._psf_layers(), self.chosen.beads
        looks = [(id(e.data), e.name, checksum(e), BlurredPixels.depends_on(e)) for e in layers]
        if self._psf_images[0] != (key := (layers, looks, is_beads)):
            found = (psf_images_of(self.viewer, each, is_beads=is_beads) for each in layers)
            self._psf_images = key, tuple(image for images in found for image in images)
        return self._psf_images[1]

    def is_used(self, name: str) -> bool:
        return super().is_used(name) and not (name in OPTICS and self._psf_layers())

    def _settings(self) -> Settings:
        return replace(super()._settings(), psf_images=self._images())

    def psfs_in_words(self, targets: list[Target]) -> list[str]:
        """Raise what is missing."""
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
