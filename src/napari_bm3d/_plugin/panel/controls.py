"""The controls that both widgets share, with the compile notice and the section for folders.

The controls mirror the widget's `State`, and never touch pixels.
"""

from abc import ABC, abstractmethod
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any, ClassVar

from magicgui import widgets
from magicgui.types import FileDialogMode
from qtpy.QtCore import Qt, QTimer
from qtpy.QtWidgets import QLabel, QPlainTextEdit, QProgressBar, QVBoxLayout, QWidget
from superqt import QCollapsible

from ..._findings import Setting
from ..._request import ALONG_STACKS, PARAMETERS, WITH_PSF, Form, Parameter, Verb
from ..._threads import count_workers
from ..layers import image_layers
from ..running import compiler
from ..state import SPLIT, AxisChoices, State
from .hint_rows import HintRows
from .layout import Fold, form, keep_narrow, reset_keeping_value, row, scrolling, wrapped_label
from .variance_plot import VariancePlot

NO_AXIS = -1
FLIP_KEY = "N"
# The attribute of `Controls` for each parameter whose control goes by another name.
_ATTRIBUTES = {"sigma": "noise", "axis": "along"}
_LINGER_MS = 700  # the compile notice lingers this long, so as not to flicker between kernels
_TALLEST_LOG = 480  # pixels


class CompileNotice(QWidget):  # type: ignore[misc]
    def __init__(self) -> None:
        super().__init__()
        self.label, bar, layout = QLabel(), QProgressBar(), QVBoxLayout(self)
        self.label.setWordWrap(True)
        bar.setRange(0, 0)  # shows activity, without a percentage
        layout.setContentsMargins(0, 0, 0, 0)
        layout.addWidget(self.label)
        layout.addWidget(bar)
        self._timer = QTimer(self)
        self._timer.setSingleShot(True)
        self._timer.timeout.connect(self.hide)
        compiler().changed.connect(self._follow)
        self.hide()

    def _follow(self, begun: int, is_compiling: bool) -> None:
        self.label.setText(
            f"Preparing this method for your computer: step {begun}. That can take half a minute, "
            "and is needed only once."
        )
        self.show()
        if is_compiling:
            self._timer.stop()
        else:
            self._timer.start(_LINGER_MS)


class FolderControls(Fold):
    def __init__(self, verb: Verb) -> None:
        super().__init__("A whole folder")
        self._verb, self._suggested = verb, ""
        about = wrapped_label()
        about.value = (
            f"{verb.do.capitalize()} every image in a folder and its subfolders, with the settings "
            "above. Files that have a result are left out."
        )
        self.source = widgets.FileEdit(mode=FileDialogMode.EXISTING_DIRECTORY, label="Images")
        self.target = widgets.FileEdit(mode=FileDialogMode.EXISTING_DIRECTORY, label="Results")
        for field in (self.source, self.target):
            field.line_edit.value, field.choose_btn.text = "", "Choose…"
        self.start = widgets.PushButton(text=f"{verb.do.capitalize()} folder")
        self.log = QPlainTextEdit()
        self.log.setReadOnly(True)
        self.log.hide()
        self._widgets = about, form("Results", self.source, self.target), self.start
        for widget in (*(control.native for control in self._widgets), self.log):
            self.addWidget(widget)
        self.source.line_edit.changed.connect(self._suggest_target)

    def _suggest_target(self, text: str) -> None:
        if self.target.line_edit.value == self._suggested:
            source = Path(text.strip()).expanduser()
            self._suggested = f"{source} {self._verb.done}" if source.name else ""
            self.target.line_edit.value = self._suggested

    def folders(self) -> list[Path]:
        texts = [str(field.line_edit.value).strip() for field in (self.source, self.target)]
        if not all(texts):
            raise ValueError("Choose the folder with the images, and one for the results.")
        return [Path(text).expanduser() for text in texts]

    def tell(self, line: str) -> None:
        with suppress(RuntimeError):  # a job outlives its widget
            self.log.show()
            self.log.appendPlainText(line)
            # Grow with the notes. The panel scrolls, and a small box inside it would hide them.
            metrics, width = self.log.fontMetrics(), max(self.log.width() - 30, 100)
            text = metrics.boundingRect(
                0, 0, width, 0, Qt.TextFlag.TextWordWrap, self.log.toPlainText()
            )
            self.log.setFixedHeight(min(text.height() + 2 * metrics.height(), _TALLEST_LOG))


class Controls(ABC):
    """Has an attribute for each control in `tips`, and for each of the state's parameters."""

    tips: ClassVar[dict[str, str]] = {
        "layer": "The image to work on. It is not changed.",
        "open": "Open a microscope's file with its channels, colours and scale.",
        "preview": "Show the result for what is on screen, as you pan, zoom and change settings.",
        "show": f"Press {FLIP_KEY} on the canvas to flip. Side by side, drag the divider.",
        "together": "These layers seem to be the channels of one image. Each gets its own noise "
        "model.",
        "save": "Write the latest result with its calibration and channels, as OME-TIFF or "
        "OME-Zarr.",
        "save_model": "Save the measured noise, for other images of the same setup.",
        "load_model": "Use a saved model in place of measuring.",
        "load_camera": "Use the maps of your camera's pixels, from a camera file.",
        "forget_camera": "Go on without the loaded camera.",
        "forget_model": "Drop the loaded model or camera.",
        "assess": "Test these settings on this image, and write a page that says what they do to "
        "it.",
        "run": "Add the result as a new layer. You can keep working meanwhile.",
        "cancel": "Stop, and add nothing.",
        "channel_axis": "If a slider moves through channels, choose it: each then gets its own "
        "noise.",
        "copy": "Copy Python code that gives the same result in napari's console.",
    }

    def __init__(self, state: State, container: widgets.Container[Any]) -> None:
        self._state = state
        # The entries of the combo boxes that depend on the chosen layer.
        self._choices: dict[str, list[Any]] = {"channel_axis": [("None", NO_AXIS)], "axis": []}
        self.layer = widgets.ComboBox(
            label="Layer",
            choices=lambda _: [(layer.name, layer) for layer in image_layers(state.viewer)],
        )
        self.estimate, self.status, self.plot = wrapped_label(), wrapped_label(), VariancePlot()
        self.preview = widgets.CheckBox(text="Preview", value=True)
        views = zip(
            (state.verb.done, "original", state.residual, SPLIT), (*state.views, SPLIT), strict=True
        )
        self.show = widgets.ComboBox(label="Show", choices=[(t.capitalize(), v) for t, v in views])
        self.together = widgets.CheckBox(value=True, visible=False)
        self.save = widgets.PushButton(text="Save result…", visible=False)
        self.run = widgets.PushButton(text=state.verb.do.capitalize())
        self.cancel = widgets.PushButton(text="Cancel", visible=False)
        self.open = widgets.PushButton(text="Open file…")
        self.hints, self.folder = HintRows(self._apply), FolderControls(state.verb)
        self.compiling = CompileNotice()
        self.save_model = widgets.PushButton(text="Save model…")
        self.load_model = widgets.PushButton(text="Load model…")
        self.load_camera = widgets.PushButton(text="Load camera…")
        self.forget_camera = widgets.PushButton(text="Remove camera", visible=False)
        self.forget_model = widgets.PushButton(text="Measure again", visible=False)
        self.channel_axis = widgets.ComboBox(
            label="Channel axis", choices=lambda _: self._choices["channel_axis"]
        )
        self.copy = widgets.PushButton(text="Copy Python call")
        self.assess = widgets.PushButton(text="Report…")
        self._add_specific_controls()
        #: The controls, by the name of their value in the state.
        self._by_name = {name: self._control_for(PARAMETERS[name]) for name in state.parameters}
        for name, control in self._by_name.items():
            setattr(self, _ATTRIBUTES.get(name, name), control)
        for name, tip in (self.tips | {k: PARAMETERS[k].tip for k in state.parameters}).items():
            control = getattr(self, attribute := _ATTRIBUTES.get(name, name))
            control.name, control.tooltip = attribute, f"<p>{tip}</p>"  # Qt wraps only rich text
            if name in PARAMETERS or hasattr(state.chosen, name):
                self._by_name[name] = control
                self._read(name)
                control.changed.connect(partial(self._read, name))
        self._lay_out(container)

    @abstractmethod
    def _add_specific_controls(self) -> None:
        """Make the controls that only this widget has, and that `tips` names."""

    @abstractmethod
    def _rows(self) -> tuple[list[Any], list[Any]]:
        """Return the rows that are always in view, and those under Advanced."""

    @abstractmethod
    def _follow_specific(self, axes: AxisChoices) -> None: ...

    def _control_for(self, parameter: Parameter) -> Any:
        kind, label = parameter.form, parameter.label
        if kind is Form.SWITCH:
            return widgets.CheckBox(text=label, value=parameter.default)
        if kind is Form.AMOUNT:
            low, high, step = parameter.slider
            return widgets.FloatSlider(
                label=label, value=parameter.default, min=low, max=high, step=step
            )
        if kind in (Form.AMOUNTS, Form.LENGTH, Form.TYPED):
            field = widgets.LineEdit(label=label)
            placeholders = {Form.AMOUNTS: "automatic", Form.LENGTH: "off"}
            field.native.setPlaceholderText(placeholders.get(kind, f"such as {parameter.example}"))
            return field
        if kind is Form.AXIS:
            return widgets.ComboBox(choices=lambda _: self._choices["axis"], visible=False)
        choices = {v: t for v, t in parameter.choices.items() if v not in (ALONG_STACKS, WITH_PSF)}
        if kind is Form.THREADS:
            choices = {None: "All cores"} | {n + 1: str(n + 1) for n in range(count_workers(None))}
        # "" stands in for None, which magicgui takes to mean that nothing is chosen.
        return widgets.ComboBox(label=label, choices=[(t, v or "") for v, t in choices.items()])

    def _read(self, name: str, *_: Any) -> None:
        """Copy a control's value to the state."""
        value = self._by_name[name].value
        if isinstance(value, float):
            value = round(value, 2)
        is_text = isinstance(self._by_name[name], widgets.LineEdit)
        value = None if value == "" and not is_text else value
        if name in PARAMETERS:
            self._state.enter(name, value)
        else:
            setattr(self._state.chosen, name, value)

    def _placed(self, place: str) -> list[Any]:
        """Return the controls of the parameters that belong in this part of the panel."""
        names = (name for name in self._state.parameters if PARAMETERS[name].place == place)
        return [self._by_name[name] for name in names]

    def _lay_out(self, container: widgets.Container[Any]) -> None:
        main, advanced = self._rows()
        noise_form = form("Colour space", *self._placed("noise model"))
        model_files = row(self.save_model, self.load_model, self.forget_model)
        camera_files = row(self.load_camera, self.forget_camera)
        camera = [camera_files, form("Read noise, electrons", *self._placed("camera"))]
        # Qt holds only the native widgets, and would not keep these alive.
        self._collapsed_rows = [*advanced, noise_form, model_files, *camera]
        body = self._body = widgets.Container[Any](widgets=[self.open, *main], labels=False)
        body.margins = (0, 0, 4, 0)
        container.extend([self.run, self.cancel, self.save, self.status])
        container.native.layout().insertWidget(0, scrolling(body.native), 1)
        container.native.layout().addWidget(self.compiling)
        self.noise_model, self.advanced = QCollapsible("Noise model"), QCollapsible("Advanced")
        for control in (self.plot, noise_form.native, model_files.native):
            self.noise_model.addWidget(control)
        self.camera = QCollapsible("Camera")
        for control in camera:
            self.camera.addWidget(control.native)
        for control in (*advanced, self.copy):
            self.advanced.addWidget(control.native)
        for section in (self.noise_model, self.camera, self.advanced, self.folder):
            section.layout().setContentsMargins(0, 0, 0, 0)
            body.native.layout().addWidget(section)
        body.native.layout().addStretch()
        keep_narrow(body.native)
        container.min_width = 320

    def offer_layers(self) -> None:
        reset_keeping_value(self.layer)
        self._read("layer")

    def _offer(self, name: str, control: Any, choices: list[Any]) -> None:
        """Replace a combo box's entries without signalling a change."""
        if choices != self._choices[name]:
            self._choices[name] = choices
            with control.changed.blocked():
                control.reset_choices()

    def follow(self) -> None:
        """Update the controls from the state."""
        state, controls = self._state, self._by_name
        # These three can change in the state without the user touching their controls.
        if self.show.value != state.chosen.show:
            self.show.value = state.chosen.show
        if self.preview.value != state.chosen.preview:
            self.preview.value = state.chosen.preview
        if controls["sigma"].value != state.entries["sigma"]:
            controls["sigma"].value = state.entries["sigma"]
        axes, count = state.axes(), len(state.channels())
        channels = [
            (f"{name[0].upper()}{name[1:]}, {size} long", i)
            for i, (name, size) in enumerate(axes.named)
        ]
        self._offer("channel_axis", self.channel_axis, [("None", NO_AXIS), *channels])
        with self.channel_axis.changed.blocked():
            self.channel_axis.value = NO_AXIS if axes.channel_axis is None else axes.channel_axis
        for name in state.parameters:
            controls[name].enabled = state.is_used(name)
        self._follow_specific(axes)
        self.together.text, self.together.visible = f"All {count} channels together", count > 1
        self.channel_axis.enabled = axes.is_editable
        self.run.enabled = self.copy.enabled = count > 0
        self.assess.enabled = count > 0 and state.chosen.job is None
        self.save.visible, self.forget_model.visible = (
            bool(state.savable()),
            bool(state.model_file),
        )
        self.forget_camera.visible = state.is_used("origin")
        self.load_model.visible = controls["assume"].enabled = not state.model_file

    def _apply(self, setting: Setting, *_checked: bool) -> None:
        """Make the setting of a hint's button. If it has no value, focus its field for typing."""
        if setting.value is None:
            if self.advanced.isAncestorOf(field := self._by_name[setting.name].native):
                self.advanced.expand()
            field.setFocus()
        else:
            self._by_name[setting.name].value = setting.value
            if setting.name != "assume":  # "assume" gets a hint with an Undo button
                self.noise_model.expand()  # to show where to undo it

    def show_running(self, *, running: bool) -> None:
        self.run.visible, self.cancel.visible = not running, running
        self.save.enabled = self.assess.enabled = self.folder.start.enabled = not running
