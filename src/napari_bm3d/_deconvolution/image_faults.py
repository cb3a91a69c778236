"""Find what in an image is no light through the PSF: spikes, stripes, padding and clipping.

`pieces` are crops (piece, y, x) of one channel, with NaN for missing pixels.
"""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from .._arrays import Flags, Matrix, is_marked
from .._findings import Finding, Kind, warn
from .._noise import Law, NoiseHints, NoiseModel, laws_of
from .._stages import is_blank, suspected_faults

# A PSF that gives its neighbours this share of its peak cannot make a spike or a single line.
_SMOOTH_PSF = 0.35
_SHARP_SIGMAS = 8  # the least height of a thin mark
_MOST_RISE = 0.15  # the most by which the pixels around it differ, as a share of that height
# Stripes have as much power at the finest period as at four pixels. Blurred light has far less.
_WHITE_STRIPES = 0.4
_WIDEST_STRIPES = 41  # lines
_DARK_ROW = 8  # times the 30th percentile of the offsets, which makes three of their sigmas
_MIN_LEVELS = 16  # only an image with more distinct values than this is tested for saturation
_PILE_UP = 4  # it is saturated if its top value is this many times as common as those just under
_FADE = 2  # pixels beside padding that interpolation can have mixed with it
_LEAST_SHARE = 0.002  # of the pixels, for padding or clipping to be looked into
# Behind its faded border, padding has reached this share of the level further in. Light that was
# clipped is still rising there.
_RISEN = 0.85


def _shoulder(psf: Matrix) -> float:
    """Return the share of its peak that the PSF (z, y, x) gives to the next pixel."""
    plane = np.pad(psf[np.unravel_index(psf.argmax(), psf.shape)[0]], 1)
    y, x = np.unravel_index(plane.argmax(), plane.shape)
    beside = plane[[y - 1, y + 1], x].max(), plane[y, [x - 1, x + 1]].max()
    return float(min(beside) / plane[y, x])


def is_smooth(psf: Matrix) -> bool:
    """Tell whether the PSF is too wide to make a spike or a single line."""
    return _shoulder(psf) > _SMOOTH_PSF


def too_sharp(plane: NDArray[Any], psf: Matrix, law: Law) -> tuple[NDArray[np.intp], ...]:
    """Return the pixels of thin marks, such as cosmic rays, dead lines and clusters of hot pixels.

    Blurred light lifts many pixels around its peak. Such marks leave most of them as they were.
    """
    from scipy import ndimage  # slow to import

    means = ndimage.convolve(plane, np.full((3, 3), 1 / 9), mode="mirror")
    stands_out = abs(plane - means) > _SHARP_SIGMAS / 2 * law.sigmas(means)
    rows, columns = np.nonzero(_widened(stands_out, 1))
    around = sliding_window_view(np.pad(plane, 3, "reflect"), (7, 7))[rows, columns]
    level = np.sort(around[:, 2:5, 2:5].reshape(-1, 9))[:, 4]
    height = plane[rows, columns] - level
    low, high = np.sort(around.reshape(-1, 49))[:, [12, 36]].T
    # A point gives the pixels that lie two from it its shoulder to the fourth power.
    is_mark = high - low < min(_shoulder(psf) ** 4, _MOST_RISE) * abs(height)
    is_mark &= abs(height) > _SHARP_SIGMAS * law.sigmas(level + height.clip(0) / 4)
    return rows[is_mark], columns[is_mark]


def _are_white(offsets: Matrix) -> bool:
    """Tell whether the offsets (piece, line) of rows or columns are too fine to be light."""
    middle, finest = (np.nanmedian(np.diff(offsets, order) ** 2) for order in (2, 8))
    # For white values, the variance of a difference is a central binomial coefficient.
    return bool(finest / 12870 > _WHITE_STRIPES * middle / 6)


def with_faults_to_mend(noise: NoiseModel, pieces: Matrix, psf: Matrix) -> NoiseModel:
    """Have hot pixels and stripes mended, if the image has any and the PSF cannot make them."""
    if not is_smooth(psf) or noise.pattern is not None or min(pieces.shape[1:]) < 16:
        return noise
    hints = NoiseHints(hot_pixels=noise.hot_pixels, stripes=noise.stripes)
    faults = suspected_faults(pieces, None, laws_of(noise, 1)[0], hints, is_counted=False)
    lines = [] if noise.stripes is None else [noise.stripes]
    for name, axis in (("rows", 2), ("columns", 1)):
        counts = np.isfinite(pieces).sum(axis)
        offsets = np.nansum(pieces, axis) / np.where(counts, counts, np.nan)
        lines += [name] if name in faults and _are_white(offsets) else []
    stripes = "both" if len(lines) > 1 else next(iter(lines), None)
    return replace(noise, hot_pixels=noise.hot_pixels or "hot_pixels" in faults, stripes=stripes)


def _line_offsets(plane: NDArray[Any]) -> Matrix:
    """Return the offsets of the rows, from their dark pixels, as far as both halves agree."""
    from scipy import ndimage  # slow to import

    halves = []
    for half in map(np.sort, np.array_split(plane, 2, axis=1)):
        counts = np.isfinite(half).sum(axis=1)
        levels = np.nan_to_num(half[range(len(half)), counts // 5])
        halves.append((counts > 0) * (levels - ndimage.median_filter(levels, _WIDEST_STRIPES)))
    shared, unshared = (np.median(np.square(halves[0] + sign * halves[1])) for sign in (1, -1))
    offsets = np.mean(halves, axis=0) * max(1 - unshared / (shared + 1e-30), 0)
    # A row without dark pixels in both halves shows the sample, and stands far out.
    is_dark = np.max(np.abs(halves), axis=0) < _DARK_ROW * np.quantile(np.abs(halves), 0.3)
    return np.asarray(offsets * is_dark)


def level_lines(planes: NDArray[Any], stripes: str | None) -> None:
    """Remove, in place, the stripes that mending has left in planes (z, y, x).

    Mending spares what could be the sample. But deconvolution would make that many times stronger.
    """
    for name, lines in (("rows", planes), ("columns", planes.swapaxes(1, 2))):
        for plane in lines if stripes in (name, "both") and lines.shape[2] > 1 else ():
            plane -= _line_offsets(plane)[:, None]


def saturation_of(pieces: Matrix) -> float:
    """Return the value at which the image is saturated, or infinity. Warn if it is.

    A noisy histogram tails off at the top, whereas clipping piles values up there.
    """
    finite = [piece[np.isfinite(piece)] for piece in pieces if not is_blank(piece[None])]
    values, counts = np.unique(np.concatenate([[], *finite]), return_counts=True)
    if len(values) <= _MIN_LEVELS or counts[-1] <= _PILE_UP * max(counts[-4:-1].mean(), 2):
        return np.inf
    warn(Finding(Kind.SATURATED, {"top": values[-1], "share": 100 * counts[-1] / counts.sum()}))
    return float(values[-1])


def _solid(flags: Flags) -> Flags:
    """Keep the flags that lie in a flagged square of 3 x 3 pixels."""
    from scipy import ndimage

    cores = ndimage.minimum_filter(flags, 3, mode="nearest", axes=(-2, -1))
    return np.asarray(ndimage.maximum_filter(cores, 3, axes=(-2, -1)))


def _widened(flags: Flags, pixels: int) -> Flags:
    from scipy import ndimage

    return np.asarray(ndimage.maximum_filter(flags, 2 * pixels + 1, axes=(-2, -1)))


class Floor(NamedTuple):
    """The lowest value of an image, where whole regions hold it."""

    value: float
    #: Whether it is padding. If not, the image was clipped there, and it is an upper bound.
    is_padding: bool

    def padding_in(self, values: NDArray[Any]) -> Flags:
        """Flag the padding of planes (z, y, x), with the border that has faded into it."""
        return _widened(values == self.value, 1)


def find_floor(pieces: Matrix, noise: NoiseModel) -> Floor | None:
    """Return None if no region holds the lowest value."""
    lowest, law = float(np.fmin.reduce(pieces, axis=None)), laws_of(noise, 1)[0]
    flags = pieces == lowest
    if not _LEAST_SHARE < flags.mean() < 1 or (solid := _solid(flags)).mean() < _LEAST_SHARE:
        return None
    if is_marked(np.array(lowest), law.marks):
        return Floor(lowest, is_padding=True)
    inner, near, middle, far = (_widened(solid, n) for n in (1, _FADE, _FADE + 1, _FADE + 2))
    behind, further = pieces[near & ~inner] - lowest, pieces[far & ~middle] - lowest
    behind, further = behind[np.isfinite(behind)], further[np.isfinite(further)]
    if not len(behind) or not len(further):
        return None
    level = float(np.median(behind))
    stands_clear = np.mean(behind == 0) < 0.02 and level > 3 * law.sigmas(np.array(lowest + level))
    return Floor(lowest, bool(stands_clear and level > _RISEN * np.median(further)))
