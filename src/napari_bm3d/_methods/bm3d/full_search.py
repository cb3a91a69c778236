"""Find the groups of one tile by searching each reference's whole window."""

import numpy as np

from ..._arrays import Floats, Integers, Matrix
from ..._noise import clumping, pixel_covariances
from ..._simd import LANES, key_limit
from ..tiles import Tile
from ..workspace import Workspace
from .full_search_kernel import tile_matcher
from .groups import Groups
from .stage import Stage
from .strips import Search, strip_width, whole_cells, window_offsets

_TIE_BREAK = 1e-6  # among equal blocks, the nearest come first, and the reference before all
# A band's two copies should fit the first-level cache, but each band repeats some rows of cells.
_BAND_FLOATS, _BAND_ROWS = 6144, (4, 24)


def _penalties(offsets: Integers, stage: Stage, density: Matrix | None) -> Floats:
    """Return what is added to the summed squared difference at each offset."""
    area, lags, radius = stage.compared, abs(offsets), np.hypot(*offsets.T)
    overlap = np.prod(np.maximum(0, 1 - lags / stage.block), axis=1)
    penalties = stage.overlap_penalty * area * overlap
    echo_floor = stage.echo_floor
    if density is not None:
        echo_floor *= clumping(density)
        if stage.rule == "hard":  # blocks that share noise look nearer than they are
            shared = pixel_covariances(density, lags.max() + 1)[lags[:, 0], lags[:, 1]]
            penalties = penalties + 2 * area * np.maximum(shared, 0)
    # An echo's distance turns negative, which sorts after every match.
    penalties = penalties * (radius > 0) + (_TIE_BREAK - echo_floor * area) * radius
    return np.asarray(penalties, np.float32)


class StripMatcher:
    """Searches the whole window of every reference."""

    def __init__(self, stage: Stage, density: Matrix | None) -> None:
        self._stage = stage
        self.strip = strip_width(stage.block, stage.step)
        offsets, size = window_offsets(stage.reach, stage.round_window), stage.group_size
        self._bin_count = -(-(stage.shortlist or len(offsets)) // size) * size
        bins = np.empty(len(offsets), np.int32)
        bins[np.argsort(np.hypot(*offsets.T), kind="stable")] = (
            np.arange(len(bins)) % self._bin_count
        )
        in_reach = abs(offsets[:, 0]) <= stage.reach
        offsets, bins = offsets[in_reach], bins[in_reach]
        each_dx = np.arange(-stage.reach, stage.reach + 2)
        self._columns = np.searchsorted(offsets[:, 1], each_dx).astype(np.int32)
        row_floats = 2 * stage.step**2 // stage.spacing * LANES
        self._band = int(np.clip(_BAND_FLOATS // row_floats, *_BAND_ROWS))
        limit = stage.limit
        if density is not None:
            limit = min(limit, stage.correlated_limit) * clumping(density)
        penalties = _penalties(offsets, stage, density)
        self._search = Search(
            offsets, bins, penalties, stage.reach, key_limit(limit * stage.compared)
        )

    def find_groups(self, guides: Floats, tile: Tile, workspace: Workspace) -> Groups:
        """Group every reference of `tile` with its nearest blocks in each of the `guides`."""
        search, stage = self._search, self._stage
        block, step, size = stage.block, stage.step, stage.group_size
        grid, groups = Groups.of(tile, size, workspace, len(guides))
        cells, margins = whole_cells(block, step), 2 * search.margin
        width = (grid.across - 1) // self.strip * self.strip + LANES + -(-margins // step)
        phases = workspace.empty("phases", (grid.down + cells) * step + margins, step, width)
        bands = -(-grid.down // self._band)
        rows = -(-grid.down // bands) + cells
        copies = workspace.empty("copies", 2, rows * step + margins, step // stage.spacing, LANES)
        keys = workspace.empty("keys", self._bin_count, rows, LANES, dtype=np.uint32)
        best = workspace.empty("best", size, LANES, dtype=np.uint32)
        match_tile = tile_matcher(block, step, stage.spacing, size)
        match_tile(guides, grid, search, self._columns, phases, copies, keys, best, *groups)
        return groups
