"""What the full searches of blocks and of cubes share.

Lanes are neighbouring references of one row, a *strip*, so neither distances nor selection need
work across lanes. The plane is cut into cells of step x step pixels. Along each axis a block is
some whole cells and the first part of one more, so each cell's distance is computed once and
shared by all the blocks that hold it. Distances are plain sums: an integral image would lose
faint regions next to bright ones to rounding.
"""

from typing import NamedTuple

import numpy as np

from ..._simd import LANES, TAG_MASK, Floats, Integers, Keys, subkernel

#: A window's columns are whole runs of this many offsets, which share their loads among cubes.
RUN = 5


class Search(NamedTuple):
    """A search window, laid out for a matcher."""

    #: Each (dy, dx), column by column from left to right.
    offsets: Integers
    #: Offsets that share a bin compete for it, and only the winners are sorted.
    bins: Integers
    #: What is added to each offset's distance.
    penalties: Floats
    #: The largest offset along an axis.
    margin: int
    #: The largest key that is a match.
    limit: int


def window_offsets(reach: int, round_window: bool) -> Integers:
    """List each (dy, dx), column by column. A column's last run may end beyond `reach`."""
    offsets = []
    for dx in range(-reach, reach + 1):
        half = int(np.sqrt((reach + 0.5) ** 2 - dx**2)) if round_window else reach
        height = -(-(2 * half + 1) // RUN) * RUN
        offsets += [(dy - height // 2, dx) for dy in range(height)]
    return np.array(offsets, np.int32)


def whole_cells(block: int, step: int) -> int:
    """Count the cells of a block's side that come before its last one."""
    return (block - 1) // step


def strip_width(block: int, step: int) -> int:
    """Count the references of a strip; its last lanes only lend their cells."""
    return LANES - whole_cells(block, step)


@subkernel
def split_phases(guide: Floats, top: int, left: int, phases: Floats) -> None:
    """Set phases[y, p, i] = guide[top + y, left + i * step + p]. Outside is infinity: no match."""
    height, step, width = phases.shape
    for phase in range(step):
        first = max(0, (step - 1 - left - phase) // step)
        last = min(width, (guide.shape[1] + step - 1 - left - phase) // step)
        for y in range(height):
            row, inside = phases[y, phase], 0 <= top + y < guide.shape[0]
            if not inside or last - first < width:
                for i in range(width):
                    row[i] = np.inf
            if inside:
                pixels = guide[top + y]
                for i in range(first, last):
                    row[np.uint64(i)] = pixels[np.uint64(left + i * step + phase)]


@subkernel
def list_group(best: Keys, lane: int, search: Search, y: int, x: int, members: Integers) -> int:
    """List the reference at (y, x) and its matches within the limit; return a power of two."""
    size = len(best)
    while size > 1 and best[size - 1, lane] > search.limit:
        size //= 2
    members[0, 0], members[0, 1] = y, x
    for member in range(1, size):
        tag = best[member, lane] & TAG_MASK
        members[member, 0] = y + search.offsets[tag, 0]
        members[member, 1] = x + search.offsets[tag, 1]
    return size
