"""Full-search matching of cubes, in strips as for blocks.

A band of cubes would not fit the cache, so all offsets take in one row of cells before the next.
"""

from collections.abc import Callable
from functools import cache
from itertools import product

from ..._simd import (
    LANES,
    REGISTER_LANES,
    TAG_BITS,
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
from ..bm3d import RUN, Grid, Search, list_group, split_phases, strip_width, whole_cells
from .cube_stage import PLANE


def _sum_across(left: Vector, right: Vector | None, cells: int) -> Vector:
    """Sum each cube's width from the left and right parts of neighbouring cells."""
    whole = left if right is None else left + right
    return add_up([*(whole.rotated(cell) for cell in range(cells)), left.rotated(cells)])


@routine
def _match_cell_row(
    block: int,
    step: int,
    depth: int,
    phases: Buffer,
    stride: Index,
    plane_stride: Index,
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
    """Take in one row of cells, and lower `keys` by the cubes that end in it.

    `partial` holds, for each offset, the distances of the cubes that began in earlier rows.
    """
    cells = whole_cells(block, step)
    part = block - cells * step
    for run in loop(runs, first_run, last_run):
        dz, dy, dx = (runs.index(3 * run + i) for i in range(3))
        top = at + dz * plane_stride + dy * stride
        # By offset, and whether they lie beyond the first part of a cell, down and across.
        sums: dict[tuple[int, bool, bool], Vector] = {}
        for lane in range(0, LANES, REGISTER_LANES):
            held: dict[tuple[int, bool, bool], Vector] = {}
            for x, z in product(range(step), range(depth)):
                own_start = at + z * plane_stride + columns.index(origin + x) + lane
                start = top + z * plane_stride + columns.index(origin + dx + x) + lane
                own = [phases.load(own_start + y * stride, REGISTER_LANES) for y in range(step)]
                for row in range(RUN + step - 1):
                    other = phases.load(start + row * stride, REGISTER_LANES)
                    for y in range(max(0, row - RUN + 1), min(step, row + 1)):
                        change, key = other - own[y], (row - y, y >= part, x >= part)
                        held[key] = (
                            change.multiply_add(change, held[key])
                            if key in held
                            else change * change
                        )
            sums = {key: sums[key].joined(each) for key, each in held.items()} if lane else held
        for down in range(RUN):
            whole = last = _sum_across(
                sums[down, False, False], sums.get((down, False, True)), cells
            )
            if part < step:
                whole += _sum_across(sums[down, True, False], sums[down, True, True], cells)
            offset = run * RUN + down
            distance = penalties.broadcast(offset)
            for cell in range(cells):
                slot = (offset * cells + cell) * LANES
                begun = partial.load(slot)
                partial.store(slot, distance + whole)
                distance = begun
            slot = bins.index(offset) * LANES
            keys.store(slot, (distance + last).tagged(offset, TAG_BITS).ordered(keys.load(slot))[0])


@cache
def layer_matcher(block: int, step: int, depth: int, size: int) -> Callable[..., None]:
    """Build the matcher for one layer of a tile's references."""
    cells, strip = whole_cells(block, step), strip_width(block, step)

    @kernel
    def match_layer(
        guide: Floats,
        layer: int,
        grid: Grid,
        search: Search,
        runs: Integers,
        columns: Integers,
        phases: Floats,
        partial: Floats,
        keys: Keys,
        members: Integers,
        sizes: Integers,
    ) -> None:
        """`guide` holds the planes that are searched, and the references start in `layer`.

        `runs` has the first (dz, dy, dx) of each, and `columns` the place of each x in `phases`.
        """
        _, bins, penalties, margin, _ = search
        stride = phases.shape[2] * phases.shape[3]
        plane_stride = phases.shape[1] * stride
        first_run, last_run = 0, len(runs)
        while runs[first_run, 0] < -layer:
            first_run += 1
        while runs[last_run - 1, 0] > len(guide) - depth - layer:
            last_run -= 1
        binned, best = keys[:-size], keys[-size:]
        group = 0
        for first in range(0, grid.across, strip):
            left = grid.x + first * step
            for z in range(len(guide)):
                split_phases(step, guide, z, grid.y - margin, left - margin, phases[z])
            for row in range(-cells, grid.down):
                forget(keys, len(keys))
                at = layer * plane_stride + (margin + (row + cells) * step) * stride
                _match_cell_row(
                    block, step, depth, phases, stride, plane_stride, at, columns, margin, runs,
                    first_run, last_run, bins, penalties, partial, binned,
                )  # fmt: skip
                if row < 0:
                    continue
                keep_smallest(size, binned, 0, 1, len(binned), best)
                for lane in range(min(strip, grid.across - first)):
                    y = layer * PLANE + grid.y + row * step - grid.top
                    x = left + lane * step - grid.left
                    sizes[group] = list_group(best, lane, search, y, x, members[group])
                    group += 1

    return match_layer
