"""Choose a few crops of an image, and measure how a denoiser responds to changes in them."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._arrays import Matrix, is_marked
from .._noise import NoiseModel, laws_of
from .._pipeline import Layout, Sample, extended_along_z, windows_by_contrast
from .._section import as_floats
from .._stages import is_new

#: Denoises an array that has the same axes as the image.
Denoiser = Callable[[NDArray[Any]], Any]

# These sizes bound the time that an assessment takes. For a denoiser of single planes:
_PIXELS = 1 << 18  # the pixels in all crops together; a stack gets twice as many
_SIDE = 256  # the side of a crop of a large plane
# For a denoiser that uses neighbouring planes:
_STACK_CROPS = 2  # the number of crops
_STACK_SIDE = 128  # the side of a crop
_STACK_DEPTH = 48  # the most planes in a crop


class Trial:
    """One crop, raw and denoised. Its arrays are (z, channel, y, x), with NaN for masked pixels."""

    def __init__(self, raw: Matrix, layout: Layout, denoiser: Denoiser, noise: NoiseModel) -> None:
        """`noise` is the best model of the true noise, whichever one the denoiser is given."""
        self._layout, self._denoiser = layout, denoiser
        self.laws = laws_of(noise, layout.channels)
        self.is_measured = np.isfinite(raw)
        for channel, law in enumerate(self.laws):  # a mark is a value that stands for missing data
            self.is_measured[:, channel] &= ~is_marked(raw[:, channel], law.marks)
        self.raw, self.result = raw, self._denoised(raw)
        self.removed = self._measured_difference(raw, self.result)
        self._originals = self._originals_of(noise)
        self.sigmas = self.sigmas_by(noise)

    def _originals_of(self, noise: NoiseModel) -> tuple[Any, ...]:
        """Return an index that maps each pixel to the one that it is a copy of, or to itself.

        Copies arise in a grey image that was saved as colour, and in one that was enlarged.
        """
        planes, sources = self.raw[0], []
        is_grey = all(np.array_equal(planes[0], plane, equal_nan=True) for plane in planes[1:])
        for axis, side in enumerate(planes.shape):
            is_original = np.ones(side, bool)
            if axis == 0 and is_grey:
                is_original[1:] = False
            elif axis and noise.pattern == "repeated":
                is_original = is_new(planes, axis)
            sources.append(np.flatnonzero(is_original)[is_original.cumsum() - 1])
        has_no_copies = not (is_grey and len(planes) > 1) and noise.pattern != "repeated"
        return (...,) if has_no_copies else (slice(None), *np.ix_(*sources))

    def _denoised(self, values: Matrix) -> Matrix:
        block = np.empty(self._layout.shape)
        for place, plane in zip(self._layout.planes_of(block), values, strict=True):
            place[:] = plane
        result = np.asarray(self._denoiser(block), float)
        if result.shape != block.shape:
            raise ValueError(
                f"function made {result.shape} of {block.shape}. Give one that keeps the shape."
            )
        return np.array(self._layout.planes_of(result))

    def sigmas_by(self, model: NoiseModel) -> Matrix:
        """Return the model's sigma at each pixel, taking the denoised value as the signal."""
        signals = np.where(self.is_measured, self.result, 0).swapaxes(0, 1)
        pairs = zip(laws_of(model, len(signals)), signals, strict=True)
        return np.stack([law.sigmas(signal) for law, signal in pairs], axis=1)

    def _measured_difference(self, first: Matrix, second: Matrix) -> Matrix:
        is_valid = self.is_measured & np.isfinite(first) & np.isfinite(second)
        return np.subtract(first, second, out=np.zeros(first.shape), where=is_valid)

    def _as_added(self, extra: Matrix) -> Matrix:
        """Make `extra` zero at missing pixels, and equal at pixels that are copies of another."""
        repeated = np.broadcast_to(extra, self.raw.shape)[self._originals]
        return np.asarray(repeated * self.is_measured)

    def response_to(self, extra: Matrix) -> tuple[Matrix, Matrix]:
        """Add `extra` to the measured pixels. Return what was added, and how the result changed."""
        added = self._as_added(extra)
        return added, self._measured_difference(self._denoised(self.raw + added), self.result)


def choose_crops(sample: Sample, axis: int | None, min_side: int) -> list[tuple[Matrix, Layout]]:
    """Return the crop with most contrast first, then some with less.

    A crop holds several planes along `axis`, or a single plane if that is None.
    """
    layout = sample.layout
    side, area = _SIDE if axis is None else _STACK_SIDE, math.prod(layout.plane_shape)
    # A denoiser of single planes gets a small plane whole.
    side = max(layout.plane_shape) if axis is None and area <= 1.2 * _PIXELS else side

    def count_for(pixels: int) -> int:
        return round(_PIXELS * (1 + sample.is_stack) / pixels) if axis is None else _STACK_CROPS

    windows = windows_by_contrast(sample, slice(None), max(side, min_side), count_for)
    keys = [extended_along_z(key, layout, axis, _STACK_DEPTH) for key in windows]
    blocks = sample.blocks(keys)
    shapes = [tuple(len(range(n)[s]) for n, s in zip(layout.shape, k, strict=True)) for k in keys]
    return [
        (np.array(list(map(as_floats, block))), Layout(shape, layout.channel_axis))
        for block, shape in zip(blocks, shapes, strict=True)
    ]
