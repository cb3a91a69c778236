"""Find the groups of one tile."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from .._kernels import matching
from .._kernels.arrays import Floats, Integers
from .._kernels.bases import Matrix
from .._kernels.vectors import LANES
from .correlation import clumping, pixel_covariances
from .stage import Stage
from .tiles import Tile
from .workspace import Workspace

_LARGEST_DISTANCE = 1e38
_TIE_BREAK = 1e-6  # among equal blocks, the nearest come first, and the reference before all


class Groups(NamedTuple):
    """members[group, :sizes[group]] are block corners (y, x), relative to the tile's pixels."""

    members: Integers
    sizes: Integers

    @staticmethod
    def of(tile: Tile, size: int, workspace: Workspace) -> "tuple[matching.Grid, Groups]":
        """Return the tile's references as the kernels take them, and room for their groups."""
        down, across = len(tile.rows), len(tile.columns)
        grid = matching.Grid(tile.rows[0], tile.columns[0], down, across, tile.top, tile.left)
        members = workspace.empty("members", down * across, size, 2, dtype=np.int32)
        return grid, Groups(members, workspace.empty("sizes", down * across, dtype=np.int32))


def key_limit(distance: float) -> int:
    """Return the largest key whose distance is within this one."""
    return int(np.float32(min(distance, _LARGEST_DISTANCE)).view(np.uint32)) | matching.TAG_MASK


@lru_cache(maxsize=32)
def _runs(reach: int, round_window: bool) -> Integers:
    """List the (dy, dx) at which the window's vertical runs of offsets start."""
    starts = []
    for dx in range(-reach, reach + 1):
        half = int(np.sqrt((reach + 0.5) ** 2 - dx**2)) if round_window else reach
        height = -(-(2 * half + 1) // matching.RUN) * matching.RUN
        starts += [(dy - height // 2, dx) for dy in range(0, height, matching.RUN)]
    return np.array(starts, np.int32)


def _penalties(offsets: Integers, stage: Stage, density: Matrix | None) -> Floats:
    """Return what is added to the summed squared difference at each offset."""
    area, lags, radius = stage.block**2, abs(offsets), np.hypot(*offsets.T)
    overlap = np.prod(np.maximum(0, stage.block - lags), axis=1)
    penalties = stage.overlap_penalty * overlap
    echo_floor = stage.echo_floor
    if density is not None:
        echo_floor *= clumping(density)
        if stage.rule == "hard":  # blocks that share noise look nearer than they are
            shared = pixel_covariances(density, lags.max() + 1)[lags[:, 0], lags[:, 1]]
            penalties = penalties + 2 * area * np.maximum(shared, 0)
    # An echo's distance turns negative, which sorts after every match.
    penalties = penalties * (radius > 0) + (_TIE_BREAK - echo_floor * area) * radius
    return np.where(lags[:, 0] > stage.reach, np.inf, penalties).astype(np.float32)


class StripMatcher:
    """Searches the whole window of every reference."""

    def __init__(self, stage: Stage, density: Matrix | None) -> None:
        self._stage = stage
        self.strip = matching.strip_width(stage.block, stage.step)
        runs = _runs(stage.reach, stage.round_window)
        offsets = (
            (runs[:, None] + np.arange(matching.RUN)[:, None] * [1, 0])
            .reshape(-1, 2)
            .astype(np.int32)
        )
        size, step, margin = stage.group_size, stage.step, int(abs(offsets).max())
        self._bin_count = -(-(stage.shortlist or len(offsets)) // size) * size
        bins = np.empty(len(offsets), np.int32)
        bins[np.argsort(np.hypot(*offsets.T), kind="stable")] = (
            np.arange(len(bins)) % self._bin_count
        )
        self._phase_width = LANES + -(-2 * margin // step)
        x = np.arange(2 * margin + step, dtype=np.int32)
        limit = stage.limit * (1 if density is None else clumping(density)) * stage.block**2
        self._search = matching.Search(
            runs,
            offsets,
            bins,
            _penalties(offsets, stage, density),
            x % step * self._phase_width + x // step,
            margin,
            key_limit(limit),
        )

    def find_groups(self, guide: Floats, tile: Tile, workspace: Workspace) -> Groups:
        """Group every reference of `tile` with its nearest blocks in the plane `guide`."""
        search, stage = self._search, self._stage
        block, step, size = stage.block, stage.step, stage.group_size
        grid, groups = Groups.of(tile, size, workspace)
        cells = matching.whole_cells(block, step)
        height = (grid.down + cells) * step + 2 * search.margin
        phases = workspace.empty("phases", height, step, self._phase_width)
        partial = workspace.empty("partial", len(search.offsets) * cells * LANES)
        keys = workspace.empty("keys", self._bin_count + size, LANES, dtype=np.uint32)
        match_tile = matching.tile_matcher(block, step, size)
        match_tile(guide, grid, search, phases, partial, keys, *groups)
        return groups
