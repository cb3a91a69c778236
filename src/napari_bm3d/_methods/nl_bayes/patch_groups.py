"""Find, gather and scatter groups of patches up to `LARGEST_PATCH` wide (Lebrun et al. 2013).

Planes are a tile's (channel, y, x), in a margin of infinity that is wide enough for the search
window and for the vectors that run past it. A patch's position is its flat index in one channel.

A candidate's *key* is the bit pattern of its float32 distance, *tagged* with the candidate's number
in the lowest bits. So keys are unique integers that sort by distance.

In a `routine` (see `_simd/unrolling.py`), `loop(any_buffer, a, b)` counts like `range(a, b)`.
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

#: This many rows of the search window are searched together.
BAND = 4
#: The side of the largest patch. Each row of a patch is copied as half a vector.
LARGEST_PATCH = LANES // 2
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
    """Fill keys[dy, dx] with the key of each patch in the search window around position `at`.

    The rows of `keys` are `pitch` apart. A vector's lanes are neighbouring values of dx.
    """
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
    close_key: int,
    keys: Integers,
    members: Integers,
) -> int:
    """List a group's positions in `members`, and return their number.

    The group is the `wanted` nearest patches or, if that gives more, all patches whose key is at
    most `close_key`.

    `penalties`[dy, dx] is added to the distances. It breaks ties in favour of the reference, where
    it is 0, and then of nearby patches. It is infinite past the window, where nothing may match.
    """
    _, height, stride = guide.shape
    pitch, length = penalties.shape[1], penalties.size
    _distances(guide, at, stride, height * stride, channels, patch, reach, pitch, penalties, keys)
    # Keys are unique, so bisection finds a limit with exactly `wanted` keys within it.
    low, high, limit = close_key, _INFINITY, close_key
    count = _count_within(keys, length, limit)
    while count != wanted and high - low > 1 and (count < wanted or limit != close_key):
        limit = (low + high) // 2
        count = _count_within(keys, length, limit)
        low, high = (limit, high) if count < wanted else (low, limit)
    # Write every slot, but move on only after one that is within the limit: that needs no branch.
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
    # Past the patch, select zero outright: a weight of zero would not cancel a stray NaN there.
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
