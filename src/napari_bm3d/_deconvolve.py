"""The public `deconvolve`, and the plan that lets a preview give the same result on a crop."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from numbers import Integral, Real
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ._arrays import Matrix
from ._camera import Calibration, calibrated
from ._checks import check_choice, check_range
from ._deconvolution import EDGES, ChannelPlan, Deconvolution
from ._denoise import Progress, Sigma
from ._findings import collected_findings
from ._pipeline import Labelled, Options, Reach, Sample, run
from ._psf import checked_psfs, resampled
from ._threads import count_workers, thread_pool

_MAX_SHARPNESS = 10


def _checked_iterations(iterations: Any) -> tuple[int, ...]:
    if iterations is None:
        return ()
    counts = tuple(iterations) if np.iterable(iterations) else (iterations,)
    are_whole = all(isinstance(n, Integral) and not isinstance(n, bool) for n in counts)
    if not (counts and are_whole and min(counts) > 0):
        raise ValueError(
            f"iterations is {iterations!r}. Give a whole number of at least 1, or one per channel, "
            "or None to let a trial choose."
        )
    return tuple(map(int, counts))


def _zoomed(psf: Any, zoom: Any) -> list[Matrix]:
    if zoom is None:
        return checked_psfs(psf)
    with collected_findings():  # only the sampling on the image's grid matters
        psfs = checked_psfs(psf)
    for factor in (factors := [*zoom] if np.iterable(zoom) else [zoom]):
        check_range("psf_zoom", factor, 0.05, 20, "Give the PSF's voxel size over the image's.")
    if any(len(factors) not in (1, blur.ndim) for blur in psfs):
        raise ValueError(f"psf_zoom is {zoom!r}. Give one factor, or one for each axis of the PSF.")
    return checked_psfs(
        [resampled(p, np.resize(np.divide(1, factors), p.ndim).tolist()) for p in psfs]
    )


def checked_deconvolution(
    labelled: Labelled,
    psf: Any,
    *,
    edges: str = "open",
    sharpness: float = 1.0,
    iterations: Any = None,
    psf_zoom: Any = None,
) -> Deconvolution:
    """Return the operation for these arguments of `deconvolve`."""
    check_choice("edges", edges, EDGES)
    if not (isinstance(sharpness, Real) and 0 < sharpness <= _MAX_SHARPNESS):
        raise ValueError(
            f"sharpness is {sharpness!r}. Give a factor above 0 and up to {_MAX_SHARPNESS}, such "
            "as 0.5 for a smoother result or 2 for a sharper one."
        )
    counts, psfs = _checked_iterations(iterations), _zoomed(psf, psf_zoom)
    if labelled.stack_letters.endswith("T") and any(blur.ndim == 3 for blur in psfs):
        raise ValueError(
            "The PSF is a volume, but the image's planes follow each other in time. Give the PSF's "
            "middle plane, psf[len(psf) // 2], or name the axis z if it is depth."
        )
    return Deconvolution(psfs, None, edges == "wrap", float(sharpness), None, counts)


@dataclass(frozen=True)
class PlannedDeconvolution:
    """The choices that `deconvolve` makes for a whole image, for a preview to apply to crops."""

    _operation: Deconvolution
    _options: Options
    #: For each channel, the margin of extra pixels that a crop needs around the part to be shown.
    reaches: list[Reach]
    _calibration: Calibration | None = None

    @staticmethod
    def on(
        image: Any,
        psf: Any,
        sigma: Any,
        channel_axis: int | None = None,
        *,
        iterations: Any = None,
        workers: int | None,
        progress: Progress,
    ) -> "PlannedDeconvolution":
        """Make the choices for `image`, with open edges and a sharpness of 1."""
        sample, calibration = Sample.of(image, channel_axis), None
        if isinstance(sigma, Calibration):
            calibration, sample, sigma = sigma, sample.through(sigma.correction), sigma.noise
        operation = checked_deconvolution(
            Labelled.of(image, channel_axis), psf, iterations=iterations
        )
        planned = PlannedDeconvolution.on_sample(
            sample, replace(operation, sigma=sigma), workers, progress
        )
        return replace(planned, _calibration=calibration)

    @staticmethod
    def on_sample(
        sample: Sample, operation: Deconvolution, workers: int | None, progress: Progress
    ) -> "PlannedDeconvolution":
        operation.check(layout := sample.layout)
        with thread_pool(count_workers(workers), layout.size, progress) as pool:
            operation = operation.planned(sample, pool)
        reaches = [operation.reach(layout, channel) for channel in range(layout.channels)]
        return PlannedDeconvolution(
            operation, Options(layout.channel_axis, workers=workers), reaches
        )

    @property
    def _plans(self) -> Sequence[ChannelPlan]:
        return self._operation.plans or ()

    @property
    def psfs(self) -> list[Matrix]:
        """Each channel's PSF as it is used: cleaned, and perhaps narrowed, or else a point."""
        psfs = [plan.channel.psf if plan.sharpens else np.ones((1, 1, 1)) for plan in self._plans]
        return [psf[0] if len(psf) == 1 else psf for psf in psfs]

    def summaries(self, sharpness: float) -> list[str]:
        return [plan.summary(sharpness) for plan in self._plans]

    @property
    def iterations(self) -> list[int]:
        """The count of Richardson-Lucy iterations for each channel."""
        return [plan.choice.iterations for plan in self._plans]

    def __call__(
        self,
        crop: Any,
        channels: slice,
        corner: tuple[int, int],
        sharpness: float,
        progress: Progress,
        *,
        reblurs: bool = False,
    ) -> Any:
        """Deconvolve a crop whose first pixel is at (y, x) = `corner` of the image.

        The crop has all of the image's axes, but only these `channels`. If it `reblurs`, the result
        is blurred again, and so is the part of the crop that it explains.
        """
        psfs = self._operation.psfs
        psfs = psfs[channels] if len(psfs) > 1 else psfs
        operation = Deconvolution(psfs, None, False, sharpness, self._plans[channels], (), reblurs)
        if calibration := self._calibration:
            calibration = calibration._replace(
                correction=calibration.correction.for_crop_at(*corner)
            )
        return run(
            calibrated(calibration, lambda _: operation),
            crop,
            replace(self._options, progress=progress),
        )


def deconvolve(
    image: ArrayLike,
    psf: ArrayLike | Sequence[ArrayLike],
    sigma: Sigma = None,
    channel_axis: int | str | None = None,
    *,
    edges: str = "open",
    sharpness: float = 1.0,
    iterations: int | Sequence[int] | None = None,
    psf_zoom: float | Sequence[float] | None = None,
    preserve_range: bool = True,
    workers: int | None = None,
    progress: Progress = False,
    out: Any = None,
) -> Any:
    """Undo the blur of a known PSF, and remove the noise. The number of iterations is automatic.

    Parameters
    ----------
    image : array_like
        As for `denoise_bm3d`. For a PSF of three axes, give it as (..., z, y, x), with the
        channels anywhere. Along other axes, such as time, nothing is mixed.
    psf : array_like, or a list with one per channel
        The image of a point, **on the image's grid** unless `psf_zoom` is given, as from
        `model_psf` or `measure_psf`, or a raw image of beads. An offset, noise and a shift from
        ``shape // 2`` are taken out. A PSF of two axes deconvolves planes, and one of three
        deconvolves volumes. Its brightness does not matter, and it may be larger than the image.
    sigma, channel_axis
        As for `denoise_bm3d`. Each channel is deconvolved on its own.
    edges : {"open", "wrap"}
        "open": the specimen goes on beyond the image, as on a slide. "wrap": the image repeats, as
        in a simulation with Fourier transforms.
    sharpness : float
        A factor on the automatic choice between noise and blur. Above 1 is sharper and noisier.
    iterations : int or sequence of int, optional
        The count of Richardson-Lucy iterations, or one per channel, so that several images are
        sharpened alike. None lets the trial choose. `sharpness` multiplies either.
    psf_zoom : float or sequence of float, optional
        For a PSF on another grid, its voxel size over the image's, or that ratio along each axis.
    preserve_range, workers, progress, out
        As for `denoise_bm3d`.

    Returns
    -------
    ndarray
        As for `denoise_bm3d`: in the image's shape and units, with its offset, and never clipped.

    Warns
    -----
    UserWarning
        If the PSF does not fit the image or is undersampled, if the image is saturated, if the
        trial ends at its limit of iterations; and as `estimate_noise` does.

    Notes
    -----
    Hot pixels and stripes are mended, and padding is left out. The image is denoised, and then goes
    through Richardson-Lucy iterations [1]_. For a PSF of two axes there is a second method, in
    which an inverse filter and the denoiser take turns. It may replace the first, or be mixed in.

    A trial on parts of the image chooses for each channel: the method and its iterations, whether
    the objects lie on a glow, and whether the PSF must be narrower. Each part is recorrupted [2]_
    into two copies with independent noise: one to deconvolve, and one to score the result. These
    parts are read immediately, even from a dask array. The choice is logged to
    ``napari_bm3d.deconvolve`` at the level INFO.

    References
    ----------
    .. [1] W. H. Richardson, "Bayesian-Based Iterative Method of Image Restoration", J. Opt. Soc.
           Am. 62 (1), 1972. https://doi.org/10.1364/JOSA.62.000055
    .. [2] T. Pang, H. Zheng, Y. Quan and H. Ji, "Recorrupted-to-Recorrupted: Unsupervised Deep
           Learning for Image Denoising", CVPR 2021.

    Examples
    --------
    >>> import numpy as np
    >>> from scipy import ndimage
    >>> from skimage import data
    >>> from napari_bm3d import model_psf
    >>> sharp = 4.0 * data.camera()[100:228, 200:328]
    >>> psf = model_psf((0.06, 0.06), na=1.2, wavelength=0.52)
    >>> recorded = np.random.default_rng(0).poisson(ndimage.convolve(sharp, psf))
    >>> bool(np.std(deconvolve(recorded, psf) - sharp) < 0.7 * np.std(recorded - sharp))
    True
    """
    options = Options(channel_axis, preserve_range, workers, progress, out, "Deconvolving")
    labelled = Labelled.of(image, channel_axis, as_psf=True)
    operation = checked_deconvolution(
        labelled, psf, edges=edges, sharpness=sharpness, iterations=iterations, psf_zoom=psf_zoom
    )
    return run(calibrated(sigma, lambda s: replace(operation, sigma=s)), labelled, options)
