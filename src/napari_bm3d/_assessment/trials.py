"""A bounded choice of parts of an image, on which a denoiser is tried with things added."""

import math
from collections.abc import Callable
from copy import copy
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._noise import NoiseModel, laws_of
from .._pipeline import Layout, Sample
from .._section import as_floats
from .._simd import Matrix
from .._unit_noise import binned, is_new

#: Takes an array with the image's axes.
Denoiser = Callable[[NDArray[Any]], Any]

_PIXELS, _SIDE = 1 << 18, 256  # of the parts of single planes, together; of each, in a large plane
_DEEP_PARTS, _DEEP_SIDE, _DEPTH = 2, 128, 48  # where neighbouring planes count
_CANDIDATES = 16
_GOLDEN = (math.sqrt(5) - 1) / 2


class Trial:
    """One part. Its arrays are (z, channel, y, x), with NaN for masked pixels."""

    def __init__(self, raw: Matrix, layout: Layout, denoiser: Denoiser, noise: NoiseModel) -> None:
        """`noise` is the best that is known of the true noise, whatever the denoiser is told."""
        self._layout, self._denoiser = layout, denoiser
        self.laws = laws_of(noise, layout.channels)
        self.is_measured = np.isfinite(raw)
        for channel, law in enumerate(self.laws):
            self.is_measured[:, channel] &= ~np.isin(raw[:, channel], law.marks)
        self._start_from(raw)
        self._originals = self._originals_of(noise)
        self.sigmas = self.sigmas_by(noise)

    def _start_from(self, raw: Matrix) -> None:
        self.raw, self.result = raw, self._denoised(raw)
        self.removed = self._where_measured(raw, self.result)

    def _originals_of(self, noise: NoiseModel) -> tuple[Any, ...]:
        """Index the pixel that each one is a copy of: grey saved as colour, or an enlargement."""
        planes, sources = self.raw[0], []
        is_grey = all(np.array_equal(planes[0], each, equal_nan=True) for each in planes[1:])
        for axis, side in enumerate(planes.shape):
            is_own = np.ones(side, bool)
            if axis == 0 and is_grey:
                is_own[1:] = False
            elif axis and noise.pattern == "repeated":
                is_own = is_new(planes, axis)
            sources.append(np.flatnonzero(is_own)[is_own.cumsum() - 1])
        is_plain = not (is_grey and len(planes) > 1) and noise.pattern != "repeated"
        return (...,) if is_plain else (slice(None), *np.ix_(*sources))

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
        signals = np.where(self.is_measured, self.result, 0).swapaxes(0, 1)
        pairs = zip(laws_of(model, len(signals)), signals, strict=True)
        return np.stack([law.sigmas(signal) for law, signal in pairs], axis=1)

    def _where_measured(self, first: Matrix, second: Matrix) -> Matrix:
        is_there = self.is_measured & np.isfinite(first) & np.isfinite(second)
        return np.subtract(first, second, out=np.zeros(first.shape), where=is_there)

    def _as_added(self, extra: Matrix) -> Matrix:
        repeated = np.broadcast_to(extra, self.raw.shape)[self._originals]
        return np.asarray(repeated * self.is_measured)

    def with_added(self, extra: Matrix) -> "Trial":
        other = copy(self)
        other._start_from(self.raw + self._as_added(extra))
        return other

    def answer_to(self, extra: Matrix) -> tuple[Matrix, Matrix]:
        """Add this to the measured pixels. Return what was added, and how the result changed."""
        added = self._as_added(extra)
        return added, self._where_measured(self._denoised(self.raw + added), self.result)


def _candidates(layout: Layout, side: int) -> list[tuple[slice, ...]]:
    """Spread windows over the field and the planes, in steps of the golden ratio."""
    shape = layout.plane_shape
    counts = [max(1, round(length / side)) for length in shape]
    sizes = [
        min(side + side // 4, n // count) // 2 * 2 for n, count in zip(shape, counts, strict=True)
    ]
    planes, windows = math.prod(layout.stack_shape), math.prod(counts)
    count = min(_CANDIDATES, planes * windows)
    order = np.argsort(np.argsort(np.arange(count) * _GOLDEN % 1))
    places = {
        (int((i + 0.5) * planes / count), int((order[i] + i * _GOLDEN % 1) * windows / count))
        for i in range(count)
    }
    keys = []
    for plane, window in sorted(places):
        stack = tuple(slice(i, i + 1) for i in np.unravel_index(plane, layout.stack_shape))
        corner = np.array(divmod(window, counts[1])) * shape // counts // 2 * 2
        rows, columns = (slice(at, at + n) for at, n in zip(corner, sizes, strict=True))
        keys.append(layout.key(stack, slice(None), (rows, columns)))
    return keys


def _contrast(plane: NDArray[Any]) -> float:
    with np.errstate(invalid="ignore", over="ignore"):
        means = binned(as_floats(plane), (4, 4))
        means = means[np.isfinite(means)]
        return float(np.subtract(*np.quantile(means, [0.98, 0.02]))) if len(means) else 0.0


def choose_parts(sample: Sample, axis: int | None, least_side: int) -> list[tuple[Matrix, Layout]]:
    """Return the part with most contrast first, then some with less. `axis` makes them deep."""
    layout = sample.layout
    side, area = _SIDE if axis is None else _DEEP_SIDE, math.prod(layout.plane_shape)
    side = max(layout.plane_shape) if axis is None and area <= 1.2 * _PIXELS else side
    keys = _candidates(layout, max(side, least_side))
    blocks = sample.blocks(keys)
    contrasts = np.array([_contrast(block[0]) for block in blocks])
    order = np.argsort(-contrasts, kind="stable")[: max(1, np.count_nonzero(contrasts))]
    count = round(_PIXELS * (1 + sample.is_stack) / max(blocks[0][0][0].size, 1))
    count = min(max(count, 1) if axis is None else _DEEP_PARTS, len(order))
    chosen = order[np.arange(count) * len(order) // count]
    keys, blocks = [keys[i] for i in chosen], [blocks[i] for i in chosen]
    if axis is not None:
        depth = min(_DEPTH, layout.shape[axis])
        for i, key in enumerate(keys):
            first = int(np.clip(key[axis].start - depth // 2, 0, layout.shape[axis] - depth))
            keys[i] = (*key[:axis], slice(first, first + depth), *key[axis + 1 :])
        blocks = sample.blocks(keys)
    shapes = [tuple(len(range(n)[s]) for n, s in zip(layout.shape, k, strict=True)) for k in keys]
    return [
        (np.array(list(map(as_floats, block))), Layout(shape, layout.channel_axis))
        for block, shape in zip(blocks, shapes, strict=True)
    ]
