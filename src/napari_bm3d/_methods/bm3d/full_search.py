"""Find the groups of one tile by searching each reference's whole window."""

from functools import lru_cache

import numpy as np

from ..._noise import clumping, pixel_covariances
from ..._simd import LANES, Floats, Integers, Matrix, key_limit
from ..tiles import Tile
from ..workspace import Workspace
from .full_search_kernel import RUN, Search, strip_width, tile_matcher, whole_cells
from .groups import Groups
from .stage import Stage

_TIE_BREAK = 1e-6  # among equal blocks, the nearest come first, and the reference before all


@lru_cache(maxsize=32)
def window_runs(reach: int, round_window: bool) -> Integers:
    """List the (dy, dx) at which the window's vertical runs of offsets start."""
    starts = []
    for dx in range(-reach, reach + 1):
        half = int(np.sqrt((reach + 0.5) ** 2 - dx**2)) if round_window else reach
        height = -(-(2 * half + 1) // RUN) * RUN
        starts += [(dy - height // 2, dx) for dy in range(0, height, RUN)]
    return np.array(starts, np.int32)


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
    return np.where(lags[:, 0] > stage.reach, np.inf, penalties).astype(np.float32)


class StripMatcher:
    """Searches the whole window of every reference."""

    def __init__(self, stage: Stage, density: Matrix | None) -> None:
        self._stage = stage
        self.strip = strip_width(stage.block, stage.step)
        runs = window_runs(stage.reach, stage.round_window)
        offsets = (runs[:, None] + np.arange(RUN)[:, None] * [1, 0]).reshape(-1, 2).astype(np.int32)
        size, step, margin = stage.group_size, stage.step, int(abs(offsets).max())
        self._bin_count = -(-(stage.shortlist or len(offsets)) // size) * size
        bins = np.empty(len(offsets), np.int32)
        bins[np.argsort(np.hypot(*offsets.T), kind="stable")] = (
            np.arange(len(bins)) % self._bin_count
        )
        self._phase_width = LANES + -(-2 * margin // step)
        x = np.arange(2 * margin + step, dtype=np.int32)
        limit = stage.limit
        if density is not None:
            limit = min(limit, stage.correlated_limit) * clumping(density)
        self._search = Search(
            runs,
            offsets,
            bins,
            _penalties(offsets, stage, density),
            x % step * self._phase_width + x // step,
            margin,
            key_limit(limit * stage.compared),
        )

    def find_groups(self, guide: Floats, tile: Tile, workspace: Workspace) -> Groups:
        """Group every reference of `tile` with its nearest blocks in the plane `guide`."""
        search, stage = self._search, self._stage
        block, step, size = stage.block, stage.step, stage.group_size
        grid, groups = Groups.of(tile, size, workspace)
        cells = whole_cells(block, step)
        height = (grid.down + cells) * step + 2 * search.margin
        phases = workspace.empty("phases", height, step, self._phase_width)
        partial = workspace.empty("partial", len(search.offsets) * cells * LANES)
        keys = workspace.empty("keys", self._bin_count + size, LANES, dtype=np.uint32)
        match_tile = tile_matcher(block, step, stage.spacing, size)
        match_tile(guide, grid, search, phases, partial, keys, *groups)
        return groups
