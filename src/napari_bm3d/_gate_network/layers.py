"""Convolutions, one row at a time, so that the rows between two layers stay in the cache.

Activations are arrays (row, channel, x). Row `y` is stored at `y % rows`, so an array with few rows
is a ring that holds only the latest. Each line starts with `LEFT` zeros.

In a `routine` (see `_simd/unrolling.py`), `loop(any_buffer, a, b)` counts like `range(a, b)`.
"""

from .._arrays import Floats
from .._simd import LANES, REGISTER_LANES, Buffer, Index, Variable, Vector, loop, routine

#: The zeros before each line, which keep it aligned.
LEFT = LANES
#: The slope of the activation function below zero.
LEAK = 0.1
# The channels that are summed at once. With a vector each, they take half the registers or less.
_AT_ONCE = REGISTER_LANES // 2


def line_length(width: int) -> int:
    """Return the length of a line, with room for the strided loads of the last vector."""
    return LEFT + -(-width // LANES) * LANES + 3 * LANES


def line_start(activations: Buffer, y: Index, channel: Index | int = 0) -> Index:
    """Return the flat index of a line's first value. Call it in a routine."""
    rows, channels, length = activations.shape
    return (y % rows * channels + channel) * length + LEFT


def _taps(inputs: Buffer, at: Index, size: int, stride: int) -> list[Vector]:
    if stride == 1:
        return [inputs.load(at + (tap - size // 2)) for tap in range(size)]
    pixels = inputs.load(at, stride * LANES)
    return [pixels.pick(range(tap, stride * LANES, stride)) for tap in range(size)]


@routine
def convolve_row(
    inputs: Buffer,
    height: Index,
    weights: Buffer,
    out: Buffer,
    y: Index,
    width: Index,
    size: int,
    stride: int,
    leak: Vector,
    adds: int,
) -> None:
    """Compute row `y` of a layer, `width` wide. The input has `height` rows, and zeros around it.

    A `stride` above one equals the kernel's `size`. `weights` are [tap, output channel]: taps count
    through y, channels and x, and the last is the bias. With `adds`, they add to what `out` holds.
    """
    (_, channels, length), (bias, outputs) = inputs.shape, weights.shape
    top, start = y * stride - (size // 2 if stride == 1 else 0), line_start(out, y)
    rows = top.at_least(0), (top + size).at_most(height)
    first_line, ring = line_start(inputs, rows[0]), inputs.size
    for x in loop(out, 0, width, LANES):
        for first in loop(out, 0, outputs, _AT_ONCE):
            targets = [start + (first + i) * out.shape[2] + x for i in range(_AT_ONCE)]
            sums = [
                Variable(weights.broadcast((bias - 1) * outputs + first + i))
                for i in range(_AT_ONCE)
            ]
            for row in loop(out, *rows):
                line = first_line + (row - rows[0]) * channels * length
                # Wrap around the ring, without a slow division.
                line -= ring * (line - ring + 1).at_least(0).at_most(1)
                for channel in loop(out, 0, channels):
                    at = ((row - top) * channels + channel) * size * outputs + first
                    taps = _taps(inputs, line + channel * length + x * stride, size, stride)
                    for tap, values in enumerate(taps):
                        for i, total in enumerate(sums):
                            weight = weights.broadcast(at + tap * outputs + i)
                            total.value = values.multiply_add(weight, total.value)
            for target, total in zip(targets, sums, strict=True):
                value = total.value + out.load(target) if adds else total.value
                out.store(target, value.at_least(value * leak))
    for channel in loop(out, 0, outputs):
        for edge in (-1, width, width + 1):
            out.store(start + channel * out.shape[2] + edge, out.zeros(1))


@routine
def repeat_row(inputs: Buffer, out: Buffer, y: Index, width: Index) -> None:
    """Fill row `y`, `width` wide, from a grid that is twice as coarse."""
    for channel in loop(out, 0, out.shape[1]):
        source, target = line_start(inputs, y // 2, channel), line_start(out, y, channel)
        for x in loop(out, 0, width, LANES):
            values = inputs.load(source + x // 2, LANES // 2)
            out.store(target + x, values.pick(lane // 2 for lane in range(LANES)))


def valid(activations: Floats, width: int) -> Floats:
    """Return a view without the margins of the lines."""
    return activations[..., LEFT : LEFT + width]
