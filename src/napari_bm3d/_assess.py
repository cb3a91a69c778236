"""The public function that tests a denoiser on the user's own image."""

import inspect
from collections.abc import Callable
from functools import partial
from numbers import Real
from typing import Any

from numpy.typing import ArrayLike

from ._assessment import (
    Chapter,
    Citation,
    Concern,
    Report,
    estimate_for_comparison,
    methods_paragraph,
    probe,
)
from ._camera import Calibration, Camera, calibration_for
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
from ._noise import NoiseHints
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
    if function in _CITATIONS:
        inspect.signature(function).bind(None, **options)  # raises for an unknown option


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
        One of the denoisers.
    spot_size : float
        The standard deviation of the test spots, in pixels: their width at half height over 2.35.
    **options
        Further arguments of `function`, such as ``conserve=8``.

    Returns
    -------
    Report
        The noise that is left, the light that spots keep, concerns, and a methods paragraph.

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
    labelled = Labelled.of(image, channel_axis, options.get("axis"))
    sample, channel_axis = Sample.of(labelled, None), labelled.channel_axis
    if not sample.layout.size:
        raise ValueError("The image is empty, so there is nothing to assess.")
    sample.layout.z_axes(labelled.axis)  # a wrong axis is refused before any work is done
    given: Any = sigma
    # A camera has maps of each pixel's offset, gain and read noise. Correct the sample by them, and
    # go on with the noise model of the corrected image.
    if has_camera := isinstance(given, Camera | Calibration):
        correction, sigma = calibration_for(given, sample) if isinstance(given, Camera) else given
        sample = sample.through(correction)
    # `model` is the noise that the denoiser assumes, and `estimated` what the image itself shows.
    model = None if sigma is None else checked_model(sigma, sample.channels)
    sample, estimated = sample.with_data(), None
    if model is None:
        with collected_findings() as doubts:
            sigma = model = estimated = estimate(sample, NoiseHints())
    else:
        estimated, doubts = (
            estimate_for_comparison(sample, model),
            [doubt_about(model)] if model.unsure else [],
        )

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
        # `scaled(0)` zeroes the strength, so this asks if the models are equal apart from that.
        is_estimated=estimated is not None and model.scaled(0) == estimated.scaled(0),
        has_maps=has_camera,
        has_third_stage=has_third_stage(function, options),
    )
    probed = probed._replace(concerns=(*map(Concern, doubts), *probed.concerns))
    return Report(Chapter(probed, methods, channel_names=labelled.channel_names))
