"""Richardson-Lucy iterations, with momentum.

Values are light above the background, over a pedestal of one. The pedestal plays the part of the
read noise: without it, the darkest pixels would count for everything.
"""

from collections.abc import Callable, Iterator
from itertools import count

import numpy as np

from .._arrays import Floats
from .._simd import kernel
from .blur import Blur, in_slabs

_LEAST_SEEN = 1e-3  # what sends less of its light into the image fades away
_LEAST_START, _LEAST = 0.005, 1e-5  # a zero could never grow again
_STEEPEST_FALL = 0.3  # of a value, that momentum leaves of it


@kernel
def _take_ratios(blurred: Floats, light: Floats) -> None:
    """Replace the model by the data over it, or by zero where there are none."""
    zero, one = np.float32(0), np.float32(1)
    for i in range(len(blurred)):
        ratio = (light[i] + one) / (max(blurred[i], zero) + one)
        blurred[i] = ratio if ratio == ratio else zero


@kernel
def _correct(sharp: Floats, ahead: Floats, factors: Floats, seen: Floats, momentum: float) -> None:
    for i in range(len(sharp)):
        new = max(ahead[i] * factors[i] / seen[i], np.float32(_LEAST))
        leap = new + np.float32(momentum) * (new - sharp[i])
        sharp[i], ahead[i] = new, max(leap, np.float32(_STEEPEST_FALL) * new)


def _apply(blur: Blur, step: Callable[..., None], arrays: list[Floats], *numbers: float) -> None:
    flat, size = [each.reshape(-1) for each in arrays], arrays[0].size
    in_slabs(lambda slab: step(*(each[slab] for each in flat), *numbers), size, size, blur.pool)


def richardson_lucy(blur: Blur, light: Floats, start: Floats) -> Iterator[Floats]:
    """Yield the sharp image after each iteration, in one array that the next overwrites.

    `light` is above minus one, or NaN where it is missing. `start` has its shape, and is finite.
    """
    seen = blur.back(np.isfinite(light).astype(np.float32))
    np.maximum(seen, np.float32(_LEAST_SEEN), out=seen)
    sharp = blur.extended(np.maximum(start, np.float32(_LEAST_START)))
    ahead, factors = sharp.copy(), np.empty_like(sharp)
    for done in count(1):
        ratios = blur.forward(ahead)
        _apply(blur, _take_ratios, [ratios, light])
        blur.back(ratios, factors)
        _apply(blur, _correct, [sharp, ahead, factors, seen], done / (done + 3))
        yield sharp
