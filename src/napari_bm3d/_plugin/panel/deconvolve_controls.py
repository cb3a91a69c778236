"""The controls of the Deconvolve widget."""

from typing import Any, ClassVar

from magicgui import widgets

from ..._request import PARAMETERS, Form, Recording
from ..layers import image_layers
from ..state import AxisChoices
from .controls import Controls
from .layout import form, keep_narrow, wrapped_label


def _as_typed(name: str, recordings: list[Recording]) -> str:
    """Write what the file says as the user would, with a gap for each value that it lacks."""
    if name == "voxel_size":
        first = recordings[0]
        values = ["?" if e is None else f"{e:.4g}" for e in first.voxel[-2 - first.has_depth :]]
    else:
        found = [own.get(name) for each in recordings for own in each.optics]
        factor, unit = (1000, "nm") if name in ("wavelength", "excitation") else (1, "")
        values = ["?" if e is None else f"{factor * e:.4g}{unit}" for e in found]
        values = values[:1] if len(set(values)) == 1 else values
    return "" if set(values) == {"?"} else ",".join(values)


class DeconvolveControls(Controls):
    tips: ClassVar[dict[str, str]] = Controls.tips | {
        "psf_layer": "Compute the PSF from the optics below, or take it from a layer.",
        "beads": "Find the single beads in that layer, and use their mean as the PSF.",
    }

    def _add_own(self) -> None:
        def choices(_: Any) -> list[tuple[str, Any]]:
            layers = image_layers(self._state.viewer)
            return [("From the optics", ""), *((each.name, each) for each in layers)]

        self.psf_layer = widgets.ComboBox(label="PSF", choices=choices)
        keep_narrow(self.psf_layer)
        self.beads = widgets.CheckBox(text="It is a raw image of beads", visible=False)
        self.used = wrapped_label()

    def _rows(self) -> tuple[list[Any], list[Any]]:
        longest = "Channel axis"
        main = [
            form(longest, self.layer, self.psf_layer, *self._placed("optics")),
            *(self.beads, self.together, self.used, self.estimate, self.hints),
            form(longest, *self._placed("main"), self.show),
            self.preview,
        ]
        rest = *self._placed("sample"), *self._placed("top"), self.channel_axis
        return main, [form(longest, *rest, *self._placed("advanced"))]

    def offer_layers(self) -> None:
        self.psf_layer.reset_choices()
        self._read("psf_layer")
        super().offer_layers()

    def _follow_own(self, axes: AxisChoices) -> None:
        self.beads.visible = self._state.chosen.psf_layer is not None
        for control in self._placed("optics"):
            control.visible = self._state.is_used(control.name)

    def show_stored(self, recordings: list[Recording]) -> None:
        """A field that is empty shows the file's value, which is then used."""
        for control in self._placed("optics"):
            if (parameter := PARAMETERS[control.name]).form is Form.TYPED:
                stored = _as_typed(control.name, recordings) if recordings else ""
                text = (
                    f"{stored} (as recorded)" if stored else f"unknown; such as {parameter.example}"
                )
                control.native.setPlaceholderText(text)
        kinds = {own.get("microscope") or "" for e in recordings for own in e.optics} - {""}
        text = f"{', '.join(sorted(kinds)).capitalize()} (as recorded)" if kinds else "Choose…"
        self._mirrors["microscope"].native.setItemText(0, text)

    def yield_to_stored(self, recordings: list[Recording]) -> bool:
        """Empty what was typed for another image, where this one knows better. Tell if any was."""
        known = {name for e in recordings for own in e.optics for name in own if own[name]}
        known |= {"voxel_size"} if any(any(each.voxel) for each in recordings) else set()
        typed = [each for each in self._placed("optics") if each.value and each.name in known]
        for control in typed:
            control.value = ""
        return bool(typed)
