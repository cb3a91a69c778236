"""Find the groups of one tile by predictive search, or on prefiltered spectra."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from typing import NamedTuple

import numpy as np

from ..._arrays import Floats, Integers, Keys
from ..._simd import (
    LANES,
    TAG_BITS,
    TAG_MASK,
    Buffer,
    Index,
    Variable,
    Vector,
    add_up,
    kernel,
    key_limit,
    loop,
    routine,
)
from ..tiles import Tile
from ..workspace import Workspace
from .filtering import filter_constants
from .groups import Grid, Groups
from .stage import FilterStage
from .transforms import row_lanes, spectrum_length, transform_columns, transform_rows

# Block matching one reference at a time: predictive search, and prefiltered distances.
# Both are from Dabov et al. (2007), section IV and eq. 4. The strip matcher can do neither, because
# its lanes must share their offsets and their pixels.


class Walk(NamedTuple):
    """Where the blocks lie in an array of features, and which of them are compared."""

    #: Steps to the block below, to the one beside, and to the next row of a block.
    down: int
    across: int
    row: int
    #: The number of positions along each axis.
    height: int
    width: int
    step: int
    reach: int
    full_search_every: int
    neighbourhood: int
    limit: int


@routine
def _rank(
    block: int,
    size: int,
    features: Buffer,
    at: Index,
    row: Index,
    candidates: Buffer,
    count: Index,
    best: Buffer,
) -> None:
    """Write the sorted keys of the nearest candidates, each an (index, tag), to `best`."""
    lanes = row_lanes(block)
    own = [features.load(at + y * row, lanes) for y in range(block)]
    inside = own[0].like([lane < block for lane in range(lanes)])
    keys = Variable(best.last_keys(size))
    for candidate in loop(candidates, 0, count):
        start = candidates.index(2 * candidate)
        differences = [features.load(start + y * row, lanes) - own[y] for y in range(block)]
        distance = (add_up(d * d for d in differences) * inside).total()
        key = distance.tagged(candidates.index(2 * candidate + 1), TAG_BITS).pick([0] * size)
        # Insert without a branch: the keys above the new one move up a lane.
        moved = keys.value.pushed(key).ordered(key)[1]
        keys.value = keys.value.ordered(moved)[0]
    best.store(0, keys.value)


@kernel
def _list_square(
    walk: Walk,
    y: int,
    x: int,
    top: int,
    left: int,
    side: int,
    seen: Integers,
    candidates: Integers,
    count: int,
) -> int:
    """Add the square of offsets from (top, left) on, within the window, and each only once."""
    reach, mark = walk.reach, y * walk.width + x + 1
    seen[reach * (2 * reach + 2)] = mark  # the reference itself
    for dx in range(max(left, -reach, -x), min(left + side, reach + 1, walk.width - x)):
        for dy in range(max(top, -reach, -y), min(top + side, reach + 1, walk.height - y)):
            tag, slot = np.uint64((dx + reach) * (2 * reach + 1) + dy + reach), np.uint64(count)
            candidates[slot, 0], candidates[slot, 1] = (
                (y + dy) * walk.down + (x + dx) * walk.across,
                tag,
            )
            count += seen[tag] != mark
            seen[tag] = mark
    return count


@cache
def tile_searcher(block: int, size: int) -> Callable[..., None]:
    """Build the matcher. `seen` must be zeros, with an element per offset."""

    @kernel
    def search_tile(
        features: Floats,
        grid: Grid,
        walk: Walk,
        seen: Integers,
        candidates: Integers,
        best: Keys,
        members: Integers,
        sizes: Integers,
    ) -> None:
        reach, near, found = walk.reach, walk.neighbourhood, 0
        window = np.uint32(2 * reach + 1)
        for group in range(grid.down * grid.across):
            row, column = divmod(group, grid.across)
            y, x = grid.y + row * walk.step - grid.top, grid.x + column * walk.step - grid.left
            if column % walk.full_search_every == 0:
                count = _list_square(walk, y, x, -reach, -reach, 2 * reach + 1, seen, candidates, 0)
            else:
                count = 0
                for previous in members[group - 1, :found]:
                    top, left = previous[0] - y - near // 2, previous[1] + walk.step - x - near // 2
                    count = _list_square(walk, y, x, top, left, near, seen, candidates, count)
            _rank(
                block,
                size,
                features,
                y * walk.down + x * walk.across,
                walk.row,
                candidates,
                count,
                best,
            )
            members[group, 0, 0], members[group, 0, 1], found = y, x, 1
            while found < size and best[found - 1] <= walk.limit:
                dx, dy = divmod(np.uint32(best[found - 1] & TAG_MASK), window)
                members[group, found, 0], members[group, found, 1] = y + dy - reach, x + dx - reach
                found += 1
            sizes[group] = size
            while sizes[group] > found:
                sizes[group] //= 2

    return search_tile


@routine
def _threshold(block: int, spectra: Buffer, at: Index, power: Vector) -> None:
    """Zero the small coefficients of one spectrum, but not its level."""
    for start in range(0, spectrum_length(block), LANES):
        values = spectra.load(at + start)
        keep = (values * values).where_above(power, 1.0)
        level = values.like([start + lane == 0 for lane in range(LANES)])
        spectra.store(at + start, values * keep.at_least(level))


@cache
def prefilter(block: int, transform: str) -> Callable[..., None]:
    """Build the kernel that fills spectra[x, y] with the thresholded spectra of a tile's blocks."""

    @kernel
    def threshold_spectra(
        plane: Floats, corner: int, basis: Floats, power: float, table: Floats, spectra: Floats
    ) -> None:
        width, height, lanes = table.shape
        transform_rows(block, basis, plane, corner, plane.shape[1], height, width, table)
        for x in range(width):
            for y in range(spectra.shape[1]):
                to = (x * spectra.shape[1] + y) * spectra.shape[2]
                transform_columns(block, transform, table, (x * height + y) * lanes, spectra, to)
                _threshold(block, spectra, to, power)

    return threshold_spectra


@dataclass(frozen=True)
class PredictiveMatcher:
    """Takes the references one at a time, along each row."""

    stage: FilterStage

    @property
    def strip(self) -> int:
        return self.stage.full_search_every

    def _features(
        self, guide: Floats, tile: Tile, workspace: Workspace
    ) -> tuple[Floats, int, int, int]:
        """Return what is compared, and the steps down, across and within a block."""
        block, lanes = self.stage.block, row_lanes(self.stage.block)
        if self.stage.prefilter is None:
            pixels = workspace.zeros("features", tile.height, tile.width + lanes)
            pixels[:, : tile.width] = guide[tile.pixels]
            return pixels, pixels.shape[1], 1, pixels.shape[1]
        height, width, length = (
            tile.height - block + 1,
            tile.width - block + 1,
            spectrum_length(block),
        )
        spectra = workspace.empty("features", width, height, length)
        prefilter(block, self.stage.transform)(
            guide,
            tile.top * guide.shape[1] + tile.left,
            filter_constants(self.stage, None).forward,
            float(self.stage.prefilter) ** 2,
            workspace.empty("tables", width, tile.height, lanes),
            spectra,
        )
        return spectra, length, height * length, lanes

    def find_groups(self, guides: Floats, tile: Tile, workspace: Workspace) -> Groups:
        stage = self.stage
        grid, groups = Groups.of(tile, stage.group_size, workspace, len(guides))
        candidates = workspace.empty("candidates", stage.window**2 + 1, 2, dtype=np.int32)
        best = workspace.empty("keys", stage.group_size, dtype=np.uint32)
        search_tile = tile_searcher(stage.block, stage.group_size)
        shares = (np.split(each, len(guides)) for each in groups)
        for guide, *own in zip(guides, *shares, strict=True):
            features, down, across, row = self._features(guide, tile, workspace)
            walk = Walk(
                down, across, row, tile.height - stage.block + 1, tile.width - stage.block + 1,
                stage.step, stage.reach, stage.full_search_every, stage.predictive_window,
                key_limit(stage.limit * stage.block**2),
            )  # fmt: skip
            seen = np.zeros(stage.window**2, np.int32)
            search_tile(features.ravel(), grid, walk, seen, candidates, best, *own)
        return groups
