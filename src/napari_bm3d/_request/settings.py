"""Each parameter, declared once. The command's flags and the widget's controls come from here."""

from collections.abc import Callable, Mapping
from dataclasses import asdict, dataclass, field, fields, replace
from enum import Enum, auto
from typing import Any

from .._findings import Finding, Kind, Refusal, Setting
from .._methods import NAMED_PROFILES
from .._noise import STRIPES, NoiseModel, channel_of
from .._psf import FIGURES
from . import cameras, typed_values
from .cameras import DATA_SHEET, CameraFile, DataSheet
from .operations import OPERATIONS, OfferedOperation, Verb, operations_with
from .psfs import PsfImage
from .typed_values import Length

#: The optics that may have a value for each channel.
PER_CHANNEL = "wavelength", "excitation", "pinhole"


class Form(Enum):
    """The kind of a parameter's value, which decides the type of its flag and of its control."""

    CHOICE = auto()
    SWITCH = auto()
    #: A number of at least 0.
    AMOUNT = auto()
    #: One such number, or one per channel.
    AMOUNTS = auto()
    LENGTH = auto()
    THREADS = auto()
    AXIS = auto()
    #: Text that the parameter's `parse` reads.
    TYPED = auto()


@dataclass(frozen=True)
class Parameter:
    form: Form
    default: Any
    #: The help text of the command's flag, which is named after the field. None means no flag.
    help: str | None
    #: The label of the widget's control.
    label: str
    #: The control's tooltip.
    tip: str
    #: The widget's section for the control: "top", "main", "noise model", "camera", "optics",
    #: "beads", "sample" or "advanced". None if the widget has its own code to place the control.
    place: str | None
    #: For a choice, each value with its label.
    choices: Mapping[Any, str] = field(default_factory=dict)
    #: Other words that the command accepts, each with the choice that it means.
    synonyms: Mapping[str, str] = field(default_factory=dict)
    #: For an amount, the ends and the step of its slider.
    slider: tuple[float, float, float] = (0, 1, 0.01)
    #: For typed text, its parser, which raises `ValueError`.
    parse: Callable[[str], Any] = str
    #: For typed text, a valid value to show as an example.
    example: str = ""


def axes_in(axis: Any) -> list[Any]:
    if isinstance(axis, str):
        return [name.strip() for name in axis.split(",")]
    return [] if axis is None else [*axis] if isinstance(axis, tuple | list) else [axis]


def one_or_several(axes: list[int]) -> int | tuple[int, ...] | None:
    return tuple(axes) if len(axes) > 1 else next(iter(axes), None)


def _declared(form: Form, default: Any, **details: Any) -> Any:
    """Declare a field of `Settings`, with its `Parameter` in the field's metadata."""
    return field(default=default, metadata={"parameter": Parameter(form, default, **details)})


def _typed(
    parse: Callable[[str], Any], example: str, label: str, help: str, place: str = "optics"
) -> Any:
    """Declare a field that the user types as text. Its tooltip repeats the flag's help."""
    tip = f"{help[0].upper()}{help[1:]}."
    details = {"help": help, "label": label, "tip": tip, "place": place}
    return _declared(Form.TYPED, None, parse=parse, example=example, **details)


def _check_count(given: int, channels: int, name: str) -> None:
    if given not in (1, channels):
        noun = "channel" if channels == 1 else "channels"
        figures = {"values": given, "channels": f"{channels} {noun}"}
        figures["comma"] = " A decimal takes a point, not a comma." if given == 2 * channels else ""
        is_noise = name in ("sigma", "model")
        kind = Kind.NOISE_NOT_PER_CHANNEL if is_noise else Kind.NOT_ONE_PER_CHANNEL
        raise Refusal(Finding(kind, figures, given=None if is_noise else Setting(name)))


@dataclass(frozen=True, kw_only=True)
class Settings:
    """What the user has chosen, for any image. None leaves a choice to the function."""

    method: str = _declared(
        Form.CHOICE,
        next(iter(OPERATIONS)),
        choices={name: operation.label for name, operation in OPERATIONS.items()},
        help="default: %(default)s",
        label="Method",
        tip="BM3D suits most images. The ensemble is a little better and about 20 times slower.",
        place="top",
    )
    sigma: tuple[float, ...] | None = _declared(
        Form.AMOUNTS,
        None,
        help="the noise in the image's units, or one per channel as 5,8,5; default: estimate it",
        label="Noise",
        tip="Leave empty to measure the noise. Or type its standard deviation in the layer's own "
        "units, such as 25 or 3e-4.",
        place="top",
    )
    assume: str = _declared(
        Form.CHOICE,
        "auto",
        choices={"auto": "Automatic", "correlated": "Noise", "white": "Texture"},
        help="whether fine grain is texture over white noise, or correlated noise; default: auto",
        label="Fine grain is",
        tip="One image cannot always tell whether its fine grain is noise or part of the sample.",
        place="noise model",
    )
    stripes: str | None = _declared(
        Form.CHOICE,
        None,
        choices={None: "Leave", **{lines: f"Remove {lines}" for lines in STRIPES}},
        help="remove the offsets of these lines",
        label="Stripes",
        tip="Remove the offsets of the camera's rows or columns.",
        place="noise model",
    )
    hot_pixels: bool = _declared(
        Form.SWITCH,
        False,
        help="replace single pixels that are far off",
        label="Replace hot pixels",
        tip="Replace single pixels that are far too bright or dark. A star is one, too.",
        place="noise model",
    )
    electrons_per_count: float | None = _typed(
        typed_values.number,
        "0.46",
        "Electrons per count",
        "the conversion factor on the camera's data sheet; give the next two with it",
        "camera",
    )
    offset: float | None = _typed(
        cameras.counts, "100", "Offset", "the camera's counts in the dark", "camera"
    )
    read_noise: float | None = _typed(
        typed_values.number,
        "1.6",
        "Read noise, electrons",
        "the camera's read noise in electrons",
        "camera",
    )
    origin: tuple[int, int] | None = _typed(
        cameras.origin,
        "512,768",
        "Origin",
        "the row and column of the camera's maps at which the image starts; by default it is found",
        "camera",
    )
    strength: float = _declared(
        Form.AMOUNT,
        1.0,
        slider=(0.25, 3, 0.05),
        help="a factor on the noise; default: 1",
        label="Strength",
        tip="Above 1 smooths more; below 1 keeps more grain and faint detail.",
        place="main",
    )
    conserve: Length | None = _declared(
        Form.LENGTH,
        None,
        help="keep the sums over regions this wide, to measure on: 8 pixels, or 2.5um or 500nm",
        label="Conserve",
        tip="To measure on the result, type the width of your spots or cells. Their summed "
        "intensity then stays that of the raw image, and some noise stays with it.",
        place="main",
    )
    profile: str | None = _declared(
        Form.CHOICE,
        None,
        choices={name: name for name in NAMED_PROFILES},
        help="default: normal",
        label="Profile",
        tip="BM3D's settings: 'normal' is best, 'fast' is quicker, and the rest follow papers.",
        place="advanced",
    )
    #: The stack's axis as the user names it, or several, as "t,z" or (0, 1). `Request.axis` has
    #: their indices in the array.
    axis: str | int | tuple[int, ...] | None = _declared(
        Form.AXIS,
        None,
        help="z, t or an axis's number, or t,z for the one that helps most; "
        "default: the last of the stack",
        label="Along",
        tip="The axis along which planes resemble each other.",
        place=None,
    )
    color_space: str = _declared(
        Form.CHOICE,
        "auto",
        choices={
            "auto": "Automatic",
            "opponent": "Opponent",
            "ycbcr": "YCbCr",
            "yuv": "YUV",
            "stains": "Stains",
            "independent": "Independent",
        },
        help="independent keeps each channel from affecting any other; default: %(default)s",
        label="Colour space",
        tip="Automatic denoises the colours of an RGB image together, and other channels as "
        "stains: a dim one keeps its light in a brighter one's objects. Independent channels do "
        "not affect each other at all.",
        place="advanced",
    )
    workers: int | None = _declared(
        Form.THREADS,
        None,
        help="threads; default: one per core",
        label="Workers",
        tip="How many processor cores to use.",
        place="advanced",
    )
    sharpness: float = _declared(
        Form.AMOUNT,
        1.0,
        slider=(0.25, 4, 0.05),
        help="above 1 is sharper and noisier; default: 1",
        label="Sharpness",
        tip="At 1, the data decide how far to go. Above that is sharper and noisier.",
        place="main",
    )
    iterations: tuple[int, ...] | None = _typed(
        typed_values.counts,
        "20",
        "Iterations",
        "a count, or one per channel; by default a trial chooses, for a folder on its first image",
        "advanced",
    )
    microscope: str | None = _declared(
        Form.CHOICE,
        None,
        choices={None: "As in the file", **{kind: kind.capitalize() for kind in FIGURES}},
        synonyms={
            **dict.fromkeys(("TIRF", "epifluorescence"), "widefield"),
            **dict.fromkeys(("spinning disc", "CSU"), "spinning disk"),
            **dict.fromkeys(("multiphoton", "2-photon", "2P"), "two-photon"),
            **dict.fromkeys(("SPIM", "LSFM"), "light sheet"),
            "LSM": "confocal",
        },
        help="this and the optics below are the file's by default",
        label="Microscope",
        tip="TIRF counts as widefield. Any kind that is not listed needs a layer with its PSF.",
        place="optics",
    )
    na: float | None = _typed(
        typed_values.number, "1.4", "NA", "the numerical aperture, as on the objective"
    )
    immersion: float | None = _typed(
        typed_values.refractive_index,
        "oil",
        "Immersion",
        "air, water, silicone, glycerol, oil, or a refractive index",
    )
    wavelength: tuple[float | str | None, ...] | None = _typed(
        typed_values.per_channel(typed_values.emission),
        "520nm",
        "Emission",
        "the emitted wavelength, or one per channel as 460nm,520nm; none leaves a channel blurred",
    )
    excitation: tuple[float | None, ...] | None = _typed(
        typed_values.per_channel(typed_values.wavelength),
        "488nm",
        "Excitation",
        "the laser's wavelength, or one per channel",
    )
    pinhole: tuple[float | Length | None, ...] | None = _typed(
        typed_values.per_channel(typed_values.pinhole),
        "1",
        "Pinhole",
        "the pinhole in Airy units, or one per channel; for a disk also as 50um/60x, its diameter "
        "over the magnification",
    )
    sheet: float | None = _typed(
        typed_values.micrometres, "3um", "Sheet", "the light sheet's thickness at half height"
    )
    voxel_size: tuple[float, ...] | None = _typed(
        typed_values.voxel_size,
        "0.3,0.1,0.1",
        "Voxel size",
        "the image's steps in micrometres: z,y,x for a z-stack, or y,x for separate planes",
    )
    bead_size: float | None = _typed(
        typed_values.micrometres,
        "100nm",
        "Bead size",
        "the beads' diameter, which is taken out of the PSF",
        "beads",
    )
    pinhole_spacing: float | None = _typed(
        typed_values.number,
        "5",
        "Disk spacing",
        "a disk's distance between pinholes over their diameter: 5 in a CSU-X1; default: 10",
    )
    sample_index: float | None = _typed(
        typed_values.refractive_index,
        "water",
        "Sample",
        "the sample's medium or refractive index, if it is not the immersion's",
        "sample",
    )
    depth: float | None = _typed(
        typed_values.micrometres,
        "10um",
        "Depth",
        "how far from the coverslip the image lies in that sample",
        "sample",
    )
    towards_coverslip: bool = _declared(
        Form.SWITCH,
        False,
        help="the stack's planes go towards the coverslip; it matters only with --depth",
        label="Planes go towards the coverslip",
        tip="Deep in a sample, the PSF is longer on one side, so the stack's direction matters.",
        place="sample",
    )
    #: Images of the PSF or of beads, used instead of the optics: one for all channels, or one each.
    psf_images: tuple[PsfImage, ...] = ()
    #: Replaces the estimate, unless `sigma` is given.
    model: NoiseModel | None = None
    #: Replaces the estimate and the data sheet, unless `sigma` or `model` is given.
    camera_file: CameraFile | None = None

    @property
    def operation(self) -> OfferedOperation:
        return OPERATIONS[self.method]

    @property
    def axes(self) -> list[Any]:
        """`axis` as a list of names or numbers."""
        return axes_in(self.axis)

    def takes(self, name: str) -> bool:
        """Tell whether this parameter applies to the chosen operation."""
        is_offered = self.method in (operations_with(name) or OPERATIONS)
        return is_offered and name not in self.operation.without

    def of_channel(self, channel: int, count: int) -> "Settings":
        """Return the settings with only this channel's noise, optics and PSF."""
        picked: dict[str, Any] = {}
        for name in ("sigma", "iterations", *PER_CHANNEL, "psf_images"):
            if values := getattr(self, name):
                _check_count(len(values), count, name.removesuffix("_images"))
                picked[name] = (values[channel % len(values)],)
        if self.model is not None and self.sigma is None:
            _check_count(len(self.model.gain), count, "model")
            picked["model"] = channel_of(self.model, channel)
        return replace(self, **picked)

    def record(self) -> dict[str, Any]:
        """Return the method and the non-default settings that decide a result, as plain values."""
        chosen = {
            name: getattr(self, name)
            for name, parameter in PARAMETERS.items()
            if name == "method" or (self.takes(name) and getattr(self, name) != parameter.default)
        }
        chosen.pop("workers", None)
        chosen |= {"conserve": self.conserve and self.conserve._asdict()}
        chosen |= {"noise_model": self.model and asdict(self.model)}
        chosen |= {"camera": self.camera_file and self.camera_file.record}
        chosen |= {"psf": [(psf.name, psf.is_beads, psf.crc32) for psf in self.psf_images] or None}
        return {name: value for name, value in chosen.items() if value is not None}

    @property
    def faults(self) -> dict[str, Any]:
        """The keywords of `NoiseModel` that ask for hot pixels or stripes to be removed."""
        both = {"hot_pixels": self.hot_pixels, "stripes": self.stripes}
        return {name: value for name, value in both.items() if value}

    @property
    def camera(self) -> CameraFile | DataSheet | None:
        """The camera that gives the noise, if any. An incomplete data sheet is refused."""
        figures = {name: getattr(self, name) for name in DATA_SHEET}
        missing = tuple(Setting(name) for name, value in figures.items() if value is None)
        if self.sigma is not None or self.model is not None:
            return None
        if self.camera_file is not None or len(missing) == len(figures):
            return self.camera_file
        if missing:
            raise Refusal(Finding(Kind.PART_OF_A_DATA_SHEET, {"needed": missing}))
        return DataSheet(**figures)

    @property
    def given_noise(self) -> NoiseModel | None:
        """The noise at a strength of one, or None if it is to be estimated."""
        if self.sigma is not None:
            return NoiseModel(variance=[sigma * sigma for sigma in self.sigma], **self.faults)
        return self.model and replace(self.model, **self.faults)


PARAMETERS: dict[str, Parameter] = {
    declared.name: declared.metadata["parameter"]
    for declared in fields(Settings)
    if declared.metadata
}


def parameters_for(verb: Verb) -> list[str]:
    """List the parameters that apply to any operation with this verb."""
    candidates = [
        Settings(method=name) for name, operation in OPERATIONS.items() if operation.verb == verb
    ]
    names = [name for name in PARAMETERS if any(settings.takes(name) for settings in candidates)]
    return [name for name in names if name != "method" or len(candidates) > 1]
