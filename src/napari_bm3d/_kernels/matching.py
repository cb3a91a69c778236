"""Full-search block matching on a regular grid of references (Dabov eq. 3, 5, 7).

Lanes are neighbouring references of one row, a *strip*, so neither distances nor selection need
work across lanes. The plane is cut into cells of step x step pixels. Along each axis a block is
some whole cells and the first part of one more, so each cell's distance is computed once and
shared by all the blocks that hold it. Distances are plain sums: an integral image would lose
faint regions next to bright ones to rounding.
"""

from collections.abc import Callable
from functools import cache

import numpy as np

from .arrays import Floats, Integers, Keys
from .compiling import kernel
from .sorting import keep_smallest
from .unrolling import loop, routine
from .vectors import LANES, Buffer, Index, Vector, add_up

#: Offsets are searched in vertical runs of this length, which share their loads.
RUN = 5
TAG_BITS = 12
TAG_MASK = (1 << TAG_BITS) - 1
NO_KEY = 0xFFFFFFFF


def whole_cells(block: int, step: int) -> int:
    """Count the cells of a block's side that come before its last one."""
    return (block - 1) // step


def strip_width(block: int, step: int) -> int:
    """Count the references of a strip; its last lanes only lend their cells."""
    return LANES - whole_cells(block, step)


def _across(left: Vector, right: Vector | None, cells: int) -> Vector:
    """Sum each block's width from the left and right parts of neighbouring cells."""
    whole = left if right is None else left + right
    return add_up([*(whole.rotated(cell) for cell in range(cells)), left.rotated(cells)])


def _cell_distances(squares: list[list[Vector]], block: int) -> tuple[Vector, Vector]:
    """Return distances over a block's width: down the top part of a cell, and down all of it."""
    step = len(squares)
    cells = whole_cells(block, step)
    part = block - cells * step

    def band(rows: list[list[Vector]]) -> Vector:
        left = add_up(square for row in rows for square in row[:part])
        right = add_up(square for row in rows for square in row[part:]) if part < step else None
        return _across(left, right, cells)

    top = band(squares[:part])
    return top, top + band(squares[part:]) if part < step else top


@routine
def _match_cell_row(
    block: int,
    step: int,
    phases: Buffer,
    stride: Index,
    at: Index,
    columns: Buffer,
    origin: Index,
    runs: Buffer,
    run_count: Index,
    bins: Buffer,
    penalties: Buffer,
    partial: Buffer,
    keys: Buffer,
) -> None:
    """Take in one row of cells, and lower `keys` by the blocks that end in it.

    `partial` holds, for each offset, the distances of the blocks that began in earlier rows.
    """
    cells = whole_cells(block, step)
    own = [
        [phases.load(at + stride * y + columns.index(origin + x)) for x in range(step)]
        for y in range(step)
    ]
    for run in loop(runs, 0, run_count):
        top = at + runs.index(2 * run) * stride
        starts = [top + columns.index(origin + runs.index(2 * run + 1) + x) for x in range(step)]
        rows = [[phases.load(x + stride * y) for x in starts] for y in range(step - 1)]
        for down in range(RUN):
            rows.append([phases.load(x + stride * len(rows)) for x in starts])
            offset = run * RUN + down
            differences = [map(Vector.__sub__, rows[down + y], own[y]) for y in range(step)]
            last, whole = _cell_distances([[d * d for d in row] for row in differences], block)
            distance = penalties.broadcast(offset)
            for cell in range(cells):
                slot = (offset * cells + cell) * LANES
                begun = partial.load(slot)
                partial.store(slot, distance + whole)
                distance = begun
            slot = bins.index(offset) * LANES
            keys.store(slot, (distance + last).tagged(offset, TAG_BITS).ordered(keys.load(slot))[0])


@kernel
def split_phases(guide: Floats, top: int, left: int, phases: Floats) -> None:
    """Set phases[y, p, i] = guide[top + y, left + i * step + p]; outside, infinity never matches."""
    height, step, width = phases.shape
    for y in range(height):
        for phase in range(step):
            for i in range(width):
                phases[y, phase, i] = np.inf
            if 0 <= top + y < guide.shape[0]:
                first = max(0, (step - 1 - left - phase) // step)
                last = min(width, (guide.shape[1] + step - 1 - left - phase) // step)
                for i in range(first, last):
                    pixel = guide[np.uint64(top + y), np.uint64(left + i * step + phase)]
                    phases[y, phase, np.uint64(i)] = pixel


@cache
def strip_matcher(block: int, step: int, size: int) -> Callable[..., None]:
    """Build the matcher for blocks `step` apart and groups of at most `size`."""
    cells = whole_cells(block, step)

    @kernel
    def match_strip(
        phases: Floats,
        columns: Integers,
        reach: int,
        runs: Integers,
        bins: Integers,
        penalties: Floats,
        partial: Floats,
        keys: Keys,
        best: Keys,
    ) -> None:
        """Fill best[row, rank, lane] with the sorted keys of each reference's nearest blocks.

        `phases` starts `reach` pixels above and left of the first reference, and `columns` says
        where in one of its rows each pixel column starts. Offsets that share a bin compete for it.
        """
        stride = phases.shape[1] * phases.shape[2]
        for row in range(len(best) + cells):
            for i in range(len(keys)):
                keys[i] = NO_KEY
            _match_cell_row(
                block, step, phases, stride, (reach + row * step) * stride, columns, reach,
                runs, len(runs), bins, penalties, partial, keys,
            )  # fmt: skip
            if row >= cells:
                keep_smallest(size, keys, len(keys) // LANES, best[row - cells])

    return match_strip


@kernel
def list_members(
    best: Keys,
    count: int,
    limit: int,
    offsets: Integers,
    top: int,
    left: int,
    step: int,
    members: Integers,
    sizes: Integers,
) -> None:
    """Turn the keys of a strip `count` references wide into groups of (y, x) positions.

    A group holds the reference and the blocks whose key is within `limit`, cut down to a power
    of two.
    """
    for row in range(len(best)):
        for lane in range(count):
            size = best.shape[1]
            while size > 1 and best[row, size - 1, lane] > limit:
                size //= 2
            group = row * count + lane
            sizes[group] = size
            members[group, 0, 0] = top + row * step
            members[group, 0, 1] = left + lane * step
            for member in range(1, size):
                tag = best[row, member, lane] & TAG_MASK
                members[group, member, 0] = top + row * step + offsets[tag, 0]
                members[group, member, 1] = left + lane * step + offsets[tag, 1]
