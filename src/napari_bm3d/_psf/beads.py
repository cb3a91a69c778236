"""The PSF from an image of beads."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .._arrays import Matrix
from .._pipeline import one_channel
from .._section import as_floats
from .bead_finding import Field, find_beads
from .extent import trimmed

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
