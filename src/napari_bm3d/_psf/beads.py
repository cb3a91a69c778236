"""The PSF from an image of beads: find the single ones, and average them."""

from collections import Counter
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .._arrays import Matrix
from .._pipeline import one_channel
from .._section import as_floats
from .geometry import trimmed

_FOUND = 8.0  # sigmas of the smoothed image
_FAINTEST = 0.1  # of a bright bead; what is fainter may be one of its rings
_APART, _RINGS = 3.0, 8.0  # widths at half height
_SWOLLEN = 1.25  # times the usual width, from which a bead is a clump
_ALONE = 0.15  # of a pixel, that no neighbour reaches if it is hot
_MOST = 100  # that are averaged


class Field(NamedTuple):
    #: Without the background, and the same a little smoothed.
    light: Matrix
    smooth: Matrix
    #: Of the background.
    sigma: float
    #: Of a usual bead at half its height, along each axis.
    widths: Matrix


def _background(plane: Matrix) -> tuple[float, float]:
    """Return its level and its noise, from the darker of the blocks of 4 x 4 pixels."""
    rows, columns = (side // 4 for side in plane.shape)
    blocks = plane[: 4 * rows, : 4 * columns].reshape(-1, 4, columns, 4).swapaxes(1, 2)
    # Half of the pixels choose the blocks, so that the others measure them without bias.
    choosing, measuring = blocks[..., ::2].reshape(-1, 8), blocks[..., 1::2].reshape(-1, 8)
    levels = choosing.mean(axis=1)
    dark = measuring[levels <= np.quantile(levels, 0.2)]
    variances = dark.var(axis=1, ddof=1)
    is_sound = variances <= (10 * np.quantile(variances, 0.95) or np.inf)  # without a hot pixel
    return float(dark[is_sound].mean()), float(np.sqrt(variances[is_sound].mean()))


def _extent(smooth: Matrix, peak: Matrix) -> Matrix:
    """Return [axis, side]: where the light has fallen to half, or NaN if the image ends first."""
    ends = np.full((smooth.ndim, 2), np.nan)
    for axis, at in enumerate(index := peak.astype(int)):
        line = smooth[(*index[:axis], slice(None), *index[axis + 1 :])]
        for side, (sign, own) in enumerate([(-1, line[at::-1]), (1, line[at:])]):
            if under := int(np.argmax(own < own[0] / 2)):
                rest = (own[under - 1] - own[0] / 2) / (own[under - 1] - own[under])
                ends[axis, side] = at + sign * (under - 1 + rest)
    return ends


def _centre(smooth: Matrix, peak: Matrix) -> Matrix:
    """Return the top of a parabola through the peak and its neighbours, along each axis."""
    steps = np.eye(smooth.ndim, dtype=int)
    before, after = (smooth[tuple((peak.astype(int) + sign * steps).T)] for sign in (-1, 1))
    bend = before + after - 2 * smooth[tuple(peak.astype(int))]
    return np.asarray(peak + (before - after) / np.minimum(2 * bend, -1e-300))


def _without_hot_pixels(light: Matrix, sigma: float) -> Matrix:
    from scipy import ndimage  # slow to import

    around = np.array([[1, 1, 1], [1, 0, 1], [1, 1, 1]], ndmin=light.ndim)
    highest = ndimage.maximum_filter(light, footprint=around, mode="mirror").clip(0)
    is_hot = light > highest / _ALONE + _FOUND * sigma
    return np.where(is_hot, ndimage.convolve(light, around / 8, mode="mirror"), light)


def _peaks(smooth: Matrix, sigma: float) -> Matrix:
    """Return the brightest place along z of each spot, the brightest first."""
    from scipy import ndimage  # slow to import

    planes = smooth.reshape(-1, *smooth.shape[-2:])
    top = planes.max(axis=0)
    is_peak = (top == ndimage.maximum_filter(top, 5)) & (top > _FOUND * sigma / 3.5)
    y, x = np.nonzero(is_peak)
    order = np.argsort(-top[y, x], kind="stable")
    return np.asarray(np.c_[planes.argmax(axis=0)[y, x], y, x][order, -smooth.ndim :], float)


def _without_rings(smooth: Matrix, peaks: Matrix) -> Matrix:
    """Drop what is faint beside a usual bright bead, or beside one that is near."""
    heights = smooth[tuple(peaks.astype(int).T)]
    is_kept = heights > _FAINTEST / 4 * heights[0]
    for peak, height in zip(peaks[:5], heights[:5], strict=True):
        reach = _RINGS * np.fmax.reduce(np.diff(_extent(smooth, peak)[-2:]), None)
        is_near = np.hypot(*(peaks - peak)[:, -2:].T) < reach
        is_kept &= ~is_near | (heights > _FAINTEST * height)
    return np.asarray(peaks[heights > _FAINTEST * np.median(heights[is_kept][:5])])


def _refusal(reasons: Counter[str]) -> ValueError:
    found = ", ".join(f"{count} {reason}" for reason, count in reasons.items() if count)
    return ValueError(
        f"No single bead was found: {found or 'nothing stands out from the noise'}. Record sparse, "
        "unsaturated beads, with some dark planes above and below them."
    )


def find_beads(values: Matrix) -> tuple[Field, Matrix, Matrix]:
    """Return the field, the centres of the single beads, and those of all."""
    from scipy import ndimage, spatial

    # Each plane has its own background, as the medium may glow on one side of the beads.
    levels, sigmas = np.transpose([*map(_background, values.reshape(-1, *values.shape[-2:]))])
    sigma = float(np.sqrt(np.mean(sigmas**2)))
    light = _without_hot_pixels(values - levels.reshape(*values.shape[:-2], 1, 1), sigma)
    smooth = ndimage.gaussian_filter(light, 1, axes=(-2, -1))
    peaks = _peaks(smooth, max(sigma, 1e-9 * np.ptp(values)))
    if not len(peaks):
        raise _refusal(Counter())
    peaks = _without_rings(smooth, peaks)
    widths = np.array([np.diff(_extent(smooth, peak))[:, 0] for peak in peaks])
    is_whole = np.isfinite(widths).all(axis=1)
    if not is_whole.any():
        raise _refusal(Counter({"cut by an edge": len(peaks)}))
    usual = np.quantile(widths[is_whole], 0.4, axis=0)
    centres = np.array(
        [_centre(smooth, p) if w else p for p, w in zip(peaks, is_whole, strict=True)]
    )
    places = centres[:, -2:] / usual[-2:]
    nearest = np.asarray(spatial.KDTree(places).query(places, 2)[0])
    is_top = values == values[tuple(peaks.astype(int).T)].max()
    around = (tuple(slice(max(i - 1, 0), i + 2) for i in peak) for peak in peaks.astype(int))
    faults = {
        "cut by an edge": ~is_whole,
        "saturated": np.array([is_top[each].sum() > 2 for each in around]) & (sigma > 0),
        "too close to another": nearest[:, 1] < _APART,
        "clumped": (widths > _SWOLLEN * usual).any(axis=1),
    }
    is_single, reasons = np.ones(len(peaks), bool), Counter[str]()
    for reason, has_it in faults.items():
        reasons[reason] = int(np.sum(is_single & has_it))
        is_single &= ~has_it
    if not is_single.any():
        raise _refusal(reasons)
    return Field(light, smooth, sigma, usual), centres[is_single][:_MOST], centres


_WIDTHS = 8  # at half height, that the PSF reaches from its centre
_SIGNIFICANT = 4.0  # sigmas
_SMOOTHINGS = 1, 2, 4  # pixels


def _checked(beads: Any) -> Matrix:
    values = np.asanyarray(one_channel(beads, "beads", "Z"))
    if values.dtype.kind not in "uif" or values.ndim not in (2, 3) or min(values.shape[-2:]) < 8:
        raise ValueError(
            f"beads has shape {values.shape} and dtype {values.dtype}. Give an image (y, x) or a "
            "z-stack (z, y, x) of one channel, at least 8 pixels wide."
        )
    values = as_floats(values)
    if not np.isfinite(values).all():
        raise ValueError("beads holds NaN, infinite or masked values. Crop to a part without them.")
    return values


def _average(field: Field, singles: Matrix, every: Matrix) -> tuple[Matrix, Matrix]:
    """Return the mean of the beads at a height of one, and its noise.

    A bead counts only where it is in the image, and far nearer than any other.
    """
    from scipy import ndimage, spatial  # slow to import

    shape = np.array(field.light.shape)
    farthest = np.maximum(singles, shape - 1 - singles).max(axis=0)
    halves = np.minimum(np.ceil(_WIDTHS * field.widths), farthest).astype(int)
    offsets = np.indices(2 * halves + 1) - halves.reshape(-1, *[1] * len(halves))
    spline = ndimage.spline_filter(field.light, mode="mirror")
    total, weights = np.zeros((2, *offsets.shape[1:]))
    for centre in singles:
        places = offsets + centre.reshape(-1, *[1] * len(centre))
        values = ndimage.map_coordinates(spline, places, mode="mirror", prefilter=False)
        counts: NDArray[Any] = np.all(
            [(p > -0.5) & (p < n - 0.5) for p, n in zip(places, shape, strict=True)], 0
        )
        others = every[np.any(every != centre, axis=1), -2:]
        if len(others):
            in_plane = places[-2:].reshape(2, -1, *places.shape[-2:])[:, 0]
            distances = spatial.KDTree(others).query(np.moveaxis(in_plane, 0, -1))[0]
            counts &= distances > 1.5 * np.hypot(*(in_plane - centre[-2:, None, None]))
        height = ndimage.map_coordinates(field.smooth, centre[:, None], order=1)[0]
        total += height * values * counts
        weights += height**2 * counts
    is_known = weights > 0
    weights[~is_known] = np.inf
    return total / weights, field.sigma / np.sqrt(weights)


def _without_noise(mean: Matrix, sigmas: Matrix) -> Matrix:
    """Take each voxel from the finest smoothing at which it stands out. Clipping would add haze."""
    from scipy import ndimage

    is_settled = mean > _SIGNIFICANT * sigmas
    psf = np.where(is_settled, mean, 0)
    for width in _SMOOTHINGS:
        left, shares = (
            ndimage.gaussian_filter(each, width, axes=(-2, -1))
            for each in (mean * ~is_settled, 1.0 * ~is_settled)
        )
        noise = sigmas * np.sqrt(shares / (4 * np.pi * width**2))
        is_found = ~is_settled & (left > _SIGNIFICANT * noise) & (sigmas > 0)
        psf[is_found] = left[is_found] / shares[is_found]
        is_settled |= is_found
    labels = ndimage.label(psf > 0, np.ones((3,) * psf.ndim))[0]
    return np.where(labels == labels[tuple(side // 2 for side in psf.shape)], psf, 0)


def measure_psf(beads: ArrayLike) -> Matrix:
    """Find the single beads of an image or a z-stack, and return their mean as a PSF.

    Parameters
    ----------
    beads : array_like
        (y, x) or (z, y, x), as the camera gave it. The beads should be well under the resolution
        in size, and recorded like the sample: same objective, colour, medium and voxel size.

    Returns
    -------
    ndarray
        The PSF on the same grid, without each plane's background and the noise. It has odd
        sides, its centre at ``shape // 2``, and a sum of one.

    Raises
    ------
    ValueError
        If there is no bead that can be used. The message says why.

    Notes
    -----
    Beads that are saturated, clumped, close to another or cut by an edge are left out. Each of the
    others is centred to a fraction of a voxel, and counts by its brightness.

    Examples
    --------
    >>> import numpy as np
    >>> from scipy import ndimage
    >>> points = np.zeros((64, 64))
    >>> points[15, 20] = points[45, 40] = 50_000
    >>> beads = 100 + np.random.default_rng(0).poisson(ndimage.gaussian_filter(points, 2))
    >>> round(float(measure_psf(beads).max()), 2)
    0.04
    """
    field, singles, every = find_beads(_checked(beads))
    return trimmed(_without_noise(*_average(field, singles, every)))
