"""The PSF from an image of beads: find the isolated ones, average them, and remove the noise."""

from collections import Counter
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .._arrays import Matrix
from .._pipeline import one_channel
from .._section import as_floats
from .geometry import trimmed

_DETECTION_SIGMAS = 8.0  # by which a bead, or a hot pixel, must stand out from the noise
_FAINTEST = 0.1  # of a bright bead's height; a fainter peak may be one of its diffraction rings
_MIN_DISTANCE = 3.0  # FWHMs from a usable bead to the nearest other spot
_RING_REACH = 8.0  # FWHMs from a bead to its last ring
_CLUMP_WIDTH = 1.25  # a spot this many times as wide as a typical bead is a clump
_HOT_NEIGHBOUR = 0.15  # no neighbour of a hot pixel reaches this share of its value
_MAX_BEADS = 100  # only the brightest are averaged


class BeadField(NamedTuple):
    #: The image minus its background, without hot pixels.
    light: Matrix
    #: `light`, slightly smoothed along y and x.
    smooth: Matrix
    #: The standard deviation of the background's noise.
    sigma: float
    #: A typical bead's FWHM along each axis.
    widths: Matrix


def _background(plane: Matrix) -> tuple[float, float]:
    """Return the background's level and sigma, from the darkest fifth of the 4 x 4 blocks."""
    rows, columns = (side // 4 for side in plane.shape)
    blocks = plane[: 4 * rows, : 4 * columns].reshape(-1, 4, columns, 4).swapaxes(1, 2)
    # Blocks are ranked by half of their pixels and measured on the other half, to avoid a bias.
    choosing, measuring = blocks[..., ::2].reshape(-1, 8), blocks[..., 1::2].reshape(-1, 8)
    levels = choosing.mean(axis=1)
    dark = measuring[levels <= np.quantile(levels, 0.2)]
    variances = dark.var(axis=1, ddof=1)
    is_clean = variances <= (10 * np.quantile(variances, 0.95) or np.inf)  # has no hot pixel
    return float(dark[is_clean].mean()), float(np.sqrt(variances[is_clean].mean()))


def _half_maxima(smooth: Matrix, peak: Matrix) -> Matrix:
    """Return the positions [axis, side] of a peak's half maxima, or NaN if the image ends first."""
    ends = np.full((smooth.ndim, 2), np.nan)
    for axis, at in enumerate(index := peak.astype(int)):
        line = smooth[(*index[:axis], slice(None), *index[axis + 1 :])]
        for side, (sign, flank) in enumerate([(-1, line[at::-1]), (1, line[at:])]):
            if under := int(np.argmax(flank < flank[0] / 2)):
                fraction = (flank[under - 1] - flank[0] / 2) / (flank[under - 1] - flank[under])
                ends[axis, side] = at + sign * (under - 1 + fraction)
    return ends


def _centre(smooth: Matrix, peak: Matrix) -> Matrix:
    """Return the top of a parabola through the peak and its neighbours, along each axis."""
    steps = np.eye(smooth.ndim, dtype=int)
    before, after = (smooth[tuple((peak.astype(int) + sign * steps).T)] for sign in (-1, 1))
    curvature = before + after - 2 * smooth[tuple(peak.astype(int))]
    return np.asarray(peak + (before - after) / np.minimum(2 * curvature, -1e-300))


def _without_hot_pixels(light: Matrix, sigma: float) -> Matrix:
    from scipy import ndimage  # slow to import

    around = np.array([[1, 1, 1], [1, 0, 1], [1, 1, 1]], ndmin=light.ndim)
    highest = ndimage.maximum_filter(light, footprint=around, mode="mirror").clip(0)
    is_hot = light > highest / _HOT_NEIGHBOUR + _DETECTION_SIGMAS * sigma
    return np.where(is_hot, ndimage.convolve(light, around / 8, mode="mirror"), light)


def _peaks(smooth: Matrix, sigma: float) -> Matrix:
    """Return the coordinates of the maximum projection's peaks, with their z, brightest first."""
    from scipy import ndimage  # slow to import

    planes = smooth.reshape(-1, *smooth.shape[-2:])
    top = planes.max(axis=0)
    # The smoothing, by a Gaussian of one pixel, has divided the noise by 2 sqrt(pi), or 3.5.
    is_peak = (top == ndimage.maximum_filter(top, 5)) & (top > _DETECTION_SIGMAS * sigma / 3.5)
    y, x = np.nonzero(is_peak)
    order = np.argsort(-top[y, x], kind="stable")
    return np.asarray(np.c_[planes.argmax(axis=0)[y, x], y, x][order, -smooth.ndim :], float)


def _without_rings(smooth: Matrix, peaks: Matrix) -> Matrix:
    """Drop the peaks that are much fainter than a typical bright bead.

    The typical height is the median of the five brightest peaks. Very faint peaks do not count
    towards it, nor do faint ones near a bright peak, which may be its diffraction rings.
    """
    heights = smooth[tuple(peaks.astype(int).T)]
    is_kept = heights > _FAINTEST / 4 * heights[0]
    for peak, height in zip(peaks[:5], heights[:5], strict=True):
        reach = _RING_REACH * np.fmax.reduce(np.diff(_half_maxima(smooth, peak)[-2:]), None)
        is_near = np.hypot(*(peaks - peak)[:, -2:].T) < reach
        is_kept &= ~is_near | (heights > _FAINTEST * height)
    return np.asarray(peaks[heights > _FAINTEST * np.median(heights[is_kept][:5])])


def _no_beads_error(reasons: Counter[str]) -> ValueError:
    tally = ", ".join(f"{count} {reason}" for reason, count in reasons.items() if count)
    return ValueError(
        f"No single bead was found: {tally or 'nothing stands out from the noise'}. Record sparse, "
        "unsaturated beads, with some dark planes above and below them."
    )


def find_beads(values: Matrix) -> tuple[BeadField, Matrix, Matrix]:
    """Return the prepared image, the centres of the usable beads, and the centres of all spots."""
    from scipy import ndimage, spatial

    # Each plane has its own background, as the medium may glow on one side of the beads.
    levels, sigmas = np.transpose([*map(_background, values.reshape(-1, *values.shape[-2:]))])
    sigma = float(np.sqrt(np.mean(sigmas**2)))
    light = _without_hot_pixels(values - levels.reshape(*values.shape[:-2], 1, 1), sigma)
    smooth = ndimage.gaussian_filter(light, 1, axes=(-2, -1))
    peaks = _peaks(smooth, max(sigma, 1e-9 * np.ptp(values)))
    if not len(peaks):
        raise _no_beads_error(Counter())
    peaks = _without_rings(smooth, peaks)
    widths = np.array([np.diff(_half_maxima(smooth, peak))[:, 0] for peak in peaks])
    is_whole = np.isfinite(widths).all(axis=1)
    if not is_whole.any():
        raise _no_beads_error(Counter({"cut by an edge": len(peaks)}))
    typical_widths = np.quantile(widths[is_whole], 0.4, axis=0)
    centres = np.array(
        [_centre(smooth, p) if w else p for p, w in zip(peaks, is_whole, strict=True)]
    )
    scaled = centres[:, -2:] / typical_widths[-2:]
    nearest = np.asarray(spatial.KDTree(scaled).query(scaled, 2)[0])
    is_highest = values == values[tuple(peaks.astype(int).T)].max()
    boxes = (tuple(slice(max(i - 1, 0), i + 2) for i in peak) for peak in peaks.astype(int))
    faults = {
        "cut by an edge": ~is_whole,
        # Three or more voxels at the top value, which noise would hardly give.
        "saturated": np.array([is_highest[box].sum() > 2 for box in boxes]) & (sigma > 0),
        "too close to another": nearest[:, 1] < _MIN_DISTANCE,
        "clumped": (widths > _CLUMP_WIDTH * typical_widths).any(axis=1),
    }
    is_single, reasons = np.ones(len(peaks), bool), Counter[str]()
    for reason, has_fault in faults.items():
        reasons[reason] = int(np.sum(is_single & has_fault))
        is_single &= ~has_fault
    if not is_single.any():
        raise _no_beads_error(reasons)
    return BeadField(light, smooth, sigma, typical_widths), centres[is_single][:_MAX_BEADS], centres


_PSF_RADIUS = 8  # FWHMs around each bead that are averaged
_SIGNIFICANT = 4.0  # sigmas by which a voxel of the PSF must stand out, or it becomes zero
_SMOOTHINGS = 1, 2, 4  # pixels; the sigmas of the Gaussians that bring out faint parts of the PSF


def _checked_beads(beads: Any) -> Matrix:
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


def _average(field: BeadField, singles: Matrix, spots: Matrix) -> tuple[Matrix, Matrix]:
    """Return the beads' weighted mean, and its standard error at each voxel.

    Each bead is scaled to a height of one, and weighted by its squared height. It contributes only
    voxels that are in the image, and much nearer to it than to any other spot.
    """
    from scipy import ndimage, spatial  # slow to import

    shape = np.array(field.light.shape)
    farthest = np.maximum(singles, shape - 1 - singles).max(axis=0)
    radii = np.minimum(np.ceil(_PSF_RADIUS * field.widths), farthest).astype(int)
    offsets = np.indices(2 * radii + 1) - radii.reshape(-1, *[1] * len(radii))
    spline = ndimage.spline_filter(field.light, mode="mirror")
    total, weights = np.zeros((2, *offsets.shape[1:]))
    for centre in singles:
        positions = offsets + centre.reshape(-1, *[1] * len(centre))
        values = ndimage.map_coordinates(spline, positions, mode="mirror", prefilter=False)
        is_used: NDArray[Any] = np.all(
            [(p > -0.5) & (p < n - 0.5) for p, n in zip(positions, shape, strict=True)], 0
        )
        others = spots[np.any(spots != centre, axis=1), -2:]
        if len(others):
            in_plane = positions[-2:].reshape(2, -1, *positions.shape[-2:])[:, 0]
            distances = spatial.KDTree(others).query(np.moveaxis(in_plane, 0, -1))[0]
            is_used &= distances > 1.5 * np.hypot(*(in_plane - centre[-2:, None, None]))
        height = ndimage.map_coordinates(field.smooth, centre[:, None], order=1)[0]
        total += height * values * is_used
        weights += height**2 * is_used
    is_covered = weights > 0
    weights[~is_covered] = np.inf
    return total / weights, field.sigma / np.sqrt(weights)


def _without_noise(mean: Matrix, sigmas: Matrix) -> Matrix:
    """Take each voxel from the finest smoothing at which it stands out from the noise, or zero it.

    Merely clipping the negative values would leave the positive half of the noise, as a haze.
    """
    from scipy import ndimage

    is_settled = mean > _SIGNIFICANT * sigmas
    psf = np.where(is_settled, mean, 0)
    for width in _SMOOTHINGS:
        remainder, shares = (
            ndimage.gaussian_filter(values, width, axes=(-2, -1))
            for values in (mean * ~is_settled, 1.0 * ~is_settled)
        )
        noise = sigmas * np.sqrt(shares / (4 * np.pi * width**2))
        stands_out = ~is_settled & (remainder > _SIGNIFICANT * noise) & (sigmas > 0)
        psf[stands_out] = remainder[stands_out] / shares[stands_out]
        is_settled |= stands_out
    # Keep only the region that is connected to the centre.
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
    Beads that are saturated, clumped, close to another or cut by an edge are left out. Up to 100
    of the brightest others are centred to a fraction of a voxel and averaged, with more weight for
    the brighter ones.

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
    field, singles, spots = find_beads(_checked_beads(beads))
    return trimmed(_without_noise(*_average(field, singles, spots)))
