"""Find, gather and scatter groups of small patches of any size (Lebrun et al. 2013).

Planes are a tile's (channel, y, x), in a margin of infinity that is wide enough for the search
window and for the vectors that run past it. A patch's position is its flat index in one channel.
"""

import numpy as np

from ..._arrays import Floats, Integers
from ..._simd import (
    LANES,
    TAG_BITS,
    TAG_MASK,
    Buffer,
    Index,
    Variable,
    Vector,
    kernel,
    loop,
    routine,
)

#: Rows of offsets that are searched together, and the side of the largest patch.
BAND, LARGEST_PATCH = 4, LANES // 2
_INFINITY = 0x7F800000  # the bits of a float32 infinity


@routine
def _distances(
    guide: Buffer,
    at: Index,
    stride: Index,
    area: Index,
    channels: Index,
    patch: Index,
    reach: Index,
    pitch: Index,
    penalties: Buffer,
    keys: Buffer,
) -> None:
    """Fill keys[dy, dx], rows `pitch` apart, with tagged distances. Lanes are values of dx."""
    for dy in loop(keys, 0, 2 * reach + 1, BAND):
        for dx in loop(keys, 0, pitch, LANES):
            slots = [(dy + i) * pitch + dx for i in range(BAND)]
            sums = [Variable(penalties.load(slot)) for slot in slots]
            shift = (dy - reach) * stride + dx - reach
            for channel in loop(keys, 0, channels):
                for y in loop(keys, 0, patch):
                    start = at + channel * area + y * stride
                    for pixel in loop(keys, start, start + patch):
                        reference = guide.broadcast(pixel)
                        for i, total in enumerate(sums):
                            difference = guide.load(pixel + shift + i * stride) - reference
                            total.value += difference * difference
            for slot, total in zip(slots, sums, strict=True):
                keys.store(slot, total.value.tagged(slot, TAG_BITS, counting=True))


@routine
def _count_within(keys: Buffer, length: Index, limit: Index) -> Vector:
    counts = [Variable(keys.zeros()) for _ in range(BAND)]
    for at in loop(keys, 0, length, BAND * LANES):
        for i, count in enumerate(counts):
            count.value += keys.load(at + i * LANES).keys_within(limit)
    return (counts[0].value + counts[1].value + (counts[2].value + counts[3].value)).total()


@kernel
def find_patches(
    guide: Floats,
    at: int,
    channels: int,
    patch: int,
    reach: int,
    penalties: Floats,
    wanted: int,
    floor: int,
    keys: Integers,
    members: Integers,
) -> int:
    """List the `wanted` nearest patches, or all whose key is within `floor` if those are more.

    `penalties`[dy, dx] is 0 for the reference, positive elsewhere and infinite past the window.
    """
    _, height, stride = guide.shape
    pitch, length = penalties.shape[1], penalties.size
    _distances(guide, at, stride, height * stride, channels, patch, reach, pitch, penalties, keys)
    # Keys are unique, so bisection finds a limit with exactly that many under it.
    low, high, limit = floor, _INFINITY, floor
    count = _count_within(keys, length, limit)
    while count != wanted and high - low > 1 and (count < wanted or limit != floor):
        limit = (low + high) // 2
        count = _count_within(keys, length, limit)
        low, high = (limit, high) if count < wanted else (low, limit)
    size = 0
    for slot in range(length):
        members[np.uint64(size)] = slot
        size += int(np.uint32(keys[slot]) <= limit)
    for member in range(size):
        dy, dx = divmod(np.uint32(members[member] & TAG_MASK), np.uint32(pitch))
        members[member] = at + (np.int64(dy) - reach) * stride + np.int64(dx) - reach
    return size


@routine
def _copy_row(source: Buffer, at: Index, target: Buffer, to: Index) -> None:
    target.store(to, source.load(at, LARGEST_PATCH))


@routine
def _end_row(target: Buffer, to: Index) -> None:
    target.store(to, target.zeros())


@kernel
def gather(planes: Floats, members: Integers, patch: int, rows: Floats) -> None:
    """Lay out each member's pixels, of all channels, as one row that ends in zeros."""
    channels, height, stride = planes.shape
    for member in range(len(members)):
        to = member * rows.shape[1]
        for channel in range(channels):
            for y in range(patch):
                _copy_row(planes, members[member] + (channel * height + y) * stride, rows, to)
                to += patch
        _end_row(rows, to)


@routine
def _add_row(
    source: Buffer, at: Index, window: Buffer, y: Index, target: Buffer, to: Index
) -> None:
    weights = window.load(0, LARGEST_PATCH) * window.load(y, 1)
    target.add(to, weights.where_above(0.0, source.load(at, LARGEST_PATCH) * weights))


@kernel
def scatter(rows: Floats, members: Integers, window: Floats, patch: int, planes: Floats) -> None:
    """Undo `gather`, adding to `planes` through a separable window that ends in zeros."""
    channels, height, stride = planes.shape
    for channel in range(channels):
        for y in range(patch):
            for member in range(len(members)):
                at = member * rows.shape[1] + (channel * patch + y) * patch
                to = members[member] + (channel * height + y) * stride
                _add_row(rows, at, window, y, planes, to)
