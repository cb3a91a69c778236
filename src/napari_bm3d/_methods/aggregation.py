"""For aggregation (Dabov eq. 12): clear sums, and spread weights over their blocks."""

from .._arrays import Floats
from .._simd import LANES, Buffer, Index, Variable, kernel, loop, routine


@routine
def clear(values: Buffer, count: Index) -> None:
    """Zero `count` floats, a multiple of half a vector."""
    for at in loop(values, 0, count, LANES // 2):
        values.store(at, values.zeros(LANES // 2))


@routine
def spread(
    weights: Buffer, height: Index, width: Index, start: Index, window: Buffer, taps: Index
) -> None:
    """Spread the weight of each block's corner over the block, by a separable window, in place.

    Rows are whole vectors and end in zeros. The first `start` rows are zeros too.
    """
    for axis in loop(weights, 0, 2):
        stride = axis * (width - 1) + 1
        # Backwards, so that every value is read before it is replaced.
        for from_end in loop(weights, 0, (height - start) * width, LANES):
            at, total = height * width - LANES - from_end, Variable(weights.zeros())
            for tap in loop(window, 0, taps):
                total.value += weights.load(at - tap * stride) * window.broadcast(tap)
            weights.store(at, total.value)


@kernel
def spread_weights(weights: Floats, start: int, window: Floats) -> None:
    spread(weights, len(weights), weights.shape[1], start, window, len(window))
