"""The PSF from an image of beads: find the isolated ones, average them, and remove the noise."""

from collections import Counter
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .._arrays import Matrix
from .._findings import Finding, Kind, inform
from .._pipeline import one_channel
from .._section import as_floats
from .bead_size import in_voxels, without_bead
from .cleaning import (
    PSF_RADIUS,
    background,
    core_of,
    elongation,
    glow_around,
    peak_of,
    radii_in_widths,
    without_noise,
)
from .geometry import trimmed

_DETECTION_SIGMAS = 8.0  # by which a bead, or a hot pixel, must stand out from the noise
_FAINTEST = 0.1  # of a bright bead's height; a fainter peak may be one of its diffraction rings
_MIN_DISTANCE = 3.0  # FWHMs from a usable bead to the nearest other spot
_RING_REACH = 8.0  # FWHMs from a bead to its last ring
_CLUMP_WIDTH = 1.25  # a spot this many times as wide as a typical bead is a clump
_HOT_NEIGHBOUR = 0.15  # no neighbour of a hot pixel reaches this share of its value
_LEAST_SHEAR = 0.5  # pixels a plane; a bead that leans less is found without being set upright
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
    #: The pixels (y, x) by which a bead moves from plane to plane, as where a light sheet scans the
    #: stage. The planes of `light` and `smooth` have been moved back by that.
    shear: Matrix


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


def _shear(light: Matrix) -> Matrix:
    """Return the pixels (y, x) by which the brightest bead moves from each plane to the next."""
    from scipy import ndimage

    peak, none = peak_of(light), np.zeros(2)
    if light.ndim < 3:
        return none
    core = core_of(ndimage.gaussian_filter(light, 1, axes=(1, 2)), peak, 0.3)
    if len(planes := np.flatnonzero(core.any(axis=(1, 2)))) < 3:
        return none
    centres = [ndimage.center_of_mass(core[z]) for z in planes]
    (slope, _), misfits, *_ = np.polyfit(planes, centres, 1, full=True)
    is_straight = misfits.sum() < 0.25 * len(planes) * (1 + slope @ slope / 4)
    return np.asarray(slope if is_straight and abs(slope).max() > _LEAST_SHEAR else none)


def _sheared(values: Matrix, shear: Matrix) -> Matrix:
    """Move each plane by `shear` times its distance from the middle one, and lose nothing."""
    from scipy import ndimage

    if not shear.any():
        return values
    margins = np.ceil(abs(shear) * (len(values) // 2)).astype(int)[:, None]
    planes = enumerate(values, -(len(values) // 2))
    return np.array([ndimage.shift(np.pad(plane, margins), z * shear) for z, plane in planes])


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


def _lies_on_a_glow(light: Matrix, peak: Matrix, widths: Matrix) -> bool:
    *z, y, x = map(int, peak)
    reach = int(5 * widths[-2:].max())
    top, left = max(y - reach, 0), max(x - reach, 0)
    plane = light[tuple(z)][top : y + reach + 1, left : x + reach + 1]
    return glow_around(plane, (y - top, x - left)) is not None


def _in_words(reasons: Counter[str]) -> str:
    return ", ".join(f"{count} {reason}" for reason, count in reasons.items() if count)


def _no_beads_error(reasons: Counter[str]) -> ValueError:
    return ValueError(
        f"No single bead was found: {_in_words(reasons) or 'nothing stands out from the noise'}. "
        "Record sparse, unsaturated beads, with some dark planes above and below them."
    )


def find_beads(values: Matrix) -> tuple[BeadField, Matrix, Matrix, Counter[str]]:
    """Return the prepared image, the centres of the usable beads and of all spots, and a tally.

    The tally counts the spots that are left out, by the reason.
    """
    from scipy import ndimage, spatial

    # Each plane has its own background, as the medium may glow on one side of the beads.
    levels, sigmas = np.transpose([*map(background, values.reshape(-1, *values.shape[-2:]))])
    sigma = float(np.sqrt(np.mean(sigmas**2)))
    light = _without_hot_pixels(values - levels.reshape(*values.shape[:-2], 1, 1), sigma)
    highest = values[light > light.max() / 2].max(initial=values.min())
    light = _sheared(light, -(shear := _shear(light)))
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
    is_highest = _sheared(1.0 * (values == highest), -shear) > 0.5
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
    # A glow can be taken out, but beads that lie on none need no such guess.
    is_clear = is_single.copy()
    for i in np.flatnonzero(is_single)[: 2 * _MAX_BEADS]:
        is_clear[i] = not _lies_on_a_glow(light, peaks[i], typical_widths)
    singles = centres[is_clear if is_clear.any() else is_single]
    reasons["on a glow"] = int(is_single.sum()) - len(singles)
    reasons[f"fainter than the best {_MAX_BEADS}"] = len(singles[_MAX_BEADS:])
    field = BeadField(light, smooth, sigma, typical_widths, shear)
    return field, singles[:_MAX_BEADS], centres, reasons


# Limits on a PSF in its plane of focus. The figures in brackets are those of an ideal lens.
_LEAST_IN_CORE = 0.3  # of its light, within 1.5 FWHMs of the peak (0.87)
_FLATTEST = 0.4  # the area above 0.8 of the peak, over that above 0.2 (0.17)
_LONGEST = 4.0  # its length over its width (1)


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
    radii = np.minimum(np.ceil(PSF_RADIUS * field.widths), farthest).astype(int)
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


def _check_is_a_psf(psf: Matrix) -> None:
    """Refuse the mean of things that are no points, such as nuclei, fibres or a galaxy."""
    peak = tuple(side // 2 for side in psf.shape)
    plane, peak = psf[peak[:-2]], peak[-2:]
    top, half, foot = (core_of(plane, peak, share) for share in (0.8, 0.5, 0.2))
    if plane[radii_in_widths(plane, peak) < 1.5].sum() < _LEAST_IN_CORE * plane.sum():
        fault = "most of their light lies far from their peak"
    elif np.count_nonzero(top) > max(_FLATTEST * np.count_nonzero(foot), 9):
        fault = "they have a flat top, and so are far larger than the resolution"
    elif elongation(half) > _LONGEST:
        fault = "they are long and thin"
    else:
        return
    raise ValueError(
        f"The spots in this image are no beads: {fault}. Record sparse beads of under 0.2 "
        "micrometres, away from the sample."
    )


def shows_several_beads(values: Matrix) -> bool:
    """Tell whether there is a second spot, well apart from the brightest and not much fainter."""
    from scipy import ndimage

    smooth = ndimage.gaussian_filter(values - np.median(values), 1, axes=(-2, -1))
    first = np.unravel_index(smooth.argmax(), smooth.shape)
    others = np.where(core_of(smooth, tuple(map(int, first)), _FAINTEST) > 0, 0, smooth)
    return bool(others.max() > 3 * _FAINTEST * smooth.max())


def average_of_beads(beads: Any, bead_size: Any, voxel_size: Any) -> tuple[Matrix, Finding]:
    """Return what `measure_psf` does, and a notice of the beads that were used and left out."""
    values = _checked_beads(beads)
    diameters = None if bead_size is None else in_voxels(bead_size, voxel_size, values.ndim)
    field, singles, spots, reasons = find_beads(values)
    mean, sigmas = _average(field, singles, spots)
    _check_is_a_psf(psf := without_noise(mean, sigmas, tuple(side // 2 for side in mean.shape)))
    psf = _sheared(psf, field.shear).clip(0)
    figures = {"used": len(singles), "all": len(spots), "others": _in_words(reasons) or "none"}
    if diameters is not None:
        psf = without_bead(trimmed(psf), diameters)
    return trimmed(psf), Finding(Kind.BEADS_USED, figures)


def measure_psf(
    beads: ArrayLike, *, bead_size: float | None = None, voxel_size: Sequence[float] | None = None
) -> Matrix:
    """Find the single beads of an image or a z-stack, and return their mean as a PSF.

    Parameters
    ----------
    beads : array_like
        (y, x) or (z, y, x), as the camera gave it. The beads should be recorded like the sample:
        with the same objective, colour, medium and voxel size.
    bead_size : float, optional
        The beads' diameter in micrometres, which is then taken out of the PSF. That matters once it
        is over half the PSF's width. The beads are taken to be dyed throughout.
    voxel_size : sequence of float, optional
        The steps (y, x) or (z, y, x) of `beads`, in micrometres. `bead_size` needs them.

    Returns
    -------
    ndarray
        The PSF on the same grid, without the background, any glow and the noise. It has odd
        sides, its centre at ``shape // 2``, and a sum of one.

    Raises
    ------
    ValueError
        If there is no bead that can be used, or the spots are no beads. The message says why.

    Notes
    -----
    Beads that are saturated, clumped, close to another or cut by an edge are left out. Up to 100
    of the brightest others are centred to a fraction of a voxel and averaged, with more weight for
    the brighter ones. They may lie diagonally, as where a light sheet scans the stage. Their
    number is logged to ``napari_bm3d.deconvolve`` at the level INFO.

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
    psf, notice = average_of_beads(beads, bead_size, voxel_size)
    inform(notice, "napari_bm3d.deconvolve")
    return psf
