"""The controls of the Deconvolve widget."""

from collections.abc import Mapping
from typing import Any, ClassVar

from magicgui import widgets

from ..._request import PARAMETERS, Form, Recording
from ..layers import image_layers
from ..state import AxisChoices
from .controls import Controls
from .layout import form, keep_narrow, wrapped_label


def _channel_optics(recordings: list[Recording]) -> list[Mapping[str, Any]]:
    return [optics for recording in recordings for optics in recording.optics]


def _as_typed(name: str, recordings: list[Recording]) -> str:
    """Format the file's values as the user would type them, with "?" for any that it lacks."""
    if name == "voxel_size":
        first = recordings[0]
        sizes = first.voxel[-3:] if first.has_depth else first.voxel[-2:]
        values = ["?" if size is None else f"{size:.4g}" for size in sizes]
    else:
        stored = [optics.get(name) for optics in _channel_optics(recordings)]
        factor, unit = (1000, "nm") if name in ("wavelength", "excitation") else (1, "")
        values = ["?" if value is None else f"{factor * value:.4g}{unit}" for value in stored]
        values = values[:1] if len(set(values)) == 1 else values
    return "" if set(values) == {"?"} else ",".join(values)


class DeconvolveControls(Controls):
    tips: ClassVar[dict[str, str]] = Controls.tips | {
        "psf_layer": "Compute the PSF from the optics below, or take it from a layer.",
        "beads": "Find the single beads in that layer, and use their mean as the PSF.",
    }

    def _add_specific_controls(self) -> None:
        def choices(_: Any) -> list[tuple[str, Any]]:
            layers = image_layers(self._state.viewer)
            return [("From the optics", ""), *((layer.name, layer) for layer in layers)]

        self.psf_layer = widgets.ComboBox(label="PSF", choices=choices)
        keep_narrow(self.psf_layer)
        self.beads = widgets.CheckBox(text="It is a raw image of beads", visible=False)
        #: Describes the PSF that is used.
        self.used = wrapped_label()

    def _rows(self) -> tuple[list[Any], list[Any]]:
        longest = "Channel axis"
        main = [
            form(longest, self.layer, self.psf_layer, *self._placed("optics")),
            *(self.beads, self.together, self.used, self.estimate, self.hints),
            form(longest, *self._placed("main"), self.show),
            self.preview,
        ]
        advanced = *self._placed("sample"), *self._placed("top"), self.channel_axis
        return main, [form(longest, *advanced, *self._placed("advanced"))]

    def offer_layers(self) -> None:
        self.psf_layer.reset_choices()
        self._read("psf_layer")
        super().offer_layers()

    def _follow_specific(self, axes: AxisChoices) -> None:
        self.beads.visible = self._state.chosen.psf_layer is not None
        for control in self._placed("optics"):
            control.visible = self._state.is_used(control.name)

    def show_stored(self, recordings: list[Recording]) -> None:
        """Show the file's values as placeholders, since an empty field means that they are used."""
        for control in self._placed("optics"):
            if (parameter := PARAMETERS[control.name]).form is Form.TYPED:
                stored = _as_typed(control.name, recordings) if recordings else ""
                text = (
                    f"{stored} (as recorded)" if stored else f"unknown; such as {parameter.example}"
                )
                control.native.setPlaceholderText(text)
        kinds = {optics.get("microscope") or "" for optics in _channel_optics(recordings)} - {""}
        text = f"{', '.join(sorted(kinds)).capitalize()} (as recorded)" if kinds else "Choose…"
        self._by_name["microscope"].native.setItemText(0, text)

    def prefer_stored(self, recordings: list[Recording]) -> bool:
        """Clear the optics that were typed for another image, where this one records its own.

        Return whether any field was cleared.
        """
        stored = {name for optics in _channel_optics(recordings) for name in optics if optics[name]}
        stored |= {"voxel_size"} if any(any(record.voxel) for record in recordings) else set()
        typed = [field for field in self._placed("optics") if field.value and field.name in stored]
        for control in typed:
            control.value = ""
        return bool(typed)
