"""The controls of the Denoise widget."""

from typing import Any, ClassVar

from magicgui import widgets

from ..._request import PARAMETERS, Settings
from ..state import AxisChoices
from .controls import FLIP_KEY, Controls
from .layout import form, wrapped_label


class DenoiseControls(Controls):
    tips: ClassVar[dict[str, str]] = Controls.tips | {
        "scope": "Denoise every plane of the layer, or only the one on screen.",
        "show": f"Press {FLIP_KEY} on the canvas to flip. What was removed is evened for the "
        "light, and should look like plain grain. Side by side, drag the divider.",
        "neighbours": "Use the planes before and after each one. Better for volumes and "
        "time-lapses, and a few times slower.",
        "removed": "Also add a layer of what was taken out. It is in the image's units, so "
        "photon noise is stronger in it where the sample is bright.",
    }

    def _add_specific_controls(self) -> None:
        self._axis_text, self._unit = "", ""
        self.scope = widgets.ComboBox(
            label="Apply to", choices=[("Whole layer", "layer"), ("Current plane", "plane")]
        )
        self.neighbours = widgets.CheckBox(text="Use neighbouring planes", visible=False)
        self.neighbours_note = wrapped_label()
        self.removed = widgets.CheckBox(text="Add a layer of what was removed")

    def _rows(self) -> tuple[list[Any], list[Any]]:
        longest = "Conserve, \N{MICRO SIGN}m"
        main = [
            form(longest, self.layer, *self._placed("top")),
            *(self.together, self.estimate, self.hints),
            form(longest, *self._placed("main"), self.scope, self.show),
            *(self.neighbours, self._by_name["axis"], self.neighbours_note),
            *(self.preview, self.assess),
        ]
        return main, [
            form("Colour space", self.channel_axis, *self._placed("advanced")),
            self.removed,
        ]

    def _read(self, name: str, *signal_args: Any) -> None:
        if name == "axis":
            self._axis_text = self._by_name[name].native.currentText()
        super()._read(name, *signal_args)

    def _follow_specific(self, axes: AxisChoices) -> None:
        state, controls = self._state, self._by_name
        along: list[Any] = [(f"Along {axes.named[i][0]}", i) for i in axes.stacks[::-1]]
        if len(axes.stacks) > 1:
            along.append(("Along the axis that helps most", tuple(axes.stacks)))
        self._offer("axis", controls["axis"], along)
        # Restore the user's axis by its name, as its number differs between layers.
        with controls["axis"].changed.blocked():
            controls["axis"].native.setCurrentText(self._axis_text)
        state.entries["axis"] = controls["axis"].value  # not a user's edit, so no signal
        if state.layers():
            self._show_unit("\N{MICRO SIGN}m" if state.pixel_size() else "px")
        controls["axis"].visible = Settings(method=state.method()).takes("axis")
        self.neighbours_note.value = state.chosen.note
        self.neighbours_note.visible = bool(state.chosen.note) and state.chosen.neighbours
        controls["method"].enabled = state.method() == state.entries["method"]
        self.neighbours.visible, self.scope.enabled = bool(axes.stacks), bool(axes.named)

    def _show_unit(self, unit: str) -> None:
        """Put the unit in the Conserve field's label. A number already typed keeps its old unit."""
        field, before, self._unit = self._by_name["conserve"], self._unit, unit
        field.label = f"{PARAMETERS['conserve'].label}, {unit}"
        if before and unit != before and not field.value.strip()[-1:].isalpha() and field.value:
            field.value = field.value.strip() + before
