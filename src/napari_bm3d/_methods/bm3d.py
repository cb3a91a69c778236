"""BM3D (Dabov et al. 2007) on planes with unit noise."""

from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from .._kernels import transforms
from .._kernels.aggregation import spread_weights
from .._kernels.arrays import Floats
from .._kernels.bases import analysis_matrix, synthesis_matrix
from .._kernels.filtering import group_filter
from .._kernels.matching import strip_width
from .._kernels.vectors import LANES
from .grouping import Groups, find_groups
from .method import PlaneNoise
from .profiles import NORMAL
from .stage import Stage
from .tiles import Estimate, Tile, TileMap, aggregate, cropped, extended, plan_tiles
from .workspace import Workspace, borrowed_workspace

_TILE_SIDE = 128


class _Tables(NamedTuple):
    forward: Floats
    inverse: Floats
    kaiser: Floats
    mean_mask: Floats
    variances: Floats


@lru_cache(maxsize=32)
def _tables(stage: Stage) -> _Tables:
    block, length = stage.block, transforms.spectrum_length(stage.block)
    kaiser = np.kaiser(block, stage.kaiser_beta)
    forward, inverse = np.zeros((2, block, transforms.row_lanes(block)), np.float32)
    forward[:, :block] = analysis_matrix(stage.transform, block).T
    inverse[:, :block] = synthesis_matrix(stage.transform, block).T * kaiser
    mean_mask = (np.arange(length) == 0).astype(np.float32)
    variances = np.full((2 * stage.group_size, length), stage.strength, np.float32)
    return _Tables(forward, inverse, kaiser.astype(np.float32), mean_mask, variances)


def _filter_channel(
    noisy: Floats,
    pilot: Floats,
    tile: Tile,
    groups: Groups,
    stage: Stage,
    workspace: Workspace,
    sums: Floats,
    weights: Floats,
) -> None:
    block, tables = stage.block, _tables(stage)
    shape = tile.width - block + 1, tile.height, transforms.row_lanes(block)
    noisy_rows = pilot_rows = workspace.empty("noisy", *shape)
    transforms.row_transformer(block)(noisy, tile.top, tile.left, tables.forward, noisy_rows)
    if pilot is not noisy:
        pilot_rows = workspace.empty("pilot", *shape)
        transforms.row_transformer(block)(pilot, tile.top, tile.left, tables.forward, pilot_rows)
    row_sums = workspace.zeros("sums", *shape)
    scratch = workspace.empty("group", 3, stage.group_size * len(tables.mean_mask))
    group_filter(block, stage.transform, stage.group_transform, stage.rule, stage.group_size)(
        *groups, noisy_rows, pilot_rows, tables.variances, tables.mean_mask, tables.kaiser,
        scratch, row_sums, weights[block:],
    )  # fmt: skip
    transforms.row_inverter(block)(row_sums, tables.inverse, sums)
    spread_weights(weights, block, tables.kaiser)


def run_stage(noisy: Floats, pilot: Floats | None, stage: Stage, tile_map: TileMap) -> Floats:
    """Filter planes (channel, y, x), grouping once, on the first channel of the pilot if any."""
    block, step = stage.block, stage.step
    planes = extended(noisy, block, step)
    channels = list(planes)
    guides = channels if pilot is None else list(extended(pilot, block, step))

    def estimate_tile(tile: Tile) -> Estimate:
        width = (tile.width // LANES + 2) * LANES
        sums, weights = np.zeros((2, len(planes), block + tile.height, width), np.float32)
        with borrowed_workspace() as workspace:
            groups = find_groups(guides[0], tile, stage, workspace)
            for channel, guide, *totals in zip(channels, guides, sums, weights, strict=True):
                _filter_channel(channel, guide, tile, groups, stage, workspace, *totals)
        return Estimate(sums[:, :-block, : tile.width], weights[:, block:, : tile.width])

    strip = strip_width(block, step)
    tiles = plan_tiles(planes.shape[1:], block, step, stage.reach, _TILE_SIDE, strip)
    return cropped(aggregate(planes.shape, estimate_tile, tiles, tile_map), noisy.shape)


@dataclass(frozen=True)
class BM3D:
    """Hard thresholding, then, with two passes, Wiener filtering guided by its result."""

    passes: int = 2

    def __call__(self, planes: Floats, noise: PlaneNoise, tile_map: TileMap) -> Floats:
        first, second = NORMAL
        basic = run_stage(planes, None, first, tile_map)
        return basic if self.passes == 1 else run_stage(planes, basic, second, tile_map)
