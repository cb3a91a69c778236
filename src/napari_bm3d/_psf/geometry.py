"""Measure, trim and resample a PSF. Its centre is at `shape // 2`."""

from collections.abc import Sequence

import numpy as np

from .._arrays import Matrix

_KEPT_LIGHT = 0.9998  # the share of the light that `trimmed` keeps along each axis


def with_odd_sides(psf: Matrix) -> Matrix:
    return np.pad(psf, [(0, 1 - side % 2) for side in psf.shape])


def half_widths(psf: Matrix, share: float) -> list[int]:
    """Return for each axis how many voxels from the centre hold this share of the light."""
    widths = []
    for axis, side in enumerate(psf.shape):
        sums = np.moveaxis(psf, axis, 0).reshape(side, -1).sum(axis=1)
        cumulative = np.bincount(abs(np.arange(side) - side // 2), sums).cumsum()
        widths.append(int(np.argmax(cumulative >= share * cumulative[-1])))
    return widths


def _lines_through_peak(psf: Matrix) -> list[Matrix]:
    peak = np.unravel_index(psf.argmax(), psf.shape)
    return [np.moveaxis(psf, axis, -1)[peak[:axis] + peak[axis + 1 :]] for axis in range(psf.ndim)]


def widths(psf: Matrix) -> list[int]:
    """Return the FWHM along each axis through the peak, in whole voxels."""
    return [int(np.count_nonzero(line > psf.max() / 2)) for line in _lines_through_peak(psf)]


def exact_widths(psf: Matrix) -> Matrix:
    """Return the same widths to a fraction of a voxel. None can come out under about one voxel."""
    from scipy.interpolate import CubicSpline  # slow to import

    def width(line: Matrix) -> float:
        line = np.pad(line, 2) / line.max()
        crossings = CubicSpline(np.arange(len(line)), line).solve(0.5, extrapolate=False)
        offsets = crossings - line.argmax()
        return float(offsets[offsets > 0].min() - offsets[offsets < 0].max())

    return np.array([*map(width, _lines_through_peak(psf))])


def trimmed(psf: Matrix, share: float = _KEPT_LIGHT) -> Matrix:
    """Crop each axis to this share of the light. The result has odd sides, and a sum of one."""
    psf = with_odd_sides(psf / psf.max())
    pairs = zip(psf.shape, (max(1, width) for width in half_widths(psf, share)), strict=True)
    kept = psf[
        tuple(slice(max(0, side // 2 - width), side // 2 + width + 1) for side, width in pairs)
    ]
    return np.asarray(kept / kept.sum())


def resampled(psf: Matrix, steps: Sequence[float]) -> Matrix:
    """Resample to voxels that are `steps` times as large as the old ones, about the same centre.

    The PSF is integrated along y and x, as a pixel sums the light over its area. It is interpolated
    along z, as a plane samples one depth.
    """
    from scipy.interpolate import CubicSpline  # slow to import

    psf = with_odd_sides(psf)
    for axis, ratio in enumerate(steps):
        side = psf.shape[axis]
        if ratio == 1 or side == 1:
            continue
        is_z = axis < psf.ndim - 2
        half = int(side // 2 / ratio if is_z else np.ceil((side / ratio - 1) / 2))
        positions = side // 2 + ratio * np.arange(-half, half + 1)
        # The splines are linear in the values, so they are fitted to unit vectors, and not to all.
        if is_z:
            weights = CubicSpline(np.arange(side), np.eye(side))(positions)
        else:
            edges = np.r_[positions - ratio / 2, positions[-1] + ratio / 2].clip(-0.5, side - 0.5)
            sums = CubicSpline(np.arange(side + 1) - 0.5, np.tri(side + 1, side, -1))
            weights = np.diff(sums(edges), axis=0)
        psf = np.moveaxis(
            np.einsum("ij,j...->i...", weights, np.moveaxis(psf, axis, 0).copy()), 0, axis
        )
    psf = psf.clip(0)
    return np.asarray(psf / psf.sum())
