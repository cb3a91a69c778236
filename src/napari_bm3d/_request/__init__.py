"""Turn the command's or the widget's settings into a call of a public function, and record it."""

from .cameras import DATA_SHEET, CameraFile
from .operations import ALONG_STACKS, DECONVOLVE, DENOISE, OPTICS, WITH_PSF, Verb, operations_with
from .optics_file import STORED, as_typed, contradiction, load_optics, save_optics
from .psfs import PsfImage, Voxel, beads_of, cleaned_values
from .recording import Recording, effective_optics, overruled, uses_figure, with_typed_optics
from .request import Call, Request, ResolvedNoise
from .results import already_done, asks_for_a_second_pass, noise_in
from .settings import (
    PARAMETERS,
    PER_CHANNEL,
    Form,
    Parameter,
    Settings,
    axes_in,
    one_or_several,
    parameters_for,
)
from .typed_values import Length, choice_of, parsed

__all__ = [
    "ALONG_STACKS",
    "DATA_SHEET",
    "DECONVOLVE",
    "DENOISE",
    "OPTICS",
    "PARAMETERS",
    "PER_CHANNEL",
    "STORED",
    "WITH_PSF",
    "Call",
    "CameraFile",
    "Form",
    "Length",
    "Parameter",
    "PsfImage",
    "Recording",
    "Request",
    "ResolvedNoise",
    "Settings",
    "Verb",
    "Voxel",
    "already_done",
    "as_typed",
    "asks_for_a_second_pass",
    "axes_in",
    "beads_of",
    "choice_of",
    "cleaned_values",
    "contradiction",
    "effective_optics",
    "load_optics",
    "noise_in",
    "one_or_several",
    "operations_with",
    "overruled",
    "parameters_for",
    "parsed",
    "save_optics",
    "uses_figure",
    "with_typed_optics",
]
