"""The sums of the aggregation (Dabov eq. 12)."""

from .._simd import LANES, Buffer, Floats, Index, Variable, kernel, loop, routine


@routine
def clear(values: Buffer, count: Index) -> None:
    """Zero `count` floats, a multiple of half a vector."""
    for at in loop(values, 0, count, LANES // 2):
        values.store(at, values.zeros(LANES // 2))


@routine
def _convolve(window: Buffer, taps: Index, values: Buffer, at: Index, stride: Index) -> None:
    total = Variable(values.zeros())
    for tap in loop(window, 0, taps):
        total.value += values.load(at - tap * stride) * window.broadcast(tap)
    values.store(at, total.value)


@kernel
def spread_weights(weights: Floats, start: int, window: Floats) -> None:
    """Spread the weight of each block's corner over the block, by a separable window, in place.

    Rows are whole vectors and end in zeros. The first `start` rows are zeros too.
    """
    height, width = weights.shape
    for stride in (1, width):
        # Backwards, so that every value is read before it is replaced.
        for at in range(height * width - LANES, start * width - 1, -LANES):
            _convolve(window, len(window), weights, at, stride)
