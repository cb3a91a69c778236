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


class _Search(NamedTuple):
    """The offsets of a search window, laid out for the strip matcher."""

    runs: Integers
    offsets: Integers
    bins: Integers
    bin_count: int
    penalties: Floats
    margin: int
    columns: Integers
    phase_width: int
    limit: int


@lru_cache(maxsize=32)
def _plan_search(stage: Stage) -> _Search:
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
    return _Search(
        runs,
        offsets,
        bins,
        bin_count,
        penalties.astype(np.float32),
        margin,
        x % stage.step * phase_width + x // stage.step,
        phase_width,
        int(limit.view(np.uint32)) | matching.TAG_MASK,
    )


def find_groups(guide: Floats, tile: Tile, stage: Stage, workspace: Workspace) -> Groups:
    """Group every reference of `tile` with its nearest blocks in the plane `guide`."""
    search = _plan_search(stage)
    block, step, size = stage.block, stage.step, stage.group_size
    rows, cells = len(tile.rows), matching.whole_cells(block, step)
    count = rows * len(tile.columns)
    members = workspace.empty("members", count, size, 2, dtype=np.int32)
    sizes = workspace.empty("sizes", count, dtype=np.int32)
    height = (rows + cells) * step + 2 * search.margin
    phases = workspace.empty("phases", height, step, search.phase_width)
    partial = workspace.empty("partial", len(search.offsets) * cells * LANES)
    keys = workspace.empty("keys", search.bin_count * LANES, dtype=np.uint32)
    best = workspace.empty("best", rows, size, LANES, dtype=np.uint32)
    width = matching.strip_width(block, step)
    for first in range(0, len(tile.columns), width):
        strip = tile.columns[first : first + width]
        top, left = tile.rows[0], strip[0]
        best.fill(matching.NO_KEY)
        matching.split_phases(guide, top - search.margin, left - search.margin, phases)
        matching.strip_matcher(block, step, size)(
            phases, search.columns, search.margin, search.runs, search.bins, search.penalties,
            partial, keys, best,
        )  # fmt: skip
        matching.list_members(
            best, len(strip), search.limit, search.offsets, top - tile.top, left - tile.left,
            step, members[first * rows :], sizes[first * rows :],
        )  # fmt: skip
    return Groups(members, sizes)
