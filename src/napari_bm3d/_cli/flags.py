"""The command's flags: their parser, their names in messages, and conflicts between them."""

import argparse
import math
from collections.abc import Callable, Mapping
from functools import partial
from pathlib import Path
from typing import Any, NoReturn

from .._batch import SAME
from .._findings import Refusal, Setting, Vocabulary
from .._request import (
    DATA_SHEET,
    OPTICS,
    PARAMETERS,
    WITH_PSF,
    Form,
    Length,
    Parameter,
    Settings,
    choice_of,
    operations_with,
    parsed,
    uses_figure,
)
from .._version import __version__

_DTYPES = [SAME, "uint8", "uint16", "uint32", "int8", "int16", "int32", "float32", "float64"]
_DTYPE_SYNONYMS = {"float": "float32", "double": "float64"}
_DTYPE_HELP = "of the output, never rescaled; same is the input's; default: floats, but for photos"


def _flag(name: str) -> str:
    return f"--{name.replace('_', '-')}"


def _as_flag(setting: Setting) -> str:
    name, value = setting
    text = f"{value:g}" if isinstance(value, float) else value
    text = ",".join(map(str, value)) if isinstance(value, tuple) else text
    return _flag(name) if value is None or value is True else f"{_flag(name)} {text}"


#: Makes messages name settings by their flags.
FLAGS = Vocabulary(
    _as_flag,
    estimating="",
    nothing="leave it out",
    model="--noise with a model",
    unaided="Leave out --sigma, --noise and --save-noise",
)


def _amount(text: str) -> float:
    try:
        if 0 <= float(text) < math.inf:
            return float(text)
    except ValueError:
        pass
    raise ValueError(f"{text!r} is not a number of at least 0, such as 25 or 0.5")


def _amounts(text: str) -> tuple[float, ...]:
    return tuple(map(_amount, text.split(",")))


def _one_of(choices: list[str], synonyms: Mapping[str, str]) -> dict[str, Any]:
    return {"choices": choices, "type": partial(choice_of, choices=choices, synonyms=synonyms)}


def _parsed(parse: Callable[[str], Any], text: str) -> Any:
    try:
        return parsed(parse, text)
    except ValueError as error:
        raise argparse.ArgumentTypeError(str(error)) from None


def _count(text: str) -> int:
    if not text.isdecimal() or not int(text):
        raise argparse.ArgumentTypeError(f"{text!r} is not a whole number of at least 1")
    return int(text)


class _StoreGiven(argparse.Action):
    """Stores a flag's value, and adds its name to `options.given`, even for the default value."""

    def __call__(self, _: Any, options: argparse.Namespace, value: Any, _flag: Any = None) -> None:
        setattr(options, self.dest, True if self.nargs == 0 else value)
        options.given = options.given | {self.dest}


def _keywords(parameter: Parameter) -> dict[str, Any]:
    """Return the keywords of `add_argument` for this parameter."""
    by_form: dict[Form, dict[str, Any]] = {
        Form.CHOICE: _one_of([*filter(None, parameter.choices)], parameter.synonyms),
        Form.SWITCH: {"nargs": 0},
        Form.AMOUNT: {"type": partial(_parsed, _amount)},
        Form.AMOUNTS: {"type": partial(_parsed, _amounts)},
        Form.LENGTH: {"type": partial(_parsed, Length.parse), "metavar": "WIDTH"},
        Form.THREADS: {"type": _count, "metavar": "N"},
        Form.AXIS: {},
        Form.TYPED: {"type": partial(_parsed, parameter.parse), "metavar": parameter.example},
    }
    return {"action": _StoreGiven, "default": parameter.default} | by_form[parameter.form]


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        """Leave out the usage, whose twenty lines would bury the cause."""
        if message.startswith("argument --microscope: invalid choice"):
            message += ". For any other microscope, give --beads or --psf"
        self.exit(2, f"{self.prog}: error: {message}\nSee {self.prog} --help.\n")


def make_parser() -> argparse.ArgumentParser:
    parser = _Parser(
        prog="napari-bm3d",
        description="Denoise or deconvolve TIFF, OME-Zarr, ND2, CZI, LIF, PNG, JPEG and NPY files, "
        "with their metadata.",
        allow_abbrev=False,  # a new flag would make a script's abbreviation ambiguous
    )
    blur = parser.add_argument_group("deconvolution", f"Any of these implies --method {WITH_PSF}.")
    camera = parser.add_argument_group("the camera's own calibration")

    def add(*flags: str, to: Any = parser, **keywords: Any) -> None:
        to.add_argument(*flags, **keywords)

    add("inputs", nargs="+", metavar="INPUT", help="files, zarr stores, or folders of them")
    add("-o", "--output", required=True, help="a file for one input, else a folder")
    psf_keywords: dict[str, Any] = {"to": blur, "type": Path, "action": "append", "metavar": "FILE"}
    add("--psf", help="an image of the PSF; repeat it for each channel", **psf_keywords)
    add("--beads", help="the same, but a raw image of beads to measure the PSF on", **psf_keywords)
    add("--camera", to=camera, type=Path, metavar="FILE", help="use the maps in this camera file")
    make_camera_help = "make a camera file, as the output, of the inputs, which are dark frames"
    add("--make-camera", to=camera, action="store_true", help=make_camera_help)
    lit_help = "for --make-camera: frames under even light; repeat it for each strength"
    add("--lit", to=camera, action="append", metavar="FILE", help=lit_help)
    for name, parameter in PARAMETERS.items():
        if parameter.place == "camera":
            add(_flag(name), to=camera, help=parameter.help, **_keywords(parameter))
        elif (methods := operations_with(name)) == [WITH_PSF]:
            add(_flag(name), to=blur, help=parameter.help, **_keywords(parameter))
        elif parameter.help is not None:
            only = f"for {' and '.join(methods)}: " if methods else ""
            add(_flag(name), help=only + parameter.help, **_keywords(parameter))
    add("--noise", type=Path, metavar="FILE", help="use this noise model for every image")
    add("--save-noise", type=Path, metavar="FILE", help="save the first image's model, for all")
    add("--report", action="store_true", help="write a page on what was done, for each output")
    add("--channel-axis", type=int, metavar="AXIS", help="default: from the file's metadata")
    add("--dtype", help=_DTYPE_HELP, **_one_of(_DTYPES, _DTYPE_SYNONYMS))
    add("--recursive", action="store_true", help="include subfolders, and mirror them")
    add("--skip-existing", action="store_true", help="resume a run, with the same settings")
    add("--overwrite", action="store_true", help="replace existing outputs, but never an input")
    add("--quiet", action="store_true", help="print only errors and notes")
    add("--compile", action="store_true", help="on its own: compile all methods now")
    add("--version", action="version", version=f"%(prog)s {__version__}")
    parser.set_defaults(given=frozenset())
    return parser


def settings_of(options: argparse.Namespace) -> Settings:
    chosen = {name: value for name, value in vars(options).items() if name in PARAMETERS}
    is_implied = any(operations_with(name) == [WITH_PSF] for name in options.given)
    if "method" not in options.given and (is_implied or options.psf or options.beads):
        chosen["method"] = WITH_PSF
    return Settings(**chosen)


def _blur_conflict(options: argparse.Namespace, settings: Settings) -> str | None:
    image = "--psf" if options.psf else "--beads" if options.beads else None
    if not settings.operation.takes_psf:
        return image and f"{image} is for --method {WITH_PSF}. Choose that, or leave it out."
    if options.psf and options.beads:
        return "--psf and --beads each give the PSF. Give one of them."
    if image and (optics := [_flag(name) for name in OPTICS if name in options.given]):
        return f"{image} stands in for the optics. Leave out {', '.join(optics)}."
    if settings.bead_size and not options.beads:
        return "--bead-size is for --beads. Give those, or leave it out."
    for name in ("pinhole", "pinhole_spacing", "sheet"):
        if name in options.given and not uses_figure(settings.microscope, name):
            return f"A {settings.microscope} microscope has no {_flag(name)}. Leave it out."
    return None


def _make_camera_conflict(options: argparse.Namespace) -> str | None:
    others = "psf", "beads", "camera", "noise", "save_noise", "report", "dtype", "skip_existing"
    if unused := sorted(options.given) + [name for name in others if getattr(options, name)]:
        return f"--make-camera denoises nothing. Leave out {', '.join(map(_flag, unused))}."
    if not options.output.lower().endswith((".tif", ".tiff")):
        return "A camera file is a TIFF. Give an output like camera.tif."
    return None


def _camera_conflict(options: argparse.Namespace, settings: Settings) -> str | None:
    sheet = [_flag(name) for name in DATA_SHEET if name in options.given]
    if options.lit:
        return "--lit is for --make-camera. Add that, or leave it out."
    if settings.origin and not options.camera:
        return "--origin is a place on the maps of --camera. Give that, or leave it out."
    if not (options.camera or sheet):
        return None
    others = [_flag(name) for name in ("sigma", "assume") if name in options.given]
    others += [_flag(name) for name in ("noise", "save_noise") if getattr(options, name)]
    if others := others + (sheet if options.camera else []):
        given = "--camera" if options.camera else "The data sheet"
        return f"{given} gives the noise. Leave out {', '.join(others)}."
    try:
        settings.camera  # noqa: B018  # raises if the data sheet is incomplete
    except Refusal as error:
        return error.finding.worded(FLAGS)
    return None


def conflict_in(options: argparse.Namespace) -> str | None:
    """Return an error message if the flags do not go together."""
    if options.compile:
        return "--compile denoises nothing. Run it on its own, and then this command without it."
    if options.make_camera:
        return _make_camera_conflict(options)
    settings = settings_of(options)
    for name in sorted(options.given):
        if name in settings.operation.without:
            return f"{_flag(name)} is not for --method {settings.method}. Leave it out."
        if not settings.takes(name):
            methods = " or ".join(operations_with(name))
            return f"{_flag(name)} is for --method {methods}. Choose that, or leave it out."
    if settings.sigma is not None and settings.assume != "auto":
        return "--assume guides the estimate, which --sigma replaces. Give one of them."
    if options.noise is not None and (settings.sigma is not None or settings.assume != "auto"):
        return "--noise gives the whole model. Leave out --sigma and --assume."
    if options.overwrite and options.skip_existing:
        return "--overwrite replaces what --skip-existing keeps. Give one of them."
    return _camera_conflict(options, settings) or _blur_conflict(options, settings)
