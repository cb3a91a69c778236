"""A widget's state: the user's choices, and the layers and settings derived from them. No Qt."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any, ClassVar, NamedTuple, Protocol

from psygnal import EmissionInfo, Signal, SignalGroupDescriptor

from .._findings import Refusal
from .._noise import NoiseModel
from .._request import (
    ALONG_STACKS,
    DATA_SHEET,
    DENOISE,
    PARAMETERS,
    CameraFile,
    Form,
    Length,
    Settings,
    parameters_for,
    parsed,
)
from .layers import (
    RECORD,
    AxisMeaning,
    LayerPixels,
    PixelCache,
    Result,
    Target,
    TargetRegion,
    axis_names,
    channels_of,
    chosen_channels,
    current_plane,
    plane_axes,
    results_of,
)
from .vocabulary import CONTROLS

# Sums of squared sigmas must not overflow.
_MAX_SIGMA = 1e100


def parse_sigma(text: str) -> tuple[float, ...] | None:
    """Parse the noise field, or return None to have the noise estimated.

    A comma with no space after it is refused: 1,500 could be 1500, 1.5 or two values.
    """
    words = text.replace(", ", " ").replace(";", " ").split()
    if not words or text.strip().lower() in ("auto", "automatic"):
        return None
    try:
        values = tuple(map(float, words))
        if all(0 <= value <= _MAX_SIGMA for value in values):
            return values
    except ValueError:
        pass
    raise ValueError(
        f"The noise {text.strip()!r} is not a number from 0 to 1e100. Type one like 25, 0.5 or "
        "3e-4, one per channel with spaces between, or clear the field to estimate it."
    )


#: The view with the original on the left of a divider, and the result on its right.
SPLIT = "side by side"
# The parameters whose text field is read by the parameter's own parser.
_TYPED = [name for name, parameter in PARAMETERS.items() if parameter.form is Form.TYPED]


@contextmanager
def _refusals_as_value_errors() -> Iterator[None]:
    try:
        yield
    except Refusal as error:
        raise ValueError(error.finding.worded(CONTROLS)) from None


class AxisChoices(NamedTuple):
    """The chosen layer's axes, as the controls offer them."""

    #: The name and length of each axis. Empty for a single plane.
    named: list[tuple[str, int]]
    channel_axis: int | None
    #: The numbers of the axes along which neighbouring planes can be used.
    stacks: list[int]
    #: Whether the user can choose the channel axis.
    is_editable: bool


class PreviewRequest(NamedTuple):
    """What the widget asks the preview to show."""

    #: The layers to preview, each with its pixels and settings.
    targets: list[Target]
    #: The layer that is selected in the widget.
    chosen: Any = None
    show: str = "denoised"
    #: Whether to denoise. If not, the preview only serves the "removed" and `SPLIT` views, from the
    #: result of an earlier run.
    is_on: bool = False
    #: The position of the divider in the `SPLIT` view, as a fraction of the canvas's width.
    divider: float = 0.5


class Cancellable(Protocol):
    def cancel(self) -> None: ...


@dataclass(eq=False)
class Choices:
    """The choices in a widget other than the operation's parameters. Each change is signalled."""

    events: ClassVar[SignalGroupDescriptor] = SignalGroupDescriptor()

    layer: Any = None
    #: Whether to include the other channels of `layer`, where they are separate layers.
    together: bool = True
    #: Whether to use a stack's neighbouring planes.
    neighbours: bool = False
    #: What the preview has chosen by itself, from `choices_in_words`.
    note: str = ""
    preview: bool = True
    #: One of the state's `views`, or `SPLIT`.
    show: str = "denoised"
    #: The position of the divider in the `SPLIT` view, as a fraction of the canvas's width.
    divider: float = 0.5
    #: What a run covers: the whole "layer", or the plane on screen.
    scope: str = "layer"
    #: Whether a run also adds a layer with what it removed.
    removed: bool = False
    #: For deconvolution, the layer with the PSF. None computes the PSF from the optics.
    psf_layer: Any = None
    #: Whether `psf_layer` is a raw image of beads, from which the PSF is to be measured.
    beads: bool = False
    #: The run, save or report that is under way.
    job: Cancellable | None = None


class State:
    """The widget's controls mirror `chosen` and `entries`. Other code reads only the state."""

    #: Emits the name of the choice or parameter that has changed.
    changed = Signal(str)
    #: How messages name the operation.
    verb = DENOISE
    #: The class that arranges a layer's pixels for the operation.
    pixel_kind: type[LayerPixels] = LayerPixels
    #: The views on offer. "denoised" stands for the result of any operation.
    views = "denoised", "original", "removed"
    #: What the last of them is called.
    residual = "removed"

    def __init__(self, viewer: Any) -> None:
        self.viewer, self.results = viewer, results_of(viewer)
        self.pixels = PixelCache(viewer, self.pixel_kind)
        self.parameters = parameters_for(self.verb)
        self.chosen = Choices()
        self.chosen.events.all.connect(self._on_choice)
        #: The value of each parameter's control, by name. Text fields are kept unparsed.
        self.entries: dict[str, Any] = {name: PARAMETERS[name].default for name in PARAMETERS}
        self.entries |= dict.fromkeys(("sigma", "conserve", *_TYPED), "")
        #: The file of the loaded noise model or camera.
        self.model_file: Path | None = None
        self._model: NoiseModel | None = None
        self._camera: CameraFile | None = None
        # The layers that were chosen when `pause_preview` switched the preview off.
        self._paused_for: list[Any] | None = None

    def enter(self, parameter: str, value: Any) -> None:
        if self.entries[parameter] != value:
            self.entries[parameter] = value
            self.changed.emit(parameter)
            self.leave_original()  # or the change would not be seen

    def _on_choice(self, event: EmissionInfo) -> None:
        name = event.signal.name
        if name == "preview":
            self._paused_for = None
        self.changed.emit(name)
        if name == "show":
            self.results.show(are_shown=event.args[0] != "original")
        elif name in ("together", "neighbours", "psf_layer", "beads", "preview"):
            self.leave_original()

    def leave_original(self) -> None:
        """Show the result again, if the original is shown."""
        if self.chosen.show == "original":
            self.chosen.show = "denoised"

    def flip(self) -> None:
        """Go to the next of `views`. After the last, or from `SPLIT`, go to the first."""
        following = dict(zip(self.views, self.views[1:], strict=False))
        self.chosen.show = following.get(self.chosen.show, self.views[0])

    def use_model(self, path: Path | None) -> None:
        self._model, self._camera = None if path is None else NoiseModel.load(path), None
        self._set_model_file(path)

    def use_camera(self, path: Path) -> None:
        self._model, self._camera = None, CameraFile.load(path)
        self._set_model_file(path)

    def _set_model_file(self, path: Path | None) -> None:
        self.model_file = path
        self.changed.emit("model_file")  # even for the same path: the file may have changed

    def channels(self) -> list[Any]:
        """Return the layers that are the channels of the chosen layer's image, itself included."""
        is_there = self.chosen.layer in self.viewer.layers
        return channels_of(self.viewer, self.chosen.layer) if is_there else []

    def layers(self) -> list[Any]:
        """Return the layers to denoise."""
        channels = self.channels()
        return channels if self.chosen.together or not channels else [self.chosen.layer]

    def axes(self) -> AxisChoices:
        layer, layers = self.chosen.layer, self.layers()
        if not layers:
            return AxisChoices([], None, [], False)
        pixels = self.pixels.cached(layer)
        guess = chosen_channels(layer) or (pixels and pixels.guess)
        channel_axis = guess.axis if guess else None
        sizes = layer.data.shape[: layer.ndim] if layer.ndim > 2 else ()
        names = axis_names(self.viewer, layer, pixels.stored_letters if pixels else "")[
            : len(sizes)
        ]
        others = (*plane_axes(self.viewer, layer), channel_axis)
        stacks = [i for i, size in enumerate(sizes) if size > 1 and i not in others]
        is_editable = bool(sizes) and not layer.rgb and len(layers) == 1
        return AxisChoices(list(zip(names, sizes, strict=True)), channel_axis, stacks, is_editable)

    def method(self) -> str:
        return (
            ALONG_STACKS
            if self.chosen.neighbours and self.axes().stacks
            else str(self.entries["method"])
        )

    def pixel_size(self) -> float | None:
        return self.pixels.pixel_size(self.chosen.layer) if self.layers() else None

    def _typed_width(self, name: str) -> Length | None:
        """Parse a length field. Its default unit is micrometres if the pixel size is known."""
        if not self.entries[name].strip():
            return None
        return parsed(
            partial(Length.parse, in_micrometres=bool(self.pixel_size())), self.entries[name]
        )

    def is_used(self, name: str) -> bool:
        """Tell whether a parameter has any effect, given the other choices."""
        if name in DATA_SHEET:
            return self.model_file is None
        # The origin is where the image lies on the sensor, which only a camera file needs.
        if name == "origin":
            return self._camera is not None
        return Settings(method=self.method()).takes(name)

    def _parsed(self, name: str) -> Any:
        parameter = PARAMETERS[name]
        try:
            is_given = self.entries[name].strip() and self.is_used(name)
            return parsed(parameter.parse, self.entries[name]) if is_given else None
        except ValueError as error:
            raise ValueError(f"{parameter.label}: {error}") from None

    def _settings(self) -> Settings:
        values = {
            name: self._parsed(name) if name in _TYPED else self.entries[name]
            for name in PARAMETERS
        }
        values |= {"method": self.method(), "sigma": parse_sigma(self.entries["sigma"])}
        values["conserve"] = self._typed_width("conserve")
        values["axis"] = self.entries["axis"] if values["method"] == ALONG_STACKS else None
        settings = Settings(**values, model=self._model, camera_file=self._camera)
        settings.camera  # noqa: B018  # raises if the data sheet is incomplete
        return settings

    def targets(self) -> list[Target]:
        """Return the layers to denoise with their settings. A `ValueError` says what is wrong."""
        if not (layers := self.layers()):
            raise ValueError(f"Open an image to {self.verb.do}.")
        with _refusals_as_value_errors():
            settings = self._settings()
            if settings.conserve is not None:
                width = settings.conserve.in_pixels(self.pixel_size(), "conserve")
                settings = replace(settings, conserve=Length(width))
            return self.pixels.targets(layers, settings)

    def settings_for_files(self) -> Settings:
        """Return settings for a folder, whose files may differ in pixel size and axes.

        The `conserve` width is not converted to pixels. The stack axis becomes "t" or "z" if it has
        that name. Otherwise it keeps its number, or becomes None (the default) if it is the last
        stack axis.
        """
        with _refusals_as_value_errors():
            settings = self._settings()
        if not settings.axes:
            return settings
        meaning = AxisMeaning.of(self.viewer, self.chosen.layer)

        def named(axis: int) -> str | int:
            letters = (
                axes[axis : axis + 1] for axes in (meaning.letters, meaning.stored_letters())
            )
            return next((letter.lower() for letter in letters if letter in ("T", "Z")), axis)

        if len(names := list(map(named, settings.axes))) > 1:
            return replace(settings, axis=",".join(map(str, names)))
        return replace(settings, axis=None if names == [max(self.axes().stacks)] else names[0])

    def unnamed_channels(self) -> tuple[int, int, int] | None:
        """Return the chosen layer's (number of axes, channel axis, number of channels), or None.

        A run on a folder assumes this channel axis for files that fit these figures and label no
        channels.
        """
        axes = self.axes()
        if axes.channel_axis is None or not axes.is_editable:
            return None
        return len(axes.named), axes.channel_axis, axes.named[axes.channel_axis][1]

    def regions(self) -> list[TargetRegion]:
        """Return what a run denoises."""
        targets = self.targets()
        if self.chosen.scope == "layer" or targets[0].layer.ndim == 2:
            return list(map(TargetRegion, targets))
        planes = [
            TargetRegion(target, current_plane(self.viewer, target.layer)) for target in targets
        ]
        if any(plane.region is None for plane in planes):
            raise ValueError("The sliders are outside this layer. Move them to one of its planes.")
        return planes

    def savable(self) -> list[Result]:
        """Return the results that the Save button writes, one for each channel.

        A channel contributes the latest result made from its layer or, failing that, the layer
        itself if that is a result. Results that cover other planes than the chosen layer's result
        are left out. If the chosen layer contributes nothing, the list is empty.
        """
        latest, chosen = {}, self.chosen.layer
        for layer in self.channels():
            itself = (result for result in self.results.all if result.layer is layer)
            for result in (*itself, *self.results.of_source(layer)):
                latest[layer] = result
        return [
            result
            for result in latest.values()
            if chosen in latest and result.region == latest[chosen].region
        ]

    def pause_preview(self) -> None:
        """Switch the preview off, until the user ticks it again or `resume_preview` does."""
        if self.chosen.preview:
            self.chosen.preview = False
            self._paused_for = self.layers()
        if self.chosen.show != SPLIT:
            self.chosen.show = "denoised"

    def resume_preview(self) -> None:
        """Undo a pause, if the user has turned to another image that is raw and has no result."""
        chosen = self.chosen.layer
        is_done = RECORD in chosen.metadata or self.results.of_source(chosen)
        if self._paused_for is not None and chosen not in self._paused_for and not is_done:
            self.chosen.preview = True
