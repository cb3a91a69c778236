"""The widget's controls and their layout. Nothing here knows of a layer's pixels."""

from collections.abc import Callable
from functools import partial
from typing import Any

from magicgui import widgets
from qtpy.QtCore import Qt
from qtpy.QtWidgets import QComboBox, QLabel, QSizePolicy
from superqt import QCollapsible

from .. import NoiseModel
from .._request import METHODS, PROFILES, count_workers
from .layer_source import LayerSettings
from .noise_field import parse_sigma
from .noise_summary import Hint
from .variance_plot import VariancePlot

_COLOR_SPACES = {
    "Automatic": "auto",
    "Opponent": "opponent",
    "YCbCr": "ycbcr",
    "YUV": "yuv",
    "Independent": "independent",
}
_SHOWN = {"Denoised": "denoised", "Original": "original", "Removed": "removed"}
_ASSUMED = {"Automatic": "auto", "Noise": "correlated", "Texture": "white"}
_STRIPES = {"Leave": "", "Remove rows": "rows", "Remove columns": "columns", "Remove both": "both"}
NO_AXIS = -1
FLIP_KEY = "N"
_TIPS = {
    "layer": "The image to denoise. It is not changed.",
    "method": "BM3D suits most images. The ensemble is a little better and about 20 times slower.",
    "noise": "Leave empty to measure the noise. Or type its standard deviation in the layer's "
    "own units, such as 25 or 3e-4.",
    "strength": "Above 1 smooths more; below 1 keeps more grain and faint detail.",
    "preview": "Show the result for what is on screen, as you pan, zoom and change settings.",
    "scope": "Denoise every plane of the layer, or only the one on screen.",
    "show": f"Press {FLIP_KEY} on the canvas to flip. What was removed should look like noise.",
    "together": "These layers seem to be the channels of one image. Each gets its own noise model.",
    "neighbours": "Use the planes before and after each one. Better for volumes and time-lapses, "
    "and a few times slower.",
    "along": "The axis along which planes resemble each other.",
    "save": "Write the latest result with its calibration and channels, as OME-TIFF or OME-Zarr.",
    "assume": "One image cannot always tell whether its fine grain is noise or part of the sample.",
    "hot_pixels": "Replace single pixels that are far too bright or dark. A star is one, too.",
    "stripes": "Remove the offsets of the camera's rows or columns.",
    "save_model": "Save the measured noise, for other images of the same setup.",
    "load_model": "Use a saved model in place of measuring.",
    "forget_model": "Drop the loaded model.",
    "denoise": "Add the result as a new layer. You can keep working meanwhile.",
    "cancel": "Stop, and add nothing.",
    "profile": "BM3D's settings: 'normal' is best, 'fast' is quicker, and the rest follow papers.",
    "color_space": "Automatic denoises the colours of an RGB image together, and any other "
    "channels each on its own.",
    "channel_axis": "If a slider moves through channels, choose it: each then gets its own noise.",
    "workers": "How many processor cores to use.",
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
    def __init__(self, layer_choices: Callable[[Any], list[tuple[str, Any]]]) -> None:
        self.layer = widgets.ComboBox(label="Layer", choices=layer_choices)
        self.method = widgets.ComboBox(
            label="Method",
            choices=[(offer.label, name) for name, offer in METHODS.items() if name != "stack"],
        )
        self.noise = widgets.LineEdit(label="Noise")
        self.noise.native.setPlaceholderText("automatic")
        self.estimate = _wrapped_label()
        self.strength = widgets.FloatSlider(label="Strength", value=1, min=0.25, max=3, step=0.05)
        self.preview = widgets.CheckBox(text="Preview", value=True)
        self.scope = widgets.ComboBox(
            label="Apply to", choices=[("Whole layer", "layer"), ("Current plane", "plane")]
        )
        self.show = widgets.ComboBox(label="Show", choices=list(_SHOWN.items()))
        self.together = widgets.CheckBox(value=True, visible=False)
        self._choices: dict[str, list[tuple[str, int]]] = {
            "channel_axis": [("None", NO_AXIS)],
            "along": [],
        }
        self.neighbours = widgets.CheckBox(text="Use neighbouring planes", visible=False)
        self.along = widgets.ComboBox(choices=lambda _: self._choices["along"], visible=False)
        self.save = widgets.PushButton(text="Save result…", visible=False)
        self.denoise = widgets.PushButton(text="Denoise")
        self.cancel = widgets.PushButton(text="Cancel", visible=False)
        self.status = _wrapped_label()

        self.plot = VariancePlot()
        self.hint_buttons: dict[str, widgets.PushButton] = {}
        self.assume = widgets.ComboBox(label="Fine grain is", choices=list(_ASSUMED.items()))
        self.stripes = widgets.ComboBox(label="Stripes", choices=list(_STRIPES.items()))
        self.hot_pixels = widgets.CheckBox(text="Replace hot pixels")
        self.save_model = widgets.PushButton(text="Save model…")
        self.load_model = widgets.PushButton(text="Load model…")
        self.forget_model = widgets.PushButton(text="Measure again", visible=False)

        self.profile = widgets.ComboBox(label="Profile", choices=PROFILES)
        self.color_space = widgets.ComboBox(
            label="Colour space", choices=list(_COLOR_SPACES.items())
        )
        self.channel_axis = widgets.ComboBox(
            label="Channel axis", choices=lambda _: self._choices["channel_axis"]
        )
        counts = [(str(count), count) for count in range(1, count_workers(None) + 1)]
        self.workers = widgets.ComboBox(label="Workers", choices=[("All cores", 0), *counts])
        self.removed = widgets.CheckBox(text="Add a layer of what was removed")
        self.copy = widgets.PushButton(text="Copy Python call")
        for name, tip in _TIPS.items():
            control = getattr(self, name)
            control.name, control.tooltip = name, f"<p>{tip}</p>"  # rich text wraps
        # A long layer name must not widen the dock.
        self.layer.native.setSizeAdjustPolicy(
            QComboBox.SizeAdjustPolicy.AdjustToMinimumContentsLengthWithIcon
        )

    def lay_out(self, container: widgets.Container[Any]) -> None:
        self._hint_rows = widgets.Container[Any](labels=False)
        self._hint_rows.margins = (0, 0, 0, 0)
        self._forms = [
            _form("Strength", self.layer, self.method, self.noise),
            _form("Strength", self.strength, self.scope, self.show),
            _form("Colour space", self.assume, self.stripes, self.hot_pixels),
            _row(self.save_model, self.load_model, self.forget_model),
            _form("Colour space", self.profile, self.color_space, self.channel_axis, self.workers),
        ]
        chosen, adjusted, settled, model_files, rest = self._forms
        container.extend([chosen, self.together, self.estimate, self._hint_rows, adjusted])
        container.extend([self.neighbours, self.along])
        container.extend([self.preview, self.denoise, self.cancel, self.save, self.status])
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

    @property
    def inputs(self) -> list[Any]:
        """The controls on which a result depends, apart from the layer and its channel axis."""
        names = "method noise strength profile color_space workers together neighbours along"
        return [getattr(self, name) for name in (*names.split(), "assume", "hot_pixels", "stripes")]

    def offer_axes(self, names: list[str], channel_axis: int | None, stack_axes: list[int]) -> None:
        """List a layer's axes by these names. It has none to offer if it is a single plane."""
        channels = [("None", NO_AXIS), *((name, axis) for axis, name in enumerate(names))]
        along = [(f"Along {names[axis].split(' (')[0].lower()}", axis) for axis in stack_axes[::-1]]
        for name, choices in (("channel_axis", channels), ("along", along)):
            if choices != self._choices[name]:
                self._choices[name], control = choices, getattr(self, name)
                with control.changed.blocked():
                    control.reset_choices()
        with self.channel_axis.changed.blocked():
            self.channel_axis.value = NO_AXIS if channel_axis is None else channel_axis
        self.neighbours.visible = bool(stack_axes)

    def settings(self, model: NoiseModel | None) -> LayerSettings:
        is_stack = self.neighbours.value and bool(self._choices["along"])
        self.method.enabled, self.along.visible = not is_stack, is_stack
        self.profile.enabled = self.method.value == "bm3d" and not is_stack
        return LayerSettings(
            method="stack" if is_stack else self.method.value,
            along=self.along.value if is_stack else None,
            sigma=parse_sigma(self.noise.value),
            model=model,
            assume=self.assume.value,
            hot_pixels=self.hot_pixels.value,
            stripes=self.stripes.value or None,
            strength=round(self.strength.value, 2),
            profile=self.profile.value,
            color_space=self.color_space.value,
            workers=self.workers.value or None,
        )

    def show_hints(self, hints: dict[str, Hint]) -> None:
        self._hint_rows.clear()
        self.hint_buttons = {}
        for hint in hints.values():
            label = _wrapped_label()
            label.value = hint.text
            row = _row(label)
            for text, (name, value) in hint.buttons.items():
                button = self.hint_buttons[text] = widgets.PushButton(text=text)
                button.native.clicked.connect(partial(self._act, getattr(self, name), value))
                row.append(button)
            row.native.layout().setStretch(0, 1)
            self._hint_rows.append(row)
        self._hint_rows.visible = bool(hints)

    def _act(self, control: Any, value: Any, *_checked: bool) -> None:
        if control is self.noise:
            control.native.setFocus()
        else:
            control.value = value
            self.noise_model.expand()  # which shows where to undo it

    def show_running(self, *, running: bool) -> None:
        self.denoise.visible, self.cancel.visible = not running, running
