"""Keep the smallest keys of each lane with sorting networks: no branches, so ties cost nothing."""

import numpy as np

from .buffers import Buffer
from .compiling import REGISTER_LANES
from .unrolling import loop, routine
from .vectors import LANES, Index, Vector

#: A key is the bit pattern of a float32 distance. This many low bits hold the candidate's tag.
TAG_BITS = 12
TAG_MASK = (1 << TAG_BITS) - 1
_LARGEST_DISTANCE = 1e38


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
    """Merge `count` vectors of keys, a multiple of `size`, into the sorted ones in `best`.

    The first is vector number `at`, and they are `stride` vectors apart.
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
