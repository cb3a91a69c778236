"""The operations that the front ends offer. Nothing else asks which one it has."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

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
    *("sample_index", "depth", "towards_coverslip"),
)


@dataclass(frozen=True)
class OfferedOperation:
    label: str
    function: Callable[..., Any]
    #: The keywords that it is always called with.
    arguments: Mapping[str, Any] = field(default_factory=dict)
    #: The fields of `Settings` that it takes and others do not. Its function has their names.
    parameters: tuple[str, ...] = ()
    #: Tells from a call's keywords whether a part of an image must be told the range of the whole.
    needs_data_range: Callable[[Mapping[str, Any]], bool] = lambda _: False
    #: What a region of a plane needs around it.
    halo: Halo = PLANE_HALO
    verb: Verb = DENOISE
    #: Whether it takes a PSF, and so the fields of `Settings` that lead to one.
    takes_psf: bool = False
    #: The fields that others take, and it does not.
    without: tuple[str, ...] = ()

    @property
    def own_settings(self) -> tuple[str, ...]:
        return self.parameters + (*OPTICS, "voxel_size") * self.takes_psf


def _follows_a_paper(arguments: Mapping[str, Any]) -> bool:
    return BM3D(NAMED_PROFILES[arguments.get("profile", "normal")]).needs_paper_scale


def _as_nl_bayes(_arguments: Mapping[str, Any]) -> bool:
    return NLBayes.needs_paper_scale


#: By the names that `--method` and the records have. The first is the default.
OPERATIONS = {
    "bm3d": OfferedOperation("BM3D", denoise_bm3d, {}, ("profile",), _follows_a_paper),
    "nl-bayes": OfferedOperation("NL-Bayes", denoise_nl_bayes, {}, (), _as_nl_bayes),
    "nl-pca": OfferedOperation("NL-PCA", denoise_nl_bayes, {"variant": "pca"}, (), _as_nl_bayes),
    "ensemble": OfferedOperation("Ensemble (best, slow)", denoise_ensemble),
    "stack": OfferedOperation("BM3D with neighbouring planes", denoise_stack, {}, ("axis",)),
    "deconvolve": OfferedOperation(
        "Deconvolution",
        deconvolve,
        parameters=("sharpness",),
        verb=DECONVOLVE,
        takes_psf=True,
        without=("strength", "conserve", "color_space"),
    ),
}


def operations_with(parameter: str) -> list[str]:
    """List those that take a parameter; none if it is one that all take."""
    return [name for name, each in OPERATIONS.items() if parameter in each.own_settings]


#: The one that uses neighbouring planes.
(ALONG_STACKS,) = operations_with("axis")
#: The one that takes a PSF.
(WITH_PSF,) = operations_with("sharpness")
