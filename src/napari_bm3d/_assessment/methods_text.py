"""A paragraph for the methods section of a paper."""

from collections.abc import Mapping, Sequence
from enum import Enum
from typing import Any

from .._noise import NoiseModel, parts_of, summary
from .._pipeline import Sample
from .._stages import checked_width, group_channels


class Citation(Enum):
    """A method's name and reference, as the paragraph cites it."""

    BM3D = "BM3D (Dabov et al. 2007, doi:10.1109/TIP.2007.901238)"
    NL_BAYES = "NL-Bayes (Lebrun, Buades and Morel 2013, doi:10.5201/ipol.2013.16)"
    CUBES = "BM4D (Maggioni et al. 2013, doi:10.1109/TIP.2012.2210725)"


_PHOTONS = (
    "Photon noise was stabilised by the generalised Anscombe transform, with its exact unbiased "
    "inverse (Mäkitalo and Foi 2013, doi:10.1109/TIP.2012.2202675)."
)
_DIM = (
    "Where photons were few, the counts were first mixed with an estimate from binned pixels, "
    "after Azzari and Foi (2016, IEEE Signal Processing Letters)."
)
_WIDE = "Noise that is wider than a block was also filtered in bins of {} x {} pixels."
_ESTIMATED = "estimated from the image, by a small neural network that outputs only its parameters"
_CORRELATED = (
    "Correlated noise was treated as by Mäkinen, Azzari and Foi (2020, "
    "doi:10.1109/TIP.2020.3014721)."
)
_THIRD_STAGE = (
    "A small neural network, fitted on simulated recordings, then chose at each pixel and scale "
    "how much of what the filter had removed was added back, and how much of the faintest detail "
    "that it had kept was removed. The network outputs only these weights, between 0 and 1."
)
_GUIDED = (
    "Where the residual of a dim stain correlated significantly with a brighter stain, its local "
    "regression on that stain was added back."
)
_CAMERA_MAPS = (
    "First, each pixel was corrected by the camera's calibration, and pixels with more read noise "
    "than the median were drawn towards their neighbours."
)
_WITHOUT_EFFECT = "workers", "progress", "out"  # options that do not change the result
_DENOISED_FIRST = (
    f"They were denoised by a filter that builds on {Citation.BM3D.value} and "
    f"{Citation.CUBES.value}, and whose result a small neural network reweights."
)
_SOLVED = (
    "They were then deconvolved by the Richardson-Lucy method with momentum (Richardson 1972, "
    "doi:10.1364/JOSA.62.000055), and a last linear step gathered faint objects."
)
_BY_A_TRIAL = "A small neural network chose the iterations, from a trial on parts of the image."


def _call_in_words(function: str, options: Mapping[str, Any]) -> str:
    settings = [f"{k}={v!r}" for k, v in options.items() if k not in _WITHOUT_EFFECT]
    return f"{function}, {', '.join(settings)}" if settings else f"{function}, default settings"


def _noise_sentences(noise: NoiseModel, *, is_estimated: bool, has_maps: bool) -> list[str]:
    origin = _ESTIMATED if is_estimated else "given as"
    maps = [_CAMERA_MAPS] if has_maps else []
    return [*maps, f"The noise was {origin}: {summary(parts_of(noise))}."]


def deconvolution_paragraph(
    version: str,
    options: Mapping[str, Any],
    noise: NoiseModel,
    *,
    is_sharpened: bool,
    **origin: bool,
) -> str:
    """Describe a call of `deconvolve`. `origin` says where the noise came from."""
    call = _call_in_words("deconvolve", options)
    sentences = [f"Images were processed with napari-bm3d {version} ({call}).", _DENOISED_FIRST]
    if is_sharpened:
        sentences += [_SOLVED, _BY_A_TRIAL] if options.get("iterations") is None else [_SOLVED]
    return " ".join([*sentences, *_noise_sentences(noise, **origin)])


def _is_dim(sample: Sample, noise: NoiseModel) -> bool:
    groups = group_channels(noise, sample.channels, "independent", None)
    return any(group.is_dim(sample.channel(c)) for c, group in enumerate(groups))


def methods_paragraph(
    version: str,
    function: str,
    citations: Sequence[Citation],
    options: Mapping[str, Any],
    noise: NoiseModel,
    sample: Sample,
    *,
    is_estimated: bool,
    has_maps: bool,
    has_third_stage: bool,
) -> str:
    """Describe a call of `function`. `has_maps` says that a camera's calibration was applied.

    Without `citations`, the function is not one of this package's, and its steps are not described.
    """
    call = _call_in_words(function, options)
    sentences = [f"Images were denoised with napari-bm3d {version} ({call})."]
    if citations:
        works = " and ".join(citation.value for citation in citations)
        sentences.append(f"Its filter is not trained, and builds on {works}.")
    if has_third_stage:
        sentences.append(_THIRD_STAGE)
        if sample.channels > 1 and options.get("color_space", "auto") in ("auto", "stains"):
            sentences.append(_GUIDED)
    sentences += _noise_sentences(noise, is_estimated=is_estimated, has_maps=has_maps)
    if citations and any(noise.gain):
        sentences.append(_PHOTONS)
    if citations and _is_dim(sample, noise):
        sentences.append(_DIM)
    if citations and noise.binning != (1, 1):
        sentences.append(_WIDE.format(*noise.binning))
    if Citation.BM3D in citations and noise.spectrum is not None:
        sentences.append(_CORRELATED)
    if width := checked_width(options.get("conserve")):
        sentences.append(
            f"To preserve sums over regions of {width:.3g} pixels and wider, the coarse part of "
            "what was removed was added back."
        )
    return " ".join(sentences)
