"""Full-search block matching on a regular grid of references (Dabov eq. 3, 5, 7).

Lanes are neighbouring references of one row, a *strip*, so neither distances nor selection need
work across lanes. The plane is cut into cells of step x step pixels. Along each axis a block is
some whole cells and the first part of one more, so each cell's distance is computed once and
shared by all the blocks that hold it. Distances are plain sums: an integral image would lose
faint regions next to bright ones to rounding.
"""

from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import numpy as np

from ..._simd import (
    LANES,
    TAG_BITS,
    TAG_MASK,
    Buffer,
    Floats,
    Index,
    Integers,
    Keys,
    Vector,
    add_up,
    forget,
    keep_smallest,
    kernel,
    loop,
    routine,
)
from .groups import Grid

#: Offsets are searched in vertical runs of this length, which share their loads.
RUN = 5


class Search(NamedTuple):
    """A search window, laid out for the matcher."""

    #: The (dy, dx) at which each run starts, and those of all offsets.
    runs: Integers
    offsets: Integers
    #: Offsets that share a bin compete for it, and only the winners are sorted.
    bins: Integers
    #: What is added to each offset's distance.
    penalties: Floats
    #: Where each pixel column starts in a row of phases.
    columns: Integers
    #: The largest offset along an axis.
    margin: int
    #: The largest key that is a match.
    limit: int


def whole_cells(block: int, step: int) -> int:
    """Count the cells of a block's side that come before its last one."""
    return (block - 1) // step


def strip_width(block: int, step: int) -> int:
    """Count the references of a strip; its last lanes only lend their cells."""
    return LANES - whole_cells(block, step)


def sum_across(left: Vector, right: Vector | None, cells: int) -> Vector:
    """Sum each block's width from the left and right parts of neighbouring cells."""
    whole = left if right is None else left + right
    return add_up([*(whole.rotated(cell) for cell in range(cells)), left.rotated(cells)])


def _cell_distances(squares: list[list[Vector]], block: int) -> tuple[Vector, Vector]:
    """Return distances over a block's width: down the top part of a cell, and down all of it.

    `block` counts the compared pixels of its side.
    """
    step = len(squares)
    cells = whole_cells(block, step)
    part = block - cells * step

    def band(rows: list[list[Vector]]) -> Vector:
        left = add_up(square for row in rows for square in row[:part])
        right = add_up(square for row in rows for square in row[part:]) if part < step else None
        return sum_across(left, right, cells)

    top = band(squares[:part])
    return top, top + band(squares[part:]) if part < step else top


@routine
def _match_cell_row(
    block: int,
    step: int,
    spacing: int,
    phases: Buffer,
    stride: Index,
    at: Index,
    columns: Buffer,
    origin: Index,
    runs: Buffer,
    first_run: Index,
    last_run: Index,
    bins: Buffer,
    penalties: Buffer,
    partial: Buffer,
    keys: Buffer,
) -> None:
    """Take in one row of cells, and lower `keys` by the blocks that end in it.

    `partial` holds, for each offset, the distances of the blocks that began in earlier rows.
    """
    cells, compared = whole_cells(block, step), range(0, step, spacing)
    own = {
        y: [phases.load(at + stride * y + columns.index(origin + x)) for x in compared]
        for y in compared
    }
    for run in loop(runs, first_run, last_run + 1):
        top = at + runs.index(2 * run) * stride
        starts = [top + columns.index(origin + runs.index(2 * run + 1) + x) for x in compared]
        rows = [[phases.load(x + stride * y) for x in starts] for y in range(compared[-1])]
        for down in range(RUN):
            rows.append([phases.load(x + stride * len(rows)) for x in starts])
            offset = run * RUN + down
            differences = [map(Vector.__sub__, rows[down + y], own[y]) for y in compared]
            squares = [[d * d for d in row] for row in differences]
            last, whole = _cell_distances(squares, -(-block // spacing))
            distance = penalties.broadcast(offset)
            for cell in range(cells):
                slot = (offset * cells + cell) * LANES
                begun = partial.load(slot)
                partial.store(slot, distance + whole)
                distance = begun
            slot = bins.index(offset) * LANES
            keys.store(slot, (distance + last).tagged(offset, TAG_BITS).ordered(keys.load(slot))[0])


@kernel
def soften(plane: Floats, share: float, out: Floats) -> None:
    """Move each pixel by `share` of its differences from its four neighbours."""
    height, width = plane.shape
    for y in range(height):
        above, row, below = plane[max(y - 1, 0)], plane[y], plane[min(y + 1, height - 1)]
        result, own = out[y], np.float32(share)
        for x in range(width):
            result[x] = row[x] + own * ((above[x] - row[x]) + (below[x] - row[x]))
        for x in range(width - 1):
            result[x] += own * (row[x + 1] - row[x])
        for x in range(width - 1):
            result[x + 1] += own * (row[x] - row[x + 1])


@kernel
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


@kernel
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


@cache
def tile_matcher(block: int, step: int, spacing: int, size: int) -> Callable[..., None]:
    """Build the matcher for blocks `step` apart, which compares pixels `spacing` apart."""
    cells, strip = whole_cells(block, step), strip_width(block, step)

    @kernel
    def match_tile(
        guide: Floats,
        grid: Grid,
        search: Search,
        phases: Floats,
        partial: Floats,
        keys: Keys,
        members: Integers,
        sizes: Integers,
    ) -> None:
        """Group the references strip by strip. `keys` has a row per bin, then one per member."""
        runs, _, bins, penalties, columns, margin, _ = search
        stride = phases.shape[1] * phases.shape[2]
        binned, best = keys[:-size], keys[-size:]
        group = 0
        for first in range(0, grid.across, strip):
            left = grid.x + first * step
            split_phases(guide, grid.y - margin, left - margin, phases)
            across = min(strip, grid.across - first)
            low, high = 0, len(runs) - 1  # the runs go from left to right; some are off the plane
            while left + (across - 1) * step + runs[low, 1] < 0:
                low += 1
            while left + runs[high, 1] + block > guide.shape[1]:
                high -= 1
            for row in range(-cells, grid.down):
                forget(keys, len(keys))
                at = (margin + (row + cells) * step) * stride
                _match_cell_row(
                    block, step, spacing, phases, stride, at, columns, margin, runs, low, high,
                    bins, penalties, partial, binned,
                )  # fmt: skip
                if row < 0:
                    continue
                keep_smallest(size, binned, len(binned), best)
                for lane in range(across):
                    y, x = grid.y + row * step - grid.top, left + lane * step - grid.left
                    sizes[group] = list_group(best, lane, search, y, x, members[group])
                    group += 1

    return match_tile
