"""The controls of the Deconvolve widget."""

from collections.abc import Mapping, Sequence
from typing import Any, ClassVar

from magicgui import widgets
from napari.utils.notifications import show_warning

from ..._assessment import Picture
from ..._request import (
    PARAMETERS,
    STORED,
    Form,
    Recording,
    Settings,
    as_typed,
    contradiction,
    effective_optics,
    uses_figure,
)
from ..layers import image_layers
from ..state import AxisChoices
from .controls import FLIP_KEY, Controls
from .layout import Fold, folded, form, reset_keeping_value, row, wrapped_label
from .picture_row import PictureRow


def _stored_optics(recordings: list[Recording]) -> list[Mapping[str, Any]]:
    return [optics for each in recordings for optics in effective_optics(Settings(), each)]


def _as_recorded(name: str, recordings: list[Recording]) -> str:
    """Format the file's values as the user would type them, with "?" for any that it lacks."""
    if name == "voxel_size":
        first = recordings[0]
        values = list(first.voxel[-3:] if first.has_depth else first.voxel[-2:])
    else:
        values = [optics.get(name) for optics in _stored_optics(recordings)]
        values = values[:1] if len(set(values)) == 1 else values
    items = (as_typed(name, [float(f"{value:.4g}")]) if value else "?" for value in values)
    return ",".join(items) if any(values) else ""


class DeconvolveControls(Controls):
    tips: ClassVar[dict[str, str]] = Controls.tips | {
        "psf_layer": "Compute the PSF from the optics below, or take it from a layer.",
        "beads": "Find the single beads in that layer, and use their mean as the PSF.",
        "show": f"Press {FLIP_KEY} on the canvas to flip. “Unexplained” is the image less the "
        "result blurred again, and should look like plain grain. Side by side, drag the divider.",
        "save_optics": "Save these optics, for other images of the same microscope.",
        "load_optics": "Fill in the optics from a saved file.",
        "add_psf": "Add the PSF to the viewer, to look at it or to save it.",
    }

    def _add_specific_controls(self) -> None:
        def choices(_: Any) -> list[tuple[str, Any]]:
            layers = image_layers(self._state.viewer)
            return [("From the optics", ""), *((layer.name, layer) for layer in layers)]

        self.psf_layer = widgets.ComboBox(label="PSF", choices=choices)
        self.beads = widgets.CheckBox(text="It is a raw image of beads", visible=False)
        #: Describes the PSF that is used.
        self.used = wrapped_label()
        #: Which beads were used; the iterations; and the PSF's widths.
        self.tally, self.solver, self.widths = wrapped_label(), wrapped_label(), wrapped_label()
        self.optics, self.views = Fold("Optics"), Fold("PSF and side view")
        self.save_optics = widgets.PushButton(text="Save optics…")
        self.load_optics = widgets.PushButton(text="Load optics…")
        self.add_psf = widgets.PushButton(text="Add PSF as a layer")
        self.psf_view = PictureRow("PSF, x-y", "PSF, x-z")
        self.side_view = PictureRow("Original", "Preview, x-z")
        self.show_psf((), "")
        self.show_tally("")
        self._loaded: Mapping[str, Any] = {}
        self._recordings: list[Recording] = []

    def _rows(self) -> tuple[list[Any], list[Any]]:
        longest = "Channel axis"
        # Qt holds only the native widgets, and would not keep these alive.
        self._optics_rows = (
            form(longest, *self._placed("optics")),
            row(self.save_optics, self.load_optics),
        )
        views = self.psf_view, self.widths.native, self.side_view, self.add_psf.native
        main = [
            form(longest, self.layer, self.psf_layer),
            *(self.beads, form(longest, *self._placed("beads")), self.together),
            folded(self.optics, *(each.native for each in self._optics_rows)),
            *(self.used, self.tally, self.estimate, self.hints),
            form(longest, *self._placed("main"), self.show),
            *(self.preview, self.solver, folded(self.views, *views), self.assess),
        ]
        self.views.expand(animate=False)
        advanced = *self._placed("sample"), *self._placed("top"), self.channel_axis
        return main, [form(longest, *advanced, *self._placed("advanced"))]

    def offer_layers(self) -> None:
        reset_keeping_value(self.psf_layer)
        self._read("psf_layer")
        super().offer_layers()

    def _follow_specific(self, axes: AxisChoices) -> None:
        self.beads.visible = self._state.chosen.psf_layer is not None
        self._by_name["bead_size"].visible = self._state.is_used("bead_size")
        self.solver.value = self._state.chosen.note
        self.solver.visible = bool(self.solver.value)

    def show_psf(self, pictures: Sequence[Picture], widths: str) -> None:
        self.psf_view.show_pictures(pictures)
        self.widths.value, self.add_psf.enabled = widths, bool(pictures)
        if not pictures:
            self.side_view.show_pictures(())

    def show_tally(self, text: str) -> None:
        self.tally.value, self.tally.visible = text, bool(text)

    def _fill_in(self, entries: Mapping[str, Any]) -> None:
        for name, value in entries.items():
            self._by_name[name].value = value or (
                False if PARAMETERS[name].form is Form.SWITCH else ""
            )

    def load(self, entries: Mapping[str, Any]) -> None:
        """Replace what is typed of the optics, for this image and for later ones."""
        self._loaded = entries
        self._fill_in(dict.fromkeys(STORED))
        self.prefer_stored(self._recordings)
        self.optics.expand(animate=False)

    def show_stored(self, recordings: list[Recording]) -> None:
        """Show the file's values as placeholders, since an empty field means that they are used.

        Hide the fields that this kind of microscope does not have.
        """
        self._recordings, typed = recordings, self._state.entries["microscope"]
        every = {optics["microscope"] for optics in _stored_optics(recordings)}
        kinds = every - {None}
        in_use = [typed] if typed else kinds or ["widefield"]
        for control in self._placed("optics"):
            is_needed = control.value or any(uses_figure(kind, control.name) for kind in in_use)
            control.visible = bool(is_needed) and self._state.is_used(control.name)
            if (parameter := PARAMETERS[control.name]).form is Form.TYPED:
                stored = _as_recorded(control.name, recordings) if recordings else ""
                is_disk = control.name == "pinhole" and "spinning disk" in in_use
                example = "50um/60x" if is_disk else parameter.example
                text = f"{stored} (as recorded)" if stored else f"unknown; such as {example}"
                control.native.setPlaceholderText(text)
        text = f"{', '.join(sorted(kinds)).capitalize()} (as recorded)"
        text = text if kinds and kinds == every else "Choose…"
        self._by_name["microscope"].native.setItemText(0, text)

    def prefer_stored(self, recordings: list[Recording]) -> bool:
        """Clear the optics that were typed for another image, where this one records its own.

        Fill in the loaded optics where it does not. Return whether any field has changed.
        """
        channels, before = _stored_optics(recordings), dict(self._state.entries)
        stored = {name for optics in channels for name in optics if optics[name]}
        # A pinhole or a sheet would turn the recorded kind of microscope into another.
        kinds = [optics["microscope"] for optics in channels]
        stored |= {name for name in STORED if not any(uses_figure(kind, name) for kind in kinds)}
        stored |= {"voxel_size"} if any(any(record.voxel) for record in recordings) else set()
        self._fill_in(dict.fromkeys(stored & {*STORED}))
        if other := next(filter(None, (contradiction(self._loaded, c) for c in channels)), None):
            self._fill_in(
                {name: None for name in self._loaded if before[name] == self._loaded[name]}
            )
            show_warning(f"The loaded optics are not used, as this file says {other}.")
        elif self._loaded:
            whole = {name for name in stored if all(optics.get(name, True) for optics in channels)}
            self._fill_in(
                {name: value for name, value in self._loaded.items() if name not in whole}
            )
        return before != self._state.entries
