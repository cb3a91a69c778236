"""Drop the members of a group that are unlike its reference.

The search may skip pixels, and fills every group however poor the matches. A spot that is grouped
with empty blocks is spread over all their coefficients, and shrunk with the noise.

In a `routine` (see `_simd/unrolling.py`), `loop(any_buffer, a, b)` counts like `range(a, b)`.
"""

from collections.abc import Callable
from functools import cache

import numpy as np

from ..._arrays import Floats, Integers
from ..._simd import Buffer, Index, Vector, add_up, kernel, loop, routine
from .transforms import row_lanes

# In units of the reference's variance, an empty block is at a distance of one, and an unrelated one
# at two. These limits are in the same units.
_NEAR = 0.9  # a match up to this distance is kept
_FAR = 1.6  # a match beyond this distance is dropped
# A match in between is the best that a rough texture offers. It is kept unless its own variance is
# under this.
_EMPTY = 0.5


def _rows(plane: Buffer, at: Index, stride: Index, block: int) -> list[Vector]:
    """Load a block as one vector per row, which may have more lanes than the row has pixels.

    The spare lanes come after the pixels, except in the last row, where they could leave the plane.
    """
    lanes = row_lanes(block)
    last = plane.load(at + stride * (block - 1) + (block - lanes), lanes)
    return [*(plane.load(at + stride * y, lanes) for y in range(block - 1)), last]


def _mean(rows: list[Vector], block: int) -> Vector:
    """Average a block as `_rows` loads it, ignoring the spare lanes."""
    *upper, last = rows
    weights = [(lane < block) / block**2 for lane in range(last.lanes)]
    return (add_up(upper) * last.like(weights) + last * last.like(weights[::-1])).total()


def _mean_square(rows: list[Vector], others: list[Vector], block: int) -> Vector:
    differences = map(Vector.__sub__, rows, others)
    return _mean([difference * difference for difference in differences], block)


@routine
def _measure(
    block: int,
    plane: Buffer,
    corner: Index,
    stride: Index,
    positions: Buffer,
    size: Index,
    distances: Buffer,
) -> Vector:
    """Return the first member's variance, and fill in the `distances` of the others from it.

    A distance is the mean squared difference over all of a block's pixels.
    """

    def rows(member: Index | int) -> list[Vector]:
        y, x = positions.index(member * 2), positions.index(member * 2 + 1)
        return _rows(plane, corner + y * stride + x, stride, block)

    reference = rows(0)
    for member in loop(plane, 1, size):
        distances.store(member, _mean_square(rows(member), reference, block))
    return _mean_square(
        reference, [_mean(reference, block).pick([0] * reference[0].lanes)] * block, block
    )


@cache
def tile_screen(block: int) -> Callable[..., None]:
    """Build the kernel for one size of block."""

    @kernel
    def screen_tile(
        guides: Floats,
        corner: int,
        members: Integers,
        sizes: Integers,
        min_limit: float,
        distances: Floats,
    ) -> None:
        """Drop poor matches, keeping the order. A match within `min_limit` is always kept."""
        count, height, stride = guides.shape
        for group in range(len(sizes)):
            # Every plane has equally many groups, so a group's number gives its plane.
            at = corner + group * count // len(sizes) * height * stride
            positions, size = members[group], sizes[group]
            variance = _measure(block, guides, at, stride, positions, size, distances)
            near, kept = np.float32(max(min_limit, _NEAR * variance)), 1
            for member in range(1, size):
                if distances[member] > near:
                    member_variance = _measure(
                        block, guides, at, stride, positions[member:], 1, distances
                    )
                    if distances[member] > _FAR * variance or member_variance < _EMPTY * variance:
                        continue
                if kept < member:
                    positions[kept, 0] = positions[member, 0]
                    positions[kept, 1] = positions[member, 1]
                kept += 1
            while size > kept:  # a group's size must be a power of two
                size //= 2
            sizes[group] = size

    return screen_tile
