"""Richardson-Lucy iterations, with momentum.

Values are intensities above the background. A pedestal of one is added to both the data and the
model, and stands in for the read noise: without it, the darkest pixels would dominate the fit.

Points on a glow get dark rings, as the glow keeps the result from ever meeting zero. So the sharp
image can be split into a smooth glow and the rest, which are updated apart and both stay positive.
"""

from collections.abc import Callable, Iterator
from itertools import count

import numpy as np

from .._arrays import Flags, Floats, Matrix
from .._simd import kernel, smoothed
from .blur import Blur
from .convolution import in_slabs

# A sharp pixel's sensitivity is the share of its light that reaches measured pixels. A pixel whose
# sensitivity is under this floor fades to zero.
_MIN_SENSITIVITY = 1e-3
# Updates multiply, so a pixel of zero could never grow again. Two floors prevent that:
_MIN_START = 0.005  # for the first guess
_MIN_VALUE = 1e-5  # after each update
_ENVELOPE_ROUNDS = 6
_MOMENTUM_FLOOR = 0.3  # momentum cannot lower a pixel to less than this share of its value


@kernel
def _take_ratios(blurred: Floats, light: Floats) -> None:
    """Overwrite `blurred` with the ratio of data to model, or with zero where data are missing."""
    zero, one = np.float32(0), np.float32(1)
    for i in range(len(blurred)):
        ratio = (light[i] + one) / (max(blurred[i], zero) + one)
        blurred[i] = ratio if ratio == ratio else zero  # NaN differs from itself


@kernel
def _update(
    sharp: Floats, lookahead: Floats, factors: Floats, sensitivity: Floats, momentum: float
) -> None:
    """Update `sharp` from `lookahead`, then extrapolate the next `lookahead` by the momentum."""
    for i in range(len(sharp)):
        new = max(lookahead[i] * factors[i] / sensitivity[i], np.float32(_MIN_VALUE))
        extrapolated = new + np.float32(momentum) * (new - sharp[i])
        sharp[i], lookahead[i] = new, max(extrapolated, np.float32(_MOMENTUM_FLOOR) * new)


def _run_pixelwise(
    blur: Blur, step: Callable[..., None], arrays: list[Floats], *numbers: float
) -> None:
    flat, size = [array.reshape(-1) for array in arrays], arrays[0].size
    in_slabs(lambda slab: step(*(array[slab] for array in flat), *numbers), size, size, blur.pool)


def lower_envelope(values: Floats, taps: Matrix) -> Floats:
    """Return a smooth surface that runs under the peaks of each plane."""
    envelope = values
    for _ in range(_ENVELOPE_ROUNDS):
        envelope = np.minimum(values, smoothed(envelope, taps))
    return smoothed(envelope, taps)


class _Component:
    """A positive image that is updated by factors, with momentum."""

    def __init__(self, blur: Blur, start: Floats, sensitivity: Floats) -> None:
        self._blur, self._sensitivity = blur, sensitivity
        self.values, self.lookahead = start, start.copy()

    def update(self, factors: Floats, iteration: int) -> None:
        arrays = [self.values, self.lookahead, factors, self._sensitivity]
        _run_pixelwise(self._blur, _update, arrays, iteration / (iteration + 3))


class _Glow(_Component):
    """A component that is smoothed by `taps` along y and x before it joins the sharp image."""

    def __init__(self, blur: Blur, start: Floats, sensitivity: Floats, taps: Matrix) -> None:
        super().__init__(blur, start, smoothed(sensitivity, taps))
        self._taps, self._factors = taps, np.empty_like(start)
        self._sum = np.empty(blur.size, np.float32)

    def _smooth(self, values: Floats, out: Floats, addend: Floats | None = None) -> Floats:
        def step(z: slice) -> None:
            smoothed(values[z], self._taps, out=out[z])
            if addend is not None:
                out[z] += addend[z]

        in_slabs(step, len(values), values.size, self._blur.pool)
        return out

    def added(self, values: Floats, rest: Floats) -> Floats:
        """Return the sharp image. The next call overwrites it."""
        self._sum[len(values) :] = rest[len(values) :]
        return self._smooth(values, self._sum, rest)

    def update(self, factors: Floats, iteration: int) -> None:
        super().update(self._smooth(factors, self._factors), iteration)


def richardson_lucy(
    blur: Blur,
    light: Floats,
    start: Floats,
    glow_taps: Matrix | None = None,
    is_upper_bound: Flags | None = None,
) -> Iterator[Floats]:
    """Yield the sharp image after each iteration. The next one may overwrite it.

    `light` is the data: above minus one, or NaN where missing. `start` is the first guess, which
    has the same shape and is finite. `glow_taps` smooth the glow along y and x, if there is one.
    """
    sensitivity = blur.back(np.isfinite(light).astype(np.float32))
    np.maximum(sensitivity, np.float32(_MIN_SENSITIVITY), out=sensitivity)
    start = blur.extended(np.maximum(start, np.float32(_MIN_START)))
    glow = None
    if glow_taps is not None:
        near = blur.near(start)
        glow = _Glow(blur, lower_envelope(near, glow_taps), blur.near(sensitivity), glow_taps)
        near[:] = np.maximum(near - smoothed(glow.values, glow_taps), 0) + np.float32(_MIN_START)
    rest = _Component(blur, start, sensitivity)
    ratios, factors = np.empty(blur.shape, np.float32), np.zeros_like(start)

    for iteration in count(1):
        sharp = rest.lookahead if glow is None else glow.added(glow.lookahead, rest.lookahead)
        blurred, data = blur.forward(sharp, ratios), light
        if is_upper_bound is not None:  # a model that lies under the bound is right there
            data = np.where(is_upper_bound, np.clip(blurred, 0, light), light)
        _run_pixelwise(blur, _take_ratios, [ratios, data])
        rest.update(blur.back(ratios, factors), iteration)
        if glow is not None:
            glow.update(blur.near(factors), iteration)
        yield rest.values if glow is None else glow.added(glow.values, rest.values)
