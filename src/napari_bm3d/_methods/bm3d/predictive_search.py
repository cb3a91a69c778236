"""Block matching one reference at a time, for predictive search and for prefiltered distances.

Both are from Dabov et al. (2007), section IV and eq. 4. `StripMatcher` can do neither, because the
references that it searches together must share their offsets and their pixels.

Matches are ranked by *key*: the bit pattern of a float32 distance, whose lowest bits are replaced
by a *tag*, the index of the match's offset in the window.

In a `routine` (see `_simd/unrolling.py`), `loop(any_buffer, a, b)` counts like `range(a, b)`.
"""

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
    Workspace,
    add_up,
    kernel,
    key_limit,
    loop,
    routine,
)
from ..tiles import Tile
from .filtering import filter_tables
from .groups import Groups, ReferenceGrid
from .stage import FilterStage
from .transforms import row_lanes, spectrum_length, transform_columns, transform_rows


class SearchSettings(NamedTuple):
    """Where the blocks lie in a flat array of pixels or spectra, and which are compared."""

    #: The stride to the block one pixel lower.
    down: int
    #: The stride to the block one pixel to the right.
    across: int
    #: The stride to the next row within a block.
    row: int
    #: The number of block positions along y.
    height: int
    #: The number of block positions along x.
    width: int
    step: int
    #: The radius of the search window.
    reach: int
    full_search_every: int
    #: The side of the square that is searched around each match of the previous reference.
    neighbourhood: int
    #: The largest key that is a match.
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
    """Write to `best` the sorted keys of the `size` candidates most like the block at `at`.

    Each candidate is a pair: the index of its block in `features`, and its tag.
    """
    lanes = row_lanes(block)
    reference = [features.load(at + y * row, lanes) for y in range(block)]
    inside = reference[0].like([lane < block for lane in range(lanes)])
    keys = Variable(best.last_keys(size))
    for candidate in loop(candidates, 0, count):
        start = candidates.index(2 * candidate)
        differences = [features.load(start + y * row, lanes) - reference[y] for y in range(block)]
        distance = (add_up(d * d for d in differences) * inside).total()
        key = distance.tagged(candidates.index(2 * candidate + 1), TAG_BITS).pick([0] * size)
        # Insert without a branch: the keys above the new one move up a lane.
        moved = keys.value.pushed(key).ordered(key)[1]
        keys.value = keys.value.ordered(moved)[0]
    best.store(0, keys.value)


@kernel
def _list_square(
    search: SearchSettings,
    y: int,
    x: int,
    top: int,
    left: int,
    side: int,
    visited: Integers,
    candidates: Integers,
    count: int,
) -> int:
    """Append a square of offsets from the reference at (y, x) to `candidates`; return the count.

    Offsets outside the window or the tile are skipped, and so are those already listed. `visited`
    marks them with a number that is unique to the reference, so it needs no clearing in between.
    """
    reach, mark = search.reach, y * search.width + x + 1
    visited[reach * (2 * reach + 2)] = mark  # the reference itself
    for dx in range(max(left, -reach, -x), min(left + side, reach + 1, search.width - x)):
        for dy in range(max(top, -reach, -y), min(top + side, reach + 1, search.height - y)):
            tag, slot = np.uint64((dx + reach) * (2 * reach + 1) + dy + reach), np.uint64(count)
            candidates[slot, 0], candidates[slot, 1] = (
                (y + dy) * search.down + (x + dx) * search.across,
                tag,
            )
            count += visited[tag] != mark
            visited[tag] = mark
    return count


@cache
def tile_searcher(block: int, size: int) -> Callable[..., None]:
    """Build the matching kernel. Its `visited` must be zeros, one for each offset of the window."""

    @kernel
    def search_tile(
        features: Floats,
        grid: ReferenceGrid,
        search: SearchSettings,
        visited: Integers,
        candidates: Integers,
        best: Keys,
        members: Integers,
        sizes: Integers,
    ) -> None:
        reach, side, matches = search.reach, search.neighbourhood, 0
        window = np.uint32(2 * reach + 1)
        for group in range(grid.down * grid.across):
            row, column = divmod(group, grid.across)
            y, x = (
                grid.y + row * search.step - grid.top,
                grid.x + column * search.step - grid.left,
            )
            if column % search.full_search_every == 0:
                count = _list_square(
                    search, y, x, -reach, -reach, 2 * reach + 1, visited, candidates, 0
                )
            else:
                count = 0
                for previous in members[group - 1, :matches]:
                    top, left = (
                        previous[0] - y - side // 2,
                        previous[1] + search.step - x - side // 2,
                    )
                    count = _list_square(search, y, x, top, left, side, visited, candidates, count)
            _rank(
                block,
                size,
                features,
                y * search.down + x * search.across,
                search.row,
                candidates,
                count,
                best,
            )
            members[group, 0, 0], members[group, 0, 1], matches = y, x, 1
            while matches < size and best[matches - 1] <= search.limit:
                dx, dy = divmod(np.uint32(best[matches - 1] & TAG_MASK), window)
                members[group, matches, 0], members[group, matches, 1] = (
                    y + dy - reach,
                    x + dx - reach,
                )
                matches += 1
            sizes[group] = size  # halved until it fits, as it must be a power of two
            while sizes[group] > matches:
                sizes[group] //= 2

    return search_tile


@routine
def _threshold(block: int, spectra: Buffer, at: Index, power: Vector) -> None:
    """Zero one spectrum's coefficients whose square is at most `power`, except that at DC."""
    for start in range(0, spectrum_length(block), LANES):
        values = spectra.load(at + start)
        keep = (values * values).where_above(power, 1.0)
        is_dc = values.like([start + lane == 0 for lane in range(LANES)])
        spectra.store(at + start, values * keep.at_least(is_dc))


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
        """Tiles start at multiples of this many references, where a full search is due anyway."""
        return self.stage.full_search_every

    def _features(
        self, guide: Floats, tile: Tile, workspace: Workspace
    ) -> tuple[Floats, int, int, int]:
        """Return the pixels or spectra to compare, and the three strides of `SearchSettings`."""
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
            filter_tables(self.stage, None).forward,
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
        by_plane = (np.split(array, len(guides)) for array in groups)
        for guide, *plane_groups in zip(guides, *by_plane, strict=True):
            features, down, across, row = self._features(guide, tile, workspace)
            search = SearchSettings(
                down, across, row, tile.height - stage.block + 1, tile.width - stage.block + 1,
                stage.step, stage.reach, stage.full_search_every, stage.predictive_window,
                key_limit(stage.limit * stage.block**2),
            )  # fmt: skip
            visited = np.zeros(stage.window**2, np.int32)
            search_tile(features.ravel(), grid, search, visited, candidates, best, *plane_groups)
        return groups
