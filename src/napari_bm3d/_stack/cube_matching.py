"""Find a tile's groups of cubes by a full search, like that for blocks in `bm3d/groups.py`.

A layer is the reference cubes that start in one plane. A strip is a row of neighbouring references,
one in each lane of a SIMD vector. Distances are summed over cells of step x step pixels. Several
rows of cubes would not fit in the cache, so each row of cells is compared at all offsets before the
next row. A run is `RUN` offsets that follow each other along y, and share their loads.

A key is an integer that sorts as a distance does, with the offset's index (its tag) in the low
bits. The offsets are dealt into bins, and only the lowest key of each bin is sorted.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from itertools import product

import numpy as np

from .._arrays import Floats, Integers, Keys, Matrix
from .._methods import Tile
from .._methods.bm3d import (
    RUN,
    FilterStage,
    Groups,
    ReferenceGrid,
    SearchWindow,
    list_group,
    split_phases,
    strip_width,
    whole_cells,
    window_offsets,
)
from .._noise import low_frequency_excess, pixel_covariances
from .._simd import (
    LANES,
    REGISTER_LANES,
    TAG_BITS,
    Buffer,
    Index,
    Vector,
    Workspace,
    add_up,
    keep_smallest,
    kernel,
    key_limit,
    loop,
    reset_keys,
    routine,
)

#: Groups list a cube's corner as (row, x), like a block's, with the row `z * PLANE + y`.
PLANE = 1 << 10


@dataclass(frozen=True, kw_only=True)
class CubeStage(FilterStage):
    """A cube is `depth` blocks at one place in consecutive planes, with a DCT along z."""

    depth: int
    #: The number of planes from one layer of reference cubes to the next.
    plane_step: int
    #: How many planes before and after its own a cube's matches may start.
    plane_reach: int

    def layers(self, planes: int) -> list[int]:
        """List the planes in which reference cubes start."""
        return [*range(0, planes - self.depth, self.plane_step), planes - self.depth]

    def searched(self, layer: int, planes: int) -> range:
        """Return the planes that a layer's groups can cover."""
        last = min(planes, layer + self.plane_reach + self.depth)
        return range(max(0, layer - self.plane_reach), last)


def _sum_across(left: Vector, right: Vector | None, cells: int) -> Vector:
    """Sum across each cube's width: `cells` whole cells, and the left part of the next cell."""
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
    partial_sums: Buffer,
    keys: Buffer,
) -> None:
    """Add one row of cells to the distances, and update `keys` with the cubes that end in it.

    `partial_sums` holds, for each offset, the distances of the cubes that began in earlier rows.
    """
    cells = whole_cells(block, step)
    edge = block - cells * step  # where a block ends in its last cell
    for run in loop(runs, first_run, last_run):
        dz, dy, dx = (runs.index(3 * run + i) for i in range(3))
        top = at + dz * plane_stride + dy * stride
        # Indexed by the offset within the run, and by whether the pixels lie beyond `edge` in their
        # cell, in y and in x.
        sums: dict[tuple[int, bool, bool], Vector] = {}
        for lane in range(0, LANES, REGISTER_LANES):
            batch: dict[tuple[int, bool, bool], Vector] = {}
            for x, z in product(range(step), range(depth)):
                reference_start = at + z * plane_stride + columns.index(origin + x) + lane
                start = top + z * plane_stride + columns.index(origin + dx + x) + lane
                reference = [
                    phases.load(reference_start + y * stride, REGISTER_LANES) for y in range(step)
                ]
                for row in range(RUN + step - 1):
                    candidate = phases.load(start + row * stride, REGISTER_LANES)
                    for y in range(max(0, row - RUN + 1), min(step, row + 1)):
                        diff, part = candidate - reference[y], (row - y, y >= edge, x >= edge)
                        batch[part] = (
                            diff.multiply_add(diff, batch[part]) if part in batch else diff * diff
                        )
            sums = (
                {part: sums[part].joined(vector) for part, vector in batch.items()}
                if lane
                else batch
            )
        for down in range(RUN):
            whole = last = _sum_across(
                sums[down, False, False], sums.get((down, False, True)), cells
            )
            if edge < step:
                whole += _sum_across(sums[down, True, False], sums[down, True, True], cells)
            offset = run * RUN + down
            distance = penalties.broadcast(offset)
            for cell in range(cells):
                slot = (offset * cells + cell) * LANES
                earlier = partial_sums.load(slot)
                partial_sums.store(slot, distance + whole)
                distance = earlier
            slot = bins.index(offset) * LANES
            # Keep the lower of the new key and the one that the bin holds.
            keys.store(slot, (distance + last).tagged(offset, TAG_BITS).ordered(keys.load(slot))[0])


@cache
def layer_matcher(block: int, step: int, depth: int, size: int) -> Callable[..., None]:
    """Build the matcher for one layer of a tile's references."""
    cells, strip = whole_cells(block, step), strip_width(block, step)

    @kernel
    def match_layer(
        guide: Floats,
        layer: int,
        grid: ReferenceGrid,
        search: SearchWindow,
        runs: Integers,
        columns: Integers,
        phases: Floats,
        partial_sums: Floats,
        keys: Keys,
        members: Integers,
        sizes: Integers,
    ) -> None:
        """Group the references that start in the plane `layer` of `guide`, the planes in reach.

        `runs` has the first (dz, dy, dx) of each run. `phases` is scratch space for the pixels,
        with their columns sorted by x modulo `step`, and `columns` has each x's place in it.
        """
        _, bins, penalties, margin, _ = search
        stride = phases.shape[2] * phases.shape[3]
        plane_stride = phases.shape[1] * stride
        # Skip the runs whose cubes would start before the first plane, or end after the last.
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
                reset_keys(keys, len(keys))
                at = layer * plane_stride + (margin + (row + cells) * step) * stride
                _match_cell_row(
                    block, step, depth, phases, stride, plane_stride, at, columns, margin, runs,
                    first_run, last_run, bins, penalties, partial_sums, binned,
                )  # fmt: skip
                if row < 0:  # no cube ends in the first rows of cells
                    continue
                keep_smallest(size, binned, 0, 1, len(binned), best)
                for lane in range(min(strip, grid.across - first)):
                    y = layer * PLANE + grid.y + row * step - grid.top
                    x = left + lane * step - grid.left
                    sizes[group] = list_group(best, lane, search, y, x, members[group])
                    group += 1

    return match_layer


_TIE_BREAK = 1e-6  # among equal cubes, the nearest come first, and the reference before all


def _penalties(
    offsets: Integers, stage: CubeStage, density: Matrix | None, z_correlation: Matrix
) -> Floats:
    """Return what is added to the summed squared difference at each (dz, dy, dx).

    It discourages matches that overlap the reference or share its noise, and it breaks ties.
    """
    sides, lags = np.array([stage.depth, stage.block, stage.block]), abs(offsets)
    compared = sides.prod()
    penalties = stage.overlap_penalty * compared * np.prod(np.maximum(0, 1 - lags / sides), axis=1)
    if stage.rule == "hard":  # cubes that share noise look nearer than they are
        reach = lags[:, 1:].max() + 1
        across = np.outer(*[np.arange(reach) == 0] * 2)
        across = across if density is None else pixel_covariances(density, reach)
        shared = (
            np.pad(z_correlation, (0, stage.plane_reach))[lags[:, 0]]
            * across[lags[:, 1], lags[:, 2]]
        )
        penalties = penalties + 2 * compared * np.maximum(shared, 0)
    radius = np.linalg.norm(offsets, axis=1)
    penalties = penalties * (radius > 0) + _TIE_BREAK * radius
    # A run can end beyond the search window, where nothing may match.
    return np.where(lags[:, 1] > stage.reach, np.inf, penalties).astype(np.float32)


class CubeMatcher:
    """Searches a round window in each of the neighbouring planes."""

    def __init__(self, stage: CubeStage, density: Matrix | None, z_correlation: Matrix) -> None:
        self._stage = stage
        self.strip = strip_width(stage.block, stage.step)
        planes = range(-stage.plane_reach, stage.plane_reach + 1)
        window = window_offsets(stage.reach, stage.round_window)[::RUN]
        self._runs = runs = np.array([(dz, *start) for dz in planes for start in window], np.int32)
        offsets = (runs[:, None] + np.outer(range(RUN), [0, 1, 0])).astype(np.int32).reshape(-1, 3)
        size, step, margin = stage.group_size, stage.step, int(abs(offsets[:, 1:]).max())
        self._bin_count = -(-(stage.shortlist or len(offsets)) // size) * size
        bins = np.empty(len(offsets), np.int32)
        # Deal the offsets into the bins from the nearest on, so that the likeliest matches do not
        # compete for one bin. A step along z counts for less than one within the plane.
        nearest = np.argsort(np.linalg.norm(offsets * [0.3, 1, 1], axis=1), kind="stable")
        bins[nearest] = np.arange(len(bins)) % self._bin_count
        self._phase_width = LANES + -(-2 * margin // step)
        x = np.arange(2 * margin + step, dtype=np.int32)
        self._columns = x % step * self._phase_width + x // step
        limit = stage.limit * (1 if density is None else low_frequency_excess(density))
        self._search = SearchWindow(
            (offsets[:, 1:] + offsets[:, :1] * [PLANE, 0]).astype(np.int32),
            bins,
            _penalties(offsets, stage, density, z_correlation),
            margin,
            key_limit(limit * stage.depth * stage.block**2),
        )

    def find_groups(self, guide: Floats, layer: int, tile: Tile, workspace: Workspace) -> Groups:
        """Group the references that start in `guide[layer]` with cubes from all of `guide`."""
        search, stage = self._search, self._stage
        block, step, size = stage.block, stage.step, stage.group_size
        grid, groups = Groups.of(tile, size, workspace)
        cells = whole_cells(block, step)
        height = (grid.down + cells) * step + 2 * search.margin
        phases = workspace.empty("phases", len(guide), height, step, self._phase_width)
        partial = workspace.empty("partial", len(search.offsets) * cells * LANES)
        keys = workspace.empty("keys", self._bin_count + size, LANES, dtype=np.uint32)
        match_layer = layer_matcher(block, step, stage.depth, size)
        match_layer(
            guide, layer, grid, search, self._runs, self._columns, phases, partial, keys, *groups
        )
        return groups
