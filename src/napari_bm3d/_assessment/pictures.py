"""Grey pictures of planes, of sections along z and of PSFs, for a report or a panel."""

import io
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from PIL import Image

from .._arrays import Matrix
from .._psf import exact_widths

#: The voxel size along z, y and x in micrometres. None where it is not known.
Steps = Sequence[float | None]
RESIDUAL_LIMIT = 3  # a picture of a residual spans this many sigmas each side of zero
_PSF_REACH = 4  # a PSF is shown up to this many widths from its peak
_MOST_STRETCH = 2.5  # a section is never drawn more than this many times as high as it is wide


class Picture(NamedTuple):
    #: From 0 for black to 1 for white. NaN is transparent.
    values: Matrix
    #: A pixel's height over its width.
    stretch: float = 1.0

    @staticmethod
    def between(plane: Matrix, low: float, high: float, stretch: float = 1.0) -> "Picture":
        values = np.where(np.isfinite(plane), plane, np.nan)
        return Picture(((values - low) / (high - low or 1)).clip(0, 1), stretch)

    @staticmethod
    def of_residual(sigmas: Matrix, stretch: float = 1.0) -> "Picture":
        return Picture.between(sigmas, -RESIDUAL_LIMIT, RESIDUAL_LIMIT, stretch)

    @property
    def aspect(self) -> float:
        """The width over the height."""
        height, width = self.values.shape
        return float(max(width / (height * self.stretch), 1 / _MOST_STRETCH))

    def png(self) -> bytes:
        is_finite = np.isfinite(self.values)
        layers = [self.values] if is_finite.all() else [np.nan_to_num(self.values), is_finite]
        pixels = np.round(255 * np.dstack(layers)).astype(np.uint8)
        image = Image.fromarray(pixels if len(layers) > 1 else pixels[..., 0])
        image.save(file := io.BytesIO(), "PNG")
        return file.getvalue()


def limits_of(plane: Matrix) -> tuple[float, float]:
    values = plane[np.isfinite(plane)]
    low, high = np.quantile(values, [0.002, 0.999]) if len(values) else (0, 1)
    return float(low), float(high)


def stretch_of(steps: Steps) -> float:
    """Return a plane's distance from the next in pixels, or 1 if that is not known."""
    z, _, x = steps
    return z / x if z and x else 1.0


def brightest_place(volume: Matrix) -> tuple[int, ...]:
    """Return the index of the brightest small region of (z, y, x), away from the edges."""
    from scipy.ndimage import gaussian_filter  # slow to import

    finite = np.where(np.isfinite(volume), volume, np.nan)
    light = np.nan_to_num(finite - np.fmin.reduce(finite, None))
    smooth = gaussian_filter(light, (0.7, 3, 3), mode="constant")
    return tuple(map(int, np.unravel_index(smooth.argmax(), volume.shape)))


def slab_around(row: int, psf: Matrix) -> slice:
    """Return the rows to average for a side view. A sharpened object may lie beside any one."""
    reach = math.ceil(exact_widths(psf)[-2])
    return slice(max(row - reach, 0), row + reach + 1)


def psf_pictures(psf: Matrix, steps: Steps) -> list[Picture]:
    """Return a PSF's peak from above, and for a volume from the side, as its square root."""
    peak = np.unravel_index(psf.argmax(), psf.shape)
    reaches = np.ceil(_PSF_REACH * exact_widths(psf)).astype(int)
    # Both pictures are squares of one scale, where that is known.
    stretch, reach = stretch_of(steps), int(max(reaches[-2:]))
    if psf.ndim == 3:
        reach = int(np.clip(reaches[0] * stretch * 0.6, reach, 4 * reach))
    reaches = np.array([max(round(reach / stretch), 1), reach, reach][-psf.ndim :])
    around = tuple(slice(at, at + 2 * n + 1) for at, n in zip(peak, reaches, strict=True))
    light = np.sqrt(np.pad(psf, reaches[:, None])[around] / psf.max())
    if psf.ndim == 2:
        return [Picture(light)]
    return [Picture(light[reaches[0]]), Picture(light[:, reach], stretch)]
