"""The operations that the front ends (the command and the widget) offer, and how they differ."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from .._assessment import BlurChapter, Chapter
from .._deconvolve import deconvolve
from .._denoise import denoise_bm3d, denoise_ensemble, denoise_nl_bayes, denoise_stack
from .._denoising import PLANE_HALO
from .._methods import BM3D, NAMED_PROFILES, NLBayes
from .._pipeline import Halo


class Verb(NamedTuple):
    """How the front ends speak of an operation."""

    do: str
    doing: str
    done: str


DENOISE = Verb("denoise", "Denoising", "denoised")
DECONVOLVE = Verb("deconvolve", "Deconvolving", "deconvolved")
#: The fields of `Settings` from which a PSF is modelled.
OPTICS = (
    *("microscope", "na", "immersion", "wavelength", "excitation", "pinhole"),
    *("sheet", "pinhole_spacing", "sample_index", "depth", "towards_coverslip"),
)


@dataclass(frozen=True)
class OfferedOperation:
    label: str
    function: Callable[..., Any]
    #: The keywords that `function` is always called with.
    arguments: Mapping[str, Any] = field(default_factory=dict)
    #: The fields of `Settings` that this operation takes and others do not. Each becomes a keyword.
    parameters: tuple[str, ...] = ()
    #: Tells from a call's keywords whether a crop needs the `data_range` of the whole image.
    needs_data_range: Callable[[Mapping[str, Any]], bool] = lambda _: False
    #: The margin of extra pixels that a crop of a plane needs around it.
    halo: Halo = PLANE_HALO
    verb: Verb = DENOISE
    #: Whether `function` takes a PSF. If so, the optics and the voxel size apply to it too.
    takes_psf: bool = False
    #: The fields of `Settings` that all other operations take, but this one does not.
    without: tuple[str, ...] = ()

    @property
    def report_kind(self) -> type[Chapter]:
        return BlurChapter if self.takes_psf else Chapter

    @property
    def specific_settings(self) -> tuple[str, ...]:
        blur = (*OPTICS, "voxel_size", "bead_size") if self.takes_psf else ()
        return *self.parameters, *blur


def _bm3d_needs_range(arguments: Mapping[str, Any]) -> bool:
    return BM3D(NAMED_PROFILES[arguments.get("profile", "normal")]).needs_paper_scale


def _nl_bayes_needs_range(_arguments: Mapping[str, Any]) -> bool:
    return NLBayes.needs_paper_scale


#: Keyed by the names in `--method` and in results' metadata. The first is the default.
OPERATIONS = {
    "bm3d": OfferedOperation("BM3D", denoise_bm3d, {}, ("profile",), _bm3d_needs_range),
    "nl-bayes": OfferedOperation("NL-Bayes", denoise_nl_bayes, {}, (), _nl_bayes_needs_range),
    "nl-pca": OfferedOperation(
        "NL-PCA", denoise_nl_bayes, {"variant": "pca"}, (), _nl_bayes_needs_range
    ),
    "ensemble": OfferedOperation("Ensemble (best, slow)", denoise_ensemble),
    "stack": OfferedOperation("BM3D with neighbouring planes", denoise_stack, {}, ("axis",)),
    "deconvolve": OfferedOperation(
        "Deconvolution",
        deconvolve,
        parameters=("sharpness", "iterations"),
        verb=DECONVOLVE,
        takes_psf=True,
        without=("strength", "conserve", "color_space"),
    ),
}


def operations_with(parameter: str) -> list[str]:
    """List the operations to which a parameter is specific. For a common parameter, list none."""
    return [
        name for name, operation in OPERATIONS.items() if parameter in operation.specific_settings
    ]


#: The name of the operation that uses neighbouring planes.
(ALONG_STACKS,) = operations_with("axis")
#: The name of the operation that takes a PSF.
(WITH_PSF,) = operations_with("sharpness")
