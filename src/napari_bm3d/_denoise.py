"""The public functions that denoise an image or estimate its noise."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any

from numpy.typing import ArrayLike

from ._camera import Camera, calibrated
from ._checks import check_choice
from ._denoising import Denoising
from ._estimation import estimate
from ._methods import BM3D, Ensemble, NLBayes, Profile
from ._noise import NoiseHints, NoiseModel
from ._pipeline import Labelled, Options, Sample, run
from ._stack import SCENES, StackDenoising
from ._threads import count_workers, thread_pool

Sigma = float | Sequence[float] | NoiseModel | Camera | None
Progress = bool | Callable[[int, int], object]


def _passes(stage: str) -> int:
    check_choice("stage", stage, ["basic", "final"])
    return 1 if stage == "basic" else 2


def _bm3d(profile: str | Profile, stage: str) -> BM3D:
    return BM3D(profile if isinstance(profile, Profile) else Profile.named(profile), _passes(stage))


def has_third_stage(function: Callable[..., Any], options: Mapping[str, Any]) -> bool:
    """Tell whether a call of one of the denoisers ends with the fitted third stage."""
    if function is denoise_bm3d:
        method = _bm3d(options.get("profile", "normal"), options.get("stage", "final"))
        return method.third_stage is not None
    return function in (denoise_ensemble, denoise_stack)


def denoise_bm3d(
    image: ArrayLike,
    sigma: Sigma = None,
    channel_axis: int | str | None = None,
    *,
    profile: str | Profile = "normal",
    stage: str = "final",
    color_space: str = "auto",
    data_range: float | None = None,
    conserve: float | None = None,
    preserve_range: bool = True,
    workers: int | None = None,
    progress: Progress = False,
    out: Any = None,
) -> Any:
    """Denoise an image, or each plane of a stack, by block matching and 3-D filtering.

    Parameters
    ----------
    image : array_like
        Real values, with y and x last, as in (z, y, x) or (y, x, channel). Of an xarray or a
        ``BioImage``, the axes are found by their names. A dask array gives a lazy result.
    sigma : float, sequence of float, NoiseModel or Camera, optional
        The noise's standard deviation **in the units of** `image`, one per channel, or a model.
        By default it is estimated, once for the whole stack. 0 returns the input's values.
    channel_axis : int or str, optional
        The axis that holds the channels, if there is one: 1 for (z, channel, y, x). Of a labelled
        image it may be a name, and by default it is the axis called "C" or "channel".
    profile : str or Profile
        "normal" and "fast" are this package's own, and independent of the image's scale. They end
        with a third stage (see Notes). "dabov2007", "dabov2007-fast", "lebrun2012" and "dai2013"
        follow their papers, and have no fitted part.
    stage : {"final", "basic"}
        "basic" stops after the first stage.
    color_space : {"auto", "opponent", "ycbcr", "yuv", "stains", "independent"}
        With a colour transform, blocks are grouped once, on luminance. "auto" is "opponent" for
        three channels that look like the colours of a picture. Other channels are "stains": each is
        filtered on its own, and a dim one then gets back the light that it has in a brighter one's
        objects. With "independent", no channel affects another. Equal channels count as grey.
    data_range : float, optional
        The span from black to white. NL-Bayes and the papers' profiles need it. By default it
        is 255 for uint8, 1 or 255 for values that roughly fit 0 to 1 or 0 to 255, and otherwise
        the span of the whole array's values.
    conserve : float, optional
        The width in pixels of what you will measure. In every plane, a region at least this wide
        then keeps the summed intensity that it had in the input, including the noise of that sum.
        Without `conserve`, spots and cells that are as faint as the noise lose light.
    preserve_range : bool
        If False, integers are scaled as by `skimage.util.img_as_float`; `sigma` is not.
    workers : int, optional
        The number of threads, by default one per available core. It never changes the result.
    progress : bool or callable
        True shows a progress bar. A callable gets ``(done, total)`` in the calling thread; an
        exception raised in it stops the run.
    out : array, optional
        An array, memmap, zarr array or HDF5 dataset of the image's shape, to fill piece by
        piece. Integers are rounded and saturated.

    Returns
    -------
    ndarray
        `out`, or a new array of the image's shape, never clipped: float64 for float64 and for
        32- or 64-bit integers, else float32. NaN, infinite and masked pixels stay as they are.

    Notes
    -----
    The first call on a machine compiles for a few seconds, and keeps the code on disk.

    In the third stage, a small fitted network chooses how much of what BM3D removed goes back, and
    how much of the faintest detail goes. It sets only weights between 0 and 1. For a result with no
    fitted part, give `sigma` and ``profile=Profile(refined=False)``.

    Every part of a `NoiseModel` is used. Under correlated noise, two settings of a `Profile` are
    only approximate: ``group_transform="hadamard"`` takes the variances of the Haar transform,
    and matching with a `prefilter` takes the noise as white.

    References
    ----------
    .. [1] K. Dabov, A. Foi, V. Katkovnik and K. Egiazarian, "Image Denoising by Sparse 3-D
           Transform-Domain Collaborative Filtering", IEEE Trans. Image Processing 16 (8), 2007.
           https://doi.org/10.1109/TIP.2007.901238
    .. [2] M. Lebrun, "An Analysis and Implementation of the BM3D Image Denoising Method",
           Image Processing On Line 2, 2012. https://doi.org/10.5201/ipol.2012.l-bm3d

    Examples
    --------
    >>> import numpy as np
    >>> from skimage import data
    >>> noisy = data.camera() + np.random.default_rng(0).normal(0, 25, (512, 512))
    >>> bool(np.std(denoise_bm3d(noisy) - data.camera()) < 9)
    True
    """
    method = _bm3d(profile, stage)
    operation = calibrated(sigma, lambda s: Denoising(method, s, color_space, data_range, conserve))
    return run(operation, image, Options(channel_axis, preserve_range, workers, progress, out))


def denoise_nl_bayes(
    image: ArrayLike,
    sigma: Sigma = None,
    channel_axis: int | str | None = None,
    *,
    variant: str = "bayes",
    paste: bool = True,
    stage: str = "final",
    color_space: str = "auto",
    data_range: float | None = None,
    conserve: float | None = None,
    preserve_range: bool = True,
    workers: int | None = None,
    progress: Progress = False,
    out: Any = None,
) -> Any:
    """Denoise by fitting a Gaussian model to each group of similar patches.

    Parameters
    ----------
    image, sigma, channel_axis
        As for `denoise_bm3d`.
    variant : {"bayes", "pca"}
        NL-Bayes, or NL-PCA, whose first step drops weak principal components.
    paste : bool
        Skip patches that an earlier group has filtered. False is about ten times slower.
    stage, color_space, data_range, conserve, preserve_range, workers, progress, out
        As for `denoise_bm3d`. Patch sizes follow the paper's table, so `data_range` matters.

    Returns
    -------
    ndarray
        As for `denoise_bm3d`.

    Notes
    -----
    Correlated noise is whitened within each patch. The noise that overlapping patches share is
    allowed for only by filtering a little harder, so `denoise_bm3d` does better on such images.

    References
    ----------
    .. [1] M. Lebrun, A. Buades and J.-M. Morel, "Implementation of the 'Non-Local Bayes'
           (NL-Bayes) Image Denoising Algorithm", Image Processing On Line 3, 2013.
           https://doi.org/10.5201/ipol.2013.16

    Examples
    --------
    >>> import numpy as np
    >>> noisy = np.random.default_rng(0).normal(100, 20, (64, 64))
    >>> bool(denoise_nl_bayes(noisy, 20).std() < 3)
    True
    """
    check_choice("variant", variant, ["bayes", "pca"])
    method = NLBayes(variant, bool(paste), _passes(stage))
    operation = calibrated(sigma, lambda s: Denoising(method, s, color_space, data_range, conserve))
    return run(operation, image, Options(channel_axis, preserve_range, workers, progress, out))


def denoise_ensemble(
    image: ArrayLike,
    sigma: Sigma = None,
    channel_axis: int | str | None = None,
    *,
    color_space: str = "auto",
    data_range: float | None = None,
    conserve: float | None = None,
    preserve_range: bool = True,
    workers: int | None = None,
    progress: Progress = False,
    out: Any = None,
) -> Any:
    """Denoise at this package's best quality, by fusing BM3D with rounds of patch-based estimates.

    Parameters
    ----------
    image, sigma, channel_axis, color_space, conserve, preserve_range, workers, progress, out
        As for `denoise_bm3d`.
    data_range : float, optional
        Has no effect. It is accepted so that this function can be called like `denoise_bm3d`.

    Returns
    -------
    ndarray
        As for `denoise_bm3d`.

    Notes
    -----
    It ends with the third stage of `denoise_bm3d`, and takes about twenty times as long as that
    function. Its patch-based rounds treat correlated noise as `denoise_nl_bayes` does,
    and count for less the more the noise is correlated.

    Examples
    --------
    >>> import numpy as np
    >>> noisy = np.random.default_rng(0).normal(100, 20, (64, 64))
    >>> bool(denoise_ensemble(noisy, 20).std() < 3)
    True
    """
    method = Ensemble()
    operation = calibrated(sigma, lambda s: Denoising(method, s, color_space, data_range, conserve))
    return run(operation, image, Options(channel_axis, preserve_range, workers, progress, out))


def denoise_stack(
    image: ArrayLike,
    sigma: Sigma = None,
    channel_axis: int | str | None = None,
    *,
    axis: int | str | Sequence[int | str] | None = None,
    scene: str = "auto",
    color_space: str = "auto",
    conserve: float | None = None,
    preserve_range: bool = True,
    workers: int | None = None,
    progress: Progress = False,
    out: Any = None,
) -> Any:
    """Denoise a volume or a time-lapse with the help of each plane's neighbours.

    Parameters
    ----------
    image, sigma, channel_axis
        As for `denoise_bm3d`. `sigma` is the noise of one plane.
    axis : int, str or a tuple of them, optional
        The stack axis along which planes resemble each other: z, time or wavelength. By default
        it is the last one that is longer than one. Other stack axes stay independent. Of several,
        such as ``(0, 1)`` for time and z, each channel takes the one that helps it most.
    scene : {"auto", "still", "changing"}
        "still" filters along a long window of planes, and "changing" groups small cubes that span
        a few planes. "auto" tries both of these, and denoising plane by plane, on a sample. It
        then runs the best of the three, or the best mix of them.
    color_space, conserve, preserve_range, workers, progress, out
        As for `denoise_bm3d`.

    Returns
    -------
    ndarray
        As for `denoise_bm3d`. A single plane gets the same result as from that function.

    Notes
    -----
    A sample that drifts, jitters or breathes is followed by whole pixels, and the result lies where
    the input did. A plane that is unlike its neighbours is denoised without them.

    An event that lasts one plane is kept if it stands out from the noise there. A biological cell
    keeps most of its changes in brightness from plane to plane. Noise that planes share is found
    and allowed for.

    The method is chosen once for each channel, and logged to ``napari_bm3d.stack`` at the level
    INFO. The sample for that choice is read immediately, even from a dask array.

    References
    ----------
    .. [1] M. Maggioni, V. Katkovnik, K. Egiazarian and A. Foi, "Nonlocal Transform-Domain Filter
           for Volumetric Data Denoising and Reconstruction", IEEE Trans. Image Processing 22 (1),
           2013. https://doi.org/10.1109/TIP.2012.2210725

    Examples
    --------
    >>> import numpy as np
    >>> from skimage import data
    >>> still = data.camera()[100:164, 200:264]
    >>> movie = still + np.random.default_rng(0).normal(0, 25, (20, 64, 64))
    >>> bool(np.std(denoise_stack(movie) - still) < 5)
    True
    """
    check_choice("scene", scene, SCENES)
    by_planes = partial(Denoising, BM3D(Profile()), color_space=color_space, conserve=conserve)
    labelled = Labelled.of(image, channel_axis, axis)
    operation = calibrated(sigma, lambda s: StackDenoising(by_planes(s), labelled.axis, scene))
    return run(operation, labelled, Options(channel_axis, preserve_range, workers, progress, out))


def chosen_axis(sample: Sample, model: NoiseModel, axis: Any, workers: int | None) -> int | None:
    """Return the axis that `denoise_stack` takes for the first channel, of one or several."""
    if len(axes := sample.layout.z_axes(axis)) < 2:
        return next(iter(axes), None)
    operation = StackDenoising(by_planes := Denoising(BM3D(Profile()), model), axis)
    with thread_pool(count_workers(workers), sample.layout.size, progress=False) as pool:
        return operation.choose(sample, by_planes.groups_for(sample)[0], pool)[0].axis


def estimate_noise(
    image: ArrayLike,
    channel_axis: int | str | None = None,
    *,
    assume: str = "auto",
    hot_pixels: bool = False,
    stripes: str | None = None,
) -> NoiseModel:
    """Measure an image's noise, and return the simplest model that the data support.

    Parameters
    ----------
    image : array_like
        As for `denoise_bm3d`. About a million pixels per channel are read, from all over it.
    channel_axis : int or str, optional
        As for `denoise_bm3d`. Each channel gets its own parameters.
    assume : {"auto", "white", "correlated"}
        Settles what one image cannot always tell. "white" takes fine grain as texture, under
        noise that is independent from pixel to pixel; "correlated" takes it as noise.
    hot_pixels : bool
        Make a denoiser that is given this model replace single pixels that are far too bright or
        too dark.
    stripes : {"rows", "columns", "both"}, optional
        Make such a denoiser remove the offset of each row, each column or both. Neither stripes
        nor hot pixels are ever mended unasked, but the printed model says if they were seen.

    Returns
    -------
    NoiseModel
        What ``sigma=None`` uses. Pass it as `sigma` for other images of the same setup.

    Raises
    ------
    ValueError
        If the image holds fewer than eight blocks of 8 x 8 pixels.

    Warns
    -----
    UserWarning
        If denoising with this model may well do harm, or if there is next to no noise. A denoiser
        without `sigma` gives the same warning.

    Notes
    -----
    The estimate is deterministic. If the image's values are scaled or offset, the model changes to
    match. Padding, clipped regions and hot pixels are left out.

    Examples
    --------
    >>> import numpy as np
    >>> from skimage import data
    >>> counts = np.random.default_rng(0).poisson(data.camera() / 10)
    >>> round(estimate_noise(100 + 4 * counts).gain[0])
    4
    """
    hints, sample = NoiseHints(assume, hot_pixels, stripes), Sample.of(image, channel_axis)
    if not sample.layout.size:
        raise ValueError("The image is empty, so it has no noise to estimate. Pass sigma instead.")
    return estimate(sample.with_data(), hints)
