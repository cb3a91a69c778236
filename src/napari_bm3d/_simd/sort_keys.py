"""Keys that sort as float32 distances do, and carry a tag in their low bits."""

import numpy as np

TAG_BITS = 12
TAG_MASK = (1 << TAG_BITS) - 1
_LARGEST_DISTANCE = 1e38


def key_limit(distance: float) -> int:
    """Return the largest key whose distance is within this one."""
    return int(np.float32(min(distance, _LARGEST_DISTANCE)).view(np.uint32)) | TAG_MASK
