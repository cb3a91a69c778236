"""The widget's controls and their layout. They mirror the state, and know of no pixels."""

from functools import partial
from typing import Any

from magicgui import widgets
from qtpy.QtCore import Qt
from qtpy.QtWidgets import QComboBox, QLabel, QSizePolicy
from superqt import QCollapsible

from ..._findings import Setting
from ..._request import ALONG_STACKS, PARAMETERS, Form, Parameter, Settings
from ..._threads import count_workers
from ..layers import image_layers
from ..state import SHOWN, Axes, State
from .noise_summary import Hint
from .variance_plot import VariancePlot

NO_AXIS = -1
FLIP_KEY = "N"
_NAMES = {"sigma": "noise", "axis": "along"}  # of the controls that go by another
_TIPS = {
    "layer": "The image to denoise. It is not changed.",
    "preview": "Show the result for what is on screen, as you pan, zoom and change settings.",
    "scope": "Denoise every plane of the layer, or only the one on screen.",
    "show": f"Press {FLIP_KEY} on the canvas to flip. What was removed is shown in sigmas, "
    "and should look like even noise.",
    "together": "These layers seem to be the channels of one image. Each gets its own noise model.",
    "neighbours": "Use the planes before and after each one. Better for volumes and time-lapses, "
    "and a few times slower.",
    "save": "Write the latest result with its calibration and channels, as OME-TIFF or OME-Zarr.",
    "save_model": "Save the measured noise, for other images of the same setup.",
    "load_model": "Use a saved model in place of measuring.",
    "forget_model": "Drop the loaded model.",
    "denoise": "Add the result as a new layer. You can keep working meanwhile.",
    "assess": "Test these settings on this image, and write a page that says what they do to it.",
    "cancel": "Stop, and add nothing.",
    "channel_axis": "If a slider moves through channels, choose it: each then gets its own noise.",
    "removed": "Also add a layer of what was taken out. It should look like noise only.",
    "copy": "Copy Python code that gives the same result in napari's console.",
}


def _wrapped_label() -> widgets.Label:
    label = widgets.Label()
    label.native.setWordWrap(True)
    label.native.setTextFormat(Qt.TextFormat.PlainText)
    label.native.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Minimum)
    label.native.setMinimumWidth(120)
    return label


def _row(*parts: Any) -> widgets.Container[Any]:
    row: widgets.Container[Any] = widgets.Container(
        widgets=parts, layout="horizontal", labels=False
    )
    row.margins = (0, 0, 0, 0)
    return row


def _form(longest: str, *rows: Any) -> widgets.Container[Any]:
    form: widgets.Container[Any] = widgets.Container(widgets=rows)
    form.margins = (0, 0, 0, 0)
    for label in form.native.findChildren(QLabel):
        label.setMinimumWidth(label.fontMetrics().horizontalAdvance(longest) + 6)
    return form


class Controls:
    """Besides those named here, it has a control for each of `PARAMETERS`."""

    def __init__(self, state: State, container: widgets.Container[Any]) -> None:
        self._state = state
        self._choices: dict[str, list[Any]] = {"channel_axis": [("None", NO_AXIS)], "axis": []}
        self.layer = widgets.ComboBox(
            label="Layer", choices=lambda _: [(e.name, e) for e in image_layers(state.viewer)]
        )
        self.estimate, self.status, self.plot = _wrapped_label(), _wrapped_label(), VariancePlot()
        self.preview = widgets.CheckBox(text="Preview", value=True)
        self.scope = widgets.ComboBox(
            label="Apply to", choices=[("Whole layer", "layer"), ("Current plane", "plane")]
        )
        self.show = widgets.ComboBox(label="Show", choices=[(e.capitalize(), e) for e in SHOWN])
        self.together = widgets.CheckBox(value=True, visible=False)
        self.neighbours = widgets.CheckBox(text="Use neighbouring planes", visible=False)
        self.save = widgets.PushButton(text="Save result…", visible=False)
        self.assess = widgets.PushButton(text="Report…")
        self.denoise = widgets.PushButton(text="Denoise")
        self.cancel = widgets.PushButton(text="Cancel", visible=False)
        self.hint_buttons: dict[str, widgets.PushButton] = {}
        self.save_model = widgets.PushButton(text="Save model…")
        self.load_model = widgets.PushButton(text="Load model…")
        self.forget_model = widgets.PushButton(text="Measure again", visible=False)
        self.channel_axis = widgets.ComboBox(
            label="Channel axis", choices=lambda _: self._choices["channel_axis"]
        )
        self.removed = widgets.CheckBox(text="Add a layer of what was removed")
        self.copy = widgets.PushButton(text="Copy Python call")
        #: By the name of their value in the state.
        self._mirrors = {name: self._control_for(each) for name, each in PARAMETERS.items()}
        for name, control in self._mirrors.items():
            setattr(self, _NAMES.get(name, name), control)
        for name, tip in (_TIPS | {k: each.tip for k, each in PARAMETERS.items()}).items():
            control = getattr(self, _NAMES.get(name, name))
            control.name, control.tooltip = _NAMES.get(name, name), f"<p>{tip}</p>"  # so it wraps
            if name in state.values:
                self._mirrors[name] = control
                self._read(name)
                control.changed.connect(partial(self._read, name))
        # A long layer name must not widen the dock.
        self.layer.native.setSizeAdjustPolicy(
            QComboBox.SizeAdjustPolicy.AdjustToMinimumContentsLengthWithIcon
        )
        self._lay_out(container)

    def _control_for(self, parameter: Parameter) -> Any:
        form, label = parameter.form, parameter.label
        if form is Form.SWITCH:
            return widgets.CheckBox(text=label, value=parameter.default)
        if form is Form.AMOUNT:
            low, high, step = parameter.slider
            return widgets.FloatSlider(
                label=label, value=parameter.default, min=low, max=high, step=step
            )
        if form in (Form.AMOUNTS, Form.LENGTH):
            field = widgets.LineEdit(label=label)
            field.native.setPlaceholderText("automatic" if form is Form.AMOUNTS else "off")
            return field
        if form is Form.AXIS:
            return widgets.ComboBox(choices=lambda _: self._choices["axis"], visible=False)
        choices = {
            value: text for value, text in parameter.choices.items() if value != ALONG_STACKS
        }
        if form is Form.THREADS:
            choices = {None: "All cores"} | {n + 1: str(n + 1) for n in range(count_workers(None))}
        # magicgui takes None for no choice at all.
        return widgets.ComboBox(label=label, choices=[(t, v or "") for v, t in choices.items()])

    def _read(self, name: str, *_: Any) -> None:
        value = self._mirrors[name].value
        if isinstance(value, float):
            value = round(value, 2)
        is_text = isinstance(self._mirrors[name], widgets.LineEdit)
        self._state[name] = None if value == "" and not is_text else value

    def _lay_out(self, container: widgets.Container[Any]) -> None:
        def placed(place: str) -> list[Any]:
            return [self._mirrors[name] for name, each in PARAMETERS.items() if each.place == place]

        self._hint_rows = widgets.Container[Any](labels=False)
        self._hint_rows.margins = (0, 0, 0, 0)
        self._forms = [
            _form("Conserve, \N{MICRO SIGN}m", self.layer, *placed("top")),
            _form("Conserve, \N{MICRO SIGN}m", *placed("main"), self.scope, self.show),
            _form("Colour space", *placed("noise model")),
            _row(self.save_model, self.load_model, self.forget_model),
            _form("Colour space", self.channel_axis, *placed("advanced")),
        ]
        chosen, adjusted, settled, model_files, rest = self._forms
        container.extend([chosen, self.together, self.estimate, self._hint_rows, adjusted])
        container.extend([self.neighbours, self._mirrors["axis"]])
        container.extend([self.preview, self.denoise, self.cancel, self.assess])
        container.extend([self.save, self.status])
        self.noise_model, self.advanced = QCollapsible("Noise model"), QCollapsible("Advanced")
        for part in (self.plot, settled.native, model_files.native):
            self.noise_model.addWidget(part)
        for part in (rest.native, self.removed.native, self.copy.native):
            self.advanced.addWidget(part)
        for fold in (self.noise_model, self.advanced):
            fold.layout().setContentsMargins(0, 0, 0, 0)
            container.native.layout().addWidget(fold)
        container.native.layout().addStretch()
        container.min_width = 300

    def offer_layers(self) -> None:
        self.layer.reset_choices()
        self._read("layer")

    def _offer_axes(self, axes: Axes) -> None:
        channels = [(f"{name} ({size} long)", i) for i, (name, size) in enumerate(axes.named)]
        along = [(f"Along {axes.named[i][0].split(' (')[0].lower()}", i) for i in axes.stacks[::-1]]
        for name, control, choices in (
            ("channel_axis", self.channel_axis, [("None", NO_AXIS), *channels]),
            ("axis", self._mirrors["axis"], along),
        ):
            if choices != self._choices[name]:
                self._choices[name] = choices
                with control.changed.blocked():
                    control.reset_choices()
        self._state.values["axis"] = self._mirrors["axis"].value  # not the user's change
        with self.channel_axis.changed.blocked():
            self.channel_axis.value = NO_AXIS if axes.channels is None else axes.channels

    def follow(self) -> None:
        """Show the state."""
        state, mirrors = self._state, self._mirrors
        for name in ("show", "preview", "sigma"):  # which other parts change too
            if mirrors[name].value != state[name]:
                mirrors[name].value = state[name]
        self._offer_axes(axes := state.axes())
        chosen, count = Settings(method=state.method()), len(state.channels())
        for name in PARAMETERS:
            mirrors[name].enabled = chosen.takes(name)
        unit = "\N{MICRO SIGN}m" if state.pixel_size() else "px"
        mirrors["conserve"].label = f"{PARAMETERS['conserve'].label}, {unit}"
        mirrors["axis"].visible = chosen.takes("axis")
        mirrors["method"].enabled = chosen.method == state["method"]
        self.together.text, self.together.visible = f"All {count} channels together", count > 1
        self.neighbours.visible, self.scope.enabled = bool(axes.stacks), bool(axes.named)
        self.channel_axis.enabled = axes.is_open
        self.assess.enabled = count > 0 and state["job"] is None
        self.denoise.enabled = self.copy.enabled = count > 0
        self.save.visible, self.forget_model.visible = (
            bool(state.savable()),
            bool(state["model_file"]),
        )
        self.load_model.visible = mirrors["assume"].enabled = not state["model_file"]

    def show_hints(self, hints: list[Hint]) -> None:
        self._hint_rows.clear()
        self.hint_buttons = {}
        for hint in hints:
            label = _wrapped_label()
            label.value = hint.text
            row = _row(label)
            for text, setting in hint.buttons.items():
                button = self.hint_buttons[text] = widgets.PushButton(text=text)
                button.native.clicked.connect(partial(self._apply, setting))
                row.append(button)
            row.native.layout().setStretch(0, 1)
            self._hint_rows.append(row)
        self._hint_rows.visible = bool(hints)

    def _apply(self, setting: Setting, *_checked: bool) -> None:
        if setting.value is None:
            self._mirrors[setting.name].native.setFocus()
        else:
            self._mirrors[setting.name].value = setting.value
            self.noise_model.expand()  # which shows where to undo it

    def show_running(self, *, running: bool) -> None:
        self.denoise.visible, self.cancel.visible = not running, running
        self.save.enabled = self.assess.enabled = not running
