"""Groups of matched blocks, and the pieces that the full searches of 2-D and 3-D blocks share.

In a full search, a vector's lanes are neighbouring references of one row, a *strip*, so neither
distances nor selection need work across lanes. The plane is cut into *cells* of step x step pixels.
Along each axis a block is some whole cells and the first part of one more, so each cell's distance
is computed once and shared by all the blocks that hold it. Distances are plain sums: an integral
image would lose faint regions next to bright ones to rounding.

Matches are ranked by *key*: the bit pattern of a float32 distance, whose lowest bits are replaced
by a *tag*, the index of the match's offset.

In a `routine` (see `_simd/unrolling.py`), `loop(any_buffer, a, b)` counts like `range(a, b)`.
"""

from typing import NamedTuple

import numpy as np

from ..._arrays import Floats, Integers, Keys
from ..._simd import LANES, TAG_MASK, Buffer, Index, Workspace, in_vectors, loop, routine, subkernel
from ..tiles import Tile


class ReferenceGrid(NamedTuple):
    """A tile's reference blocks: `down` rows of `across` each, the first at the pixel (y, x).

    (top, left) is the tile's first pixel, from which the positions in `Groups` are counted.
    """

    y: int
    x: int
    down: int
    across: int
    top: int
    left: int


class Groups(NamedTuple):
    """members[group, :sizes[group]] are block corners (y, x), relative to the tile's pixels.

    The groups of one plane follow those of the plane before.
    """

    members: Integers
    sizes: Integers

    @staticmethod
    def of(
        tile: Tile, size: int, workspace: Workspace, planes: int = 1
    ) -> tuple[ReferenceGrid, "Groups"]:
        """Return the tile's references as the kernels take them, and room for their groups."""
        down, across = len(tile.rows), len(tile.columns)
        grid = ReferenceGrid(tile.rows[0], tile.columns[0], down, across, tile.top, tile.left)
        members = workspace.empty("members", planes * down * across, size, 2, dtype=np.int32)
        return grid, Groups(members, workspace.empty("sizes", len(members), dtype=np.int32))


#: Each column of a search window is made of runs of this many offsets. The matcher of 3-D blocks
#: loads pixels once for a whole run.
RUN = 5


class SearchWindow(NamedTuple):
    """A search window, laid out for a matcher."""

    #: Each (dy, dx), column by column from left to right.
    offsets: Integers
    #: The offsets are dealt into sets, or bins, and only the best match of each bin is sorted.
    #: This is the bin of each offset.
    bins: Integers
    #: What is added to each offset's distance.
    penalties: Floats
    #: The largest offset along an axis.
    margin: int
    #: The largest key that is a match.
    limit: int


def window_offsets(reach: int, round_window: bool) -> Integers:
    """List each (dy, dx), column by column. Columns grow to whole runs, so may exceed `reach`."""
    offsets = []
    for dx in range(-reach, reach + 1):
        half = int(np.sqrt((reach + 0.5) ** 2 - dx**2)) if round_window else reach
        height = -(-(2 * half + 1) // RUN) * RUN
        offsets += [(dy - height // 2, dx) for dy in range(height)]
    return np.array(offsets, np.int32)


def whole_cells(block: int, step: int) -> int:
    """Count the cells along a block's side, apart from the last, which it may cover only partly."""
    return (block - 1) // step


def strip_width(block: int, step: int) -> int:
    """Count the references of a strip. The other lanes only supply cells of its last blocks."""
    return LANES - whole_cells(block, step)


@routine
def split_phases(
    step: int, guides: Buffer, plane: Index, top: Index, left: Index, phases: Buffer
) -> None:
    """Set phases[y, p, i] = guides[plane, top + y, left + i * step + p].

    So pixels that are `step` apart become neighbours, and one load takes a pixel from each cell.
    Pixels outside the plane are infinite, so that no block there can match.
    """
    (_, rows, columns), (height, _, width) = guides.shape, phases.shape
    for at, lanes in in_vectors(phases, 0, phases.size):
        phases.store(at, phases.zeros(lanes) + np.inf)
    for phase in loop(phases, 0, step):
        first = ((left + phase) * -1 + (step - 1)).at_least(0) // step
        last = ((columns + (step - 1) - left - phase) // step).at_most(width)
        for y in loop(phases, (top * -1).at_least(0), (rows - top).at_most(height)):
            at, to = (plane * rows + top + y) * columns + left + phase, (y * step + phase) * width
            for i in loop(phases, first, last):
                phases.store(to + i, guides.load(at + i * step, 1))


@subkernel
def list_group(
    best: Keys, lane: int, search: SearchWindow, y: int, x: int, members: Integers
) -> int:
    """List the reference at (y, x) and its best matches. Return their count, a power of two.

    best[:, lane] holds the reference's sorted keys, of which the first is taken to be its own.
    """
    size = len(best)
    while size > 1 and best[size - 1, lane] > search.limit:
        size //= 2
    members[0, 0], members[0, 1] = y, x
    for member in range(1, size):
        tag = best[member, lane] & TAG_MASK
        members[member, 0] = y + search.offsets[tag, 0]
        members[member, 1] = x + search.offsets[tag, 1]
    return size
