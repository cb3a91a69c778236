"""The widget's controls and their layout. Nothing here does anything."""

from collections.abc import Callable
from typing import Any

from magicgui import widgets
from qtpy.QtWidgets import QComboBox, QLabel, QSizePolicy
from superqt import QCollapsible

from .. import NoiseModel
from .._request import METHODS, PROFILES, Settings, count_workers
from .noise_field import parse_sigma

_COLOR_SPACES = {
    "Automatic": "auto",
    "Opponent": "opponent",
    "YCbCr": "ycbcr",
    "YUV": "yuv",
    "Independent": "independent",
}
_NO_AXIS = -1
_TIPS = {
    "layer": "The image to denoise. It is not changed.",
    "method": "BM3D suits most images. The ensemble is a little better and about 20 times slower.",
    "noise": "Leave empty to measure the noise. Or type its standard deviation in the layer's "
    "own units, such as 25 or 3e-4.",
    "strength": "Above 1 smooths more; below 1 keeps more grain and faint detail.",
    "preview": "Show the result for what is on screen, as you pan, zoom and change settings.",
    "scope": "Denoise every plane of the layer, or only the one on screen.",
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
    label.native.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Minimum)
    label.native.setMinimumWidth(120)
    return label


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
        self.denoise = widgets.PushButton(text="Denoise")
        self.cancel = widgets.PushButton(text="Cancel", visible=False)
        self.status = _wrapped_label()

        self.profile = widgets.ComboBox(label="Profile", choices=PROFILES)
        self.color_space = widgets.ComboBox(
            label="Colour space", choices=list(_COLOR_SPACES.items())
        )
        self._axes = [("None", _NO_AXIS)]
        self.channel_axis = widgets.ComboBox(label="Channel axis", choices=lambda _: self._axes)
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
        def form(longest: str, *rows: Any) -> widgets.Container[Any]:
            inner: widgets.Container[Any] = widgets.Container(widgets=rows)
            inner.margins = (0, 0, 0, 0)
            for label in inner.native.findChildren(QLabel):
                label.setMinimumWidth(label.fontMetrics().horizontalAdvance(longest) + 6)
            return inner

        self._advanced = form(
            "Colour space",
            self.profile,
            self.color_space,
            self.channel_axis,
            self.workers,
            self.removed,
            self.copy,
        )
        self.advanced = QCollapsible("Advanced")
        self.advanced.addWidget(self._advanced.native)
        container.extend(
            [
                form("Strength", self.layer, self.method, self.noise),
                self.estimate,
                form("Strength", self.strength, self.scope),
            ]
        )
        container.extend([self.preview, self.denoise, self.cancel, self.status])
        container.native.layout().addWidget(self.advanced)
        container.native.layout().addStretch()
        container.min_width = 300

    @property
    def inputs(self) -> list[Any]:
        """The controls on which a result depends."""
        return [
            self.method,
            self.noise,
            self.strength,
            self.profile,
            self.color_space,
            self.channel_axis,
            self.workers,
        ]

    def offer_axes(self, layer: Any) -> None:
        """List the axes of `layer` that can hold channels."""
        has_stack = layer is not None and layer.ndim > 2
        sizes = layer.data.shape if has_stack and not layer.rgb else ()
        self._axes = [
            ("None", _NO_AXIS),
            *((f"Axis {i} ({n} long)", i) for i, n in enumerate(sizes)),
        ]
        self.channel_axis.reset_choices()
        self.channel_axis.value = _NO_AXIS
        self.channel_axis.enabled, self.scope.enabled = bool(sizes), has_stack

    @property
    def chosen_axis(self) -> int | None:
        return None if self.channel_axis.value == _NO_AXIS else int(self.channel_axis.value)

    def settings(self) -> Settings:
        return Settings(
            method=self.method.value,
            sigma=parse_sigma(self.noise.value),
            strength=round(self.strength.value, 2),
            profile=self.profile.value,
            color_space=self.color_space.value,
            workers=self.workers.value or None,
        )

    def show_estimate(self, model: NoiseModel) -> None:
        found = {
            "grows with the signal": any(model.gain),
            "depends on the signal": model.curve is not None,
            "correlated": model.spectrum is not None,
            "uneven": model.uneven is not None,
            "unsure": model.unsure,
        }
        traits = [trait for trait, is_found in found.items() if is_found]
        sigmas = ", ".join(f"{float(f'{value:.3g}'):g}" for value in model.sigma[:4])
        more = ", …" * (len(model.sigma) > 4)
        self.estimate.value = f"Measured: σ {sigmas}{more}, {', '.join(traits) or 'white'}"
        self.estimate.tooltip = repr(model)

    def show_running(self, *, running: bool) -> None:
        self.denoise.visible, self.cancel.visible = not running, running
