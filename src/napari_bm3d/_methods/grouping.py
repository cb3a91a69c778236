"""Find the groups of one tile."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from .._kernels import matching
from .._kernels.arrays import Floats, Integers
from .._kernels.vectors import LANES
from .stage import Stage
from .tiles import Tile
from .workspace import Workspace

_LARGEST_DISTANCE = 1e38
_TIE_BREAK = 1e-6  # among equal blocks, the nearest come first, and the reference before all


class Groups(NamedTuple):
    """members[group, :sizes[group]] are block corners (y, x), relative to the tile's pixels."""

    members: Integers
    sizes: Integers


@lru_cache(maxsize=32)
def _plan_search(stage: Stage) -> tuple[matching.Search, int, int]:
    """Return the search, its number of bins, and the width of a row of phases."""
    reach, run = stage.reach, matching.RUN
    starts = []
    for dx in range(-reach, reach + 1):
        half = int(np.sqrt((reach + 0.5) ** 2 - dx**2)) if stage.round_window else reach
        height = -(-(2 * half + 1) // run) * run
        starts += [(dy - height // 2, dx) for dy in range(0, height, run)]
    runs = np.array(starts, np.int32)
    offsets = np.array([(dy + i, dx) for dy, dx in starts for i in range(run)], np.int32)
    radius = np.hypot(*offsets.T)
    # An echo's distance turns negative, which sorts after every match.
    penalties = (_TIE_BREAK - stage.echo_floor * stage.block**2) * radius
    overlap = np.prod(np.maximum(0, stage.block - abs(offsets)), axis=1)
    penalties += stage.overlap_penalty * overlap * (radius > 0)
    penalties[abs(offsets[:, 0]) > reach] = np.inf
    bin_count = -(-(stage.shortlist or len(offsets)) // stage.group_size) * stage.group_size
    bins = np.empty(len(offsets), np.int32)
    bins[np.argsort(radius, kind="stable")] = np.arange(len(offsets)) % bin_count
    margin = int(abs(offsets).max())
    phase_width = LANES + -(-2 * margin // stage.step)
    x = np.arange(2 * margin + stage.step, dtype=np.int32)
    limit = np.float32(min(stage.limit * stage.block**2, _LARGEST_DISTANCE))
    columns = x % stage.step * phase_width + x // stage.step
    last_key = int(limit.view(np.uint32)) | matching.TAG_MASK
    search = matching.Search(
        runs, offsets, bins, penalties.astype(np.float32), columns, margin, last_key
    )
    return search, bin_count, phase_width


def find_groups(guide: Floats, tile: Tile, stage: Stage, workspace: Workspace) -> Groups:
    """Group every reference of `tile` with its nearest blocks in the plane `guide`."""
    search, bin_count, phase_width = _plan_search(stage)
    block, step, size = stage.block, stage.step, stage.group_size
    down, across, cells = len(tile.rows), len(tile.columns), matching.whole_cells(block, step)
    members = workspace.empty("members", down * across, size, 2, dtype=np.int32)
    sizes = workspace.empty("sizes", down * across, dtype=np.int32)
    grid = matching.Grid(tile.rows[0], tile.columns[0], down, across, tile.top, tile.left)
    phases = workspace.empty("phases", (down + cells) * step + 2 * search.margin, step, phase_width)
    partial = workspace.empty("partial", len(search.offsets) * cells * LANES)
    keys = workspace.empty("keys", bin_count + size, LANES, dtype=np.uint32)
    match_tile = matching.tile_matcher(block, step, size)
    match_tile(guide, grid, search, phases, partial, keys, members, sizes)
    return Groups(members, sizes)
