"""Richardson-Lucy iterations, with momentum.

Values are intensities above the background. A pedestal of one is added to both the data and the
model, and stands in for the read noise: without it, the darkest pixels would dominate the fit.
"""

from collections.abc import Callable, Iterator
from itertools import count

import numpy as np

from .._arrays import Floats
from .._simd import kernel
from .blur import Blur, in_slabs

# A sharp pixel's sensitivity is the share of its light that reaches measured pixels. A pixel whose
# sensitivity is under this floor fades to zero.
_MIN_SENSITIVITY = 1e-3
# Updates multiply, so a pixel of zero could never grow again. Two floors prevent that:
_MIN_START = 0.005  # for the first guess
_MIN_VALUE = 1e-5  # after each update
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


def richardson_lucy(blur: Blur, light: Floats, start: Floats) -> Iterator[Floats]:
    """Yield the sharp image after each iteration, always in the same array.

    `light` is the data: above minus one, or NaN where missing. `start` is the first guess, which
    has the same shape and is finite.
    """
    sensitivity = blur.back(np.isfinite(light).astype(np.float32))
    np.maximum(sensitivity, np.float32(_MIN_SENSITIVITY), out=sensitivity)
    sharp = blur.extended(np.maximum(start, np.float32(_MIN_START)))
    lookahead, factors = sharp.copy(), np.empty_like(sharp)
    for iteration in count(1):
        ratios = blur.forward(lookahead)
        _run_pixelwise(blur, _take_ratios, [ratios, light])
        blur.back(ratios, factors)
        _run_pixelwise(
            blur, _update, [sharp, lookahead, factors, sensitivity], iteration / (iteration + 3)
        )
        yield sharp
