"""Find the nearest matches by sorting networks, which have no branches, so ties cost nothing.

A *key* is the bit pattern of a float32 distance, whose lowest bits are replaced by a *tag*: the
number of the candidate match. So keys sort by distance, and need no index sorted alongside them.
Each lane of a vector is sorted on its own.

In a `routine` (see `_simd/unrolling.py`), `loop(any_buffer, a, b)` counts like `range(a, b)`.
"""

import numpy as np

from .buffers import Buffer
from .compiling import REGISTER_LANES
from .unrolling import loop, routine
from .vectors import LANES, Index, Vector

#: This many low bits of a key hold its tag.
TAG_BITS = 12
TAG_MASK = (1 << TAG_BITS) - 1
_LARGEST_DISTANCE = 1e38  # finite in float32, so that an infinite distance is never within a limit


def key_limit(distance: float) -> int:
    """Return the largest key that this distance can have, whatever its tag."""
    return int(np.float32(min(distance, _LARGEST_DISTANCE)).view(np.uint32)) | TAG_MASK


def _merged(keys: list[Vector]) -> list[Vector]:
    """Sort keys that rise and then fall, or the reverse (Batcher's bitonic merge)."""
    half = len(keys) // 2
    if not half:
        return keys
    low, high = zip(*map(Vector.ordered, keys[:half], keys[half:]), strict=True)
    return _merged(list(low)) + _merged(list(high))


def _sorted(keys: list[Vector]) -> list[Vector]:
    half = len(keys) // 2
    return _merged(_sorted(keys[:half]) + _sorted(keys[half:])[::-1]) if half else keys


@routine
def keep_smallest(
    size: int, keys: Buffer, at: Index, stride: Index, count: Index, best: Buffer
) -> None:
    """Merge vectors of `keys` into `best`, which holds each lane's `size` smallest keys, sorted.

    It reads `count` vectors, a multiple of `size`, from vector number `at` on and `stride` apart.
    """
    for lane in loop(keys, 0, LANES, lanes := REGISTER_LANES):
        for first in loop(keys, 0, count, size):
            starts = ((at + (first + i) * stride) * LANES + lane for i in range(size))
            batch = _sorted([keys.load(start, lanes) for start in starts])[::-1]
            kept = (best.load(lane + i * LANES, lanes) for i in range(size))
            lesser = [pair[0] for pair in map(Vector.ordered, kept, batch)]
            for i, key in enumerate(_merged(lesser)):
                best.store(lane + i * LANES, key)


@routine
def reset_keys(keys: Buffer, count: Index) -> None:
    """Fill `count` vectors with the key that sorts last."""
    for row in loop(keys, 0, count):
        keys.store(row * LANES, keys.last_keys())
