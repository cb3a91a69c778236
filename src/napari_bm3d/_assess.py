"""The public function that tests a denoiser or a deconvolution on the user's own image."""

import inspect
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from numbers import Real
from typing import Any, NamedTuple

from numpy.typing import ArrayLike

from ._assessment import (
    BlurChapter,
    Chapter,
    Citation,
    Concern,
    Report,
    deconvolution_paragraph,
    estimate_for_comparison,
    methods_paragraph,
    model_concerns,
    probe,
    probe_deconvolution,
)
from ._camera import Calibration, Camera, calibration_for
from ._deconvolve import PlannedDeconvolution, checked_deconvolution, deconvolve
from ._denoise import (
    Sigma,
    chosen_axis,
    denoise_bm3d,
    denoise_ensemble,
    denoise_nl_bayes,
    denoise_stack,
    has_third_stage,
)
from ._denoising import checked_model
from ._estimation import doubt_about, estimate
from ._findings import collected_findings
from ._noise import NoiseHints, NoiseModel
from ._pipeline import Labelled, Sample
from ._version import __version__

# The denoisers that take one plane at a time, with the papers to cite for each.
_PLANE_DENOISERS: dict[object, tuple[Citation, ...]] = {
    denoise_bm3d: (Citation.BM3D,),
    denoise_nl_bayes: (Citation.NL_BAYES,),
    denoise_ensemble: (Citation.BM3D, Citation.NL_BAYES),
}
_CITATIONS = _PLANE_DENOISERS | {denoise_stack: (Citation.BM3D, Citation.CUBES)}
_SPOT_SIZES = 0.3, 20  # the limits of `spot_size`


def _check_arguments(function: Any, spot_size: Any, options: dict[str, Any]) -> None:
    if not callable(function):
        raise TypeError(f"function is {function!r}. Give a denoiser itself, such as denoise_stack.")
    if not isinstance(spot_size, Real) or not _SPOT_SIZES[0] <= float(spot_size) <= _SPOT_SIZES[1]:
        raise ValueError(
            f"spot_size is {spot_size!r}. Give a spot's standard deviation in pixels, from "
            "{} to {}.".format(*_SPOT_SIZES)
        )
    if options.get("out") is not None:
        raise TypeError("assess makes no result to put in out. Leave it out.")
    if function is deconvolve and "psf" not in options:
        raise TypeError("To assess deconvolve, give its PSF too, as psf=psf.")
    if function in (*_CITATIONS, deconvolve):
        inspect.signature(function).bind(None, **options)  # raises for an unknown option


class _Noise(NamedTuple):
    #: What the function is given, and that as a model.
    sigma: Any
    model: NoiseModel
    #: What the image itself shows.
    estimated: NoiseModel | None
    doubts: list[Concern]
    has_maps: bool

    @property
    def origin(self) -> dict[str, bool]:
        # `scaled(0)` zeroes the strength, so this asks if the models are equal apart from that.
        is_estimated = self.estimated is not None and self.model.scaled(0) == self.estimated.scaled(
            0
        )
        return {"is_estimated": is_estimated, "has_maps": self.has_maps}


def _with_noise(sample: Sample, sigma: Any) -> tuple[Sample, _Noise]:
    """Return the sample, corrected by a camera's maps if there are any, and its noise."""
    if has_maps := isinstance(sigma, Camera | Calibration):
        correction, sigma = calibration_for(sigma, sample) if isinstance(sigma, Camera) else sigma
        sample = sample.through(correction)
    if sigma is None:
        with collected_findings() as doubts:
            model = estimate(sample.with_data(), NoiseHints())
        return sample, _Noise(model, model, model, [*map(Concern, doubts)], has_maps)
    model = checked_model(sigma, sample.channels)
    estimated = estimate_for_comparison(sample.with_data(), model)
    concerns = [Concern(doubt_about(model))] if model.unsure else []
    return sample, _Noise(sigma, model, estimated, concerns, has_maps)


def _of_deconvolution(
    labelled: Labelled, sample: Sample, sigma: Any, options: dict[str, Any]
) -> Chapter:
    names = inspect.signature(checked_deconvolution).parameters
    progress = options["progress"] if callable(options.get("progress")) else False
    with collected_findings() as findings:
        operation = checked_deconvolution(
            labelled, **{k: options[k] for k in options if k in names}
        )
        operation.check(sample.layout)
        sample, noise = _with_noise(sample, sigma)
        planned = PlannedDeconvolution.on_sample(
            sample, replace(operation, sigma=noise.model), options.get("workers"), progress
        )
    concerns = [*noise.doubts, *map(Concern, dict.fromkeys(findings))]
    concerns += model_concerns(sample.with_data(), noise.model, noise.estimated)

    def run(crop: Any, *, reblurs: bool = False) -> Any:
        return planned(crop, slice(None), (0, 0), operation.sharpness, progress, reblurs=reblurs)

    with collected_findings():  # the crops would only repeat the image's warnings
        probes, raw_spots, sections = probe_deconvolution(
            sample.with_data(),
            (run, partial(run, reblurs=True)),
            planned.psfs,
            noise.model,
            concerns,
        )
    settings = {name: value for name, value in options.items() if name != "psf"}
    is_sharpened = any(psf.size > 1 for psf in planned.psfs)
    return BlurChapter(
        probes,
        deconvolution_paragraph(
            __version__, settings, noise.model, is_sharpened=is_sharpened, **noise.origin
        ),
        channel_names=labelled.channel_names,
        psfs=planned.psfs,
        solvers=planned.summaries(operation.sharpness),
        raw_spots=raw_spots,
        sections=sections,
    )


def assess(
    image: ArrayLike,
    sigma: Sigma = None,
    channel_axis: int | str | None = None,
    *,
    function: Callable[..., Any] = denoise_bm3d,
    spot_size: float = 1.3,
    **options: Any,
) -> Report:
    """Find out what ``function(image, sigma, channel_axis, **options)`` does to this image.

    Known noise and known spots are added to a few parts of the image, which are then denoised
    again. That needs no ground truth, takes about the same time whatever the image's size, and
    gives the same report on every run.

    Parameters
    ----------
    image, sigma, channel_axis
        As for `denoise_bm3d`. A `sigma` that is given is checked against the image's own noise.
    function : callable
        One of the denoisers, or `deconvolve`.
    spot_size : float
        The standard deviation of the test spots, in pixels: their width at half height over 2.35.
        A deconvolution is tested with points, which its PSF blurs.
    **options
        Further arguments of `function`, such as ``conserve=8`` or ``psf=psf``.

    Returns
    -------
    Report
        The noise that is left, the light that spots keep, concerns, and a methods paragraph. For
        a deconvolution, also the PSF, how well it fits, the sampling and sections along z.

    Notes
    -----
    It gives no PSNR, which cannot be known without the ground truth.

    Examples
    --------
    ``spots[0]`` is the first channel's table. Each row holds a test spot's summed intensity, and
    the share of it that is kept: here under half for the faintest, and over 0.9 for the brightest.

    >>> import numpy as np
    >>> counts = np.random.default_rng(0).poisson(20, (256, 256))
    >>> faintest, *_, brightest = assess(counts).spots[0]
    >>> bool(faintest[1] < 0.5 < 0.9 < brightest[1])
    True
    """
    # Unwrap a `partial`, so that the denoiser is recognised and its settings are reported.
    while isinstance(function, partial) and not function.args:
        options, function = function.keywords | options, function.func
    _check_arguments(function, spot_size, options)
    labelled = Labelled.of(image, channel_axis, options.get("axis"), as_psf=function is deconvolve)
    sample, channel_axis = Sample.of(labelled, None), labelled.channel_axis
    if not sample.layout.size:
        raise ValueError("The image is empty, so there is nothing to assess.")
    sample.layout.z_axes(labelled.axis)  # a wrong axis is refused before any work is done
    if function is deconvolve:
        return Report(_of_deconvolution(labelled, sample, sigma, options))
    sample, noise = _with_noise(sample, sigma)
    sample, (sigma, model, estimated, doubts, _) = sample.with_data(), noise
    axis = None
    if function not in _PLANE_DENOISERS:
        axis = chosen_axis(sample, model, labelled.axis, options.get("workers"))
    # Progress bars for the many short runs are of no use. A callback is kept, as it can cancel.
    arguments = {k: v for k, v in options.items() if k != "progress" or callable(v)}
    # The crops have no labels, so an axis that was given by name must be given by number.
    arguments |= {"axis": labelled.axis} if "axis" in arguments else {}
    with collected_findings():  # the crops would only repeat the image's warnings
        probed = probe(
            sample,
            lambda crop: function(crop, sigma, channel_axis, **arguments),
            axis,
            (model, estimated),
            float(spot_size),
        )
    methods = methods_paragraph(
        __version__,
        getattr(function, "__name__", type(function).__name__),
        _CITATIONS.get(function, ()),
        options,
        model,
        sample,
        **noise.origin,
        has_third_stage=has_third_stage(function, options),
    )
    probed = probed._replace(concerns=(*doubts, *probed.concerns))
    return Report(Chapter(probed, methods, channel_names=labelled.channel_names))
