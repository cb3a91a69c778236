"""For aggregation (Dabov eq. 12): clear sums, and spread weights over their blocks.

In a `routine` (see `_simd/unrolling.py`), `loop(any_buffer, a, b)` counts like `range(a, b)`.
"""

from .._arrays import Floats
from .._simd import LANES, Buffer, Index, Variable, kernel, loop, routine


@routine
def clear(values: Buffer, count: Index) -> None:
    """Zero the first `count` floats. `count` must be a multiple of half a vector's length."""
    for at in loop(values, 0, count, LANES // 2):
        values.store(at, values.zeros(LANES // 2))


@routine
def spread(
    weights: Buffer, height: Index, width: Index, start: Index, window: Buffer, taps: Index
) -> None:
    """Spread the weight of each block's corner over the block, by a separable window, in place.

    The window reads up and to the left. So each row must end in zeros, and the first `start` rows
    must be zeros. `width` is a whole number of vectors.
    """
    for axis in loop(weights, 0, 2):
        stride = axis * (width - 1) + 1  # first 1, along x, and then `width`, along y
        # Backwards, so that every value is read before it is replaced.
        for from_end in loop(weights, 0, (height - start) * width, LANES):
            at, total = height * width - LANES - from_end, Variable(weights.zeros())
            for tap in loop(window, 0, taps):
                total.value += weights.load(at - tap * stride) * window.broadcast(tap)
            weights.store(at, total.value)


@kernel
def spread_weights(weights: Floats, start: int, window: Floats) -> None:
    spread(weights, len(weights), weights.shape[1], start, window, len(window))
