"""Collaborative filtering of cubes (BM4D: Maggioni, Katkovnik, Egiazarian and Foi 2013).

A layer is the reference cubes that start in one plane. Each tile is filtered layer by layer, with
the transforms of the planes in reach kept in ring buffers (see `cube_filtering.py`).
"""

import math
from dataclasses import replace

import numpy as np

from .._arrays import Floats, Matrix
from .._methods import (
    PlaneNoise,
    Tile,
    TileMap,
    TileSums,
    aggregate,
    cropped,
    extended,
    plan_tiles,
)
from .._methods.bm3d import FilterTables, filter_tables, row_lanes
from .._simd import LANES, borrowed_workspace
from .cube_filtering import layer_filter, plane_length, table_lanes
from .cube_matching import CubeMatcher, CubeStage
from .shared_noise import frequency_variances

# The two stages. Their positional arguments are the rule, the 2-D transform, the block's side, the
# group size, the step, the search window's side, the limit on a match's distance, and the strength.
HARD = CubeStage(
    "hard", "bior1.5", 8, 16, 4, 15, math.inf, 2.7**2, depth=2, plane_step=2, plane_reach=7,
    round_window=True, shortlist=128, mean_strength=0.7,
)  # fmt: skip
WIENER = CubeStage(
    "wiener", "dct", 4, 32, 3, 15, 3.0, 1.0, depth=4, plane_step=2, plane_reach=7,
    round_window=True, shortlist=128, weight_floor=5.0, mean_strength=0.6, overlap_penalty=0.02,
    oblique_strength=0.8,
)  # fmt: skip
_TILE = 66, 66  # pixels; smaller tiles repeat more transforms, and larger ones overflow the cache
# Noise that correlates along z is stronger by some factor in a group's mean. The variances are
# multiplied by that factor to this power, which is tuned on volumes interpolated along z.
_SHARED_NOISE_EXPONENT = 0.35


def _constants(stage: CubeStage, density: Matrix | None, z_correlation: Matrix) -> FilterTables:
    """Extend a block's filter constants to a cube: one copy for each frequency along z."""
    base = filter_tables(stage, density)
    factors = frequency_variances(z_correlation, stage.depth)
    # The members of a group share noise too, where they lie above each other.
    factors = factors * (frequency_variances(z_correlation, 16)[0] ** _SHARED_NOISE_EXPONENT)

    # The places in a block's spectrum that hold coefficients, and not padding.
    used = np.flatnonzero(np.arange(base.variances.shape[1]) % row_lanes(stage.block) < stage.block)

    def repeated(table: Floats) -> Floats:
        copies = [table[..., used] * np.float32(factor) for factor in factors]
        return np.ascontiguousarray(np.concatenate(copies, axis=-1))

    # The other frequencies along z have no DC coefficient to protect, hence the first row of zeros.
    others = np.repeat([[0], [stage.mean_strength]], (stage.depth - 1) * len(used), 1)
    return base._replace(
        mean_rule=np.hstack([base.mean_rule.take(used, 1), others], dtype=np.float32),
        variances=repeated(base.variances),
        covariances=repeated(base.covariances),
    )


def run_stage(
    noisy: Floats,
    pilot: Floats | None,
    stage: CubeStage,
    noise: PlaneNoise,
    z_correlation: Matrix,
    tile_map: TileMap,
) -> Floats:
    """Run one stage on (channel, z, y, x).

    Cubes are matched in the first channel, of `pilot` if there is one and otherwise of `noisy`. All
    channels use those groups.
    """
    channels, count = noisy.shape[:2]
    stage = replace(stage, depth=min(stage.depth, count))
    block, step, size = stage.block, stage.step, stage.group_size
    planes = extended(noisy, block, step)
    guides = planes if pilot is None else extended(pilot, block, step)
    enter, filter_layer, leave = layer_filter(block, stage.depth, stage.transform, stage.rule, size)
    constants = [_constants(stage, density, z_correlation) for density in noise.densities]
    taper = np.kaiser(stage.depth, stage.kaiser_beta).astype(np.float32)
    matcher = CubeMatcher(stage, noise.densities[0], z_correlation)
    # A ring buffer has a slot for each plane that one layer can reach.
    slots = min(count, 2 * stage.plane_reach + stage.depth)

    def estimate_tile(tile: Tile) -> TileSums:
        width = (tile.width // LANES + 2) * LANES
        sums, weights = np.zeros((2, channels, count, block + tile.height, width), np.float32)
        corner = tile.top * planes.shape[3] + tile.left
        table = tile.width - block + 1, tile.height, table_lanes(block)
        starts = np.arange(count, dtype=np.int32) % slots * math.prod(table)
        with borrowed_workspace() as workspace:
            rings = workspace.empty("tables", channels, 2 if pilot is None else 3, slots, *table)
            scratch = workspace.empty("group", 4, size, stage.depth * plane_length(block))
            in_ring = range(0)
            # The final None needs no planes, so it flushes the ring buffers.
            for layer in (*stage.layers(count), None):
                needed = range(count, count) if layer is None else stage.searched(layer, count)
                for c, consts in enumerate(constants):
                    for z in range(in_ring.start, needed.start):
                        done = rings[c, 1, z % slots]
                        leave(
                            done, consts.inverse, consts.kaiser, sums[c, z, block:], weights[c, z]
                        )
                    for z in range(in_ring.stop, needed.stop):
                        enter(
                            planes[c, z], guides[c, z], corner, consts.forward, rings[c], z % slots
                        )
                if layer is None:
                    break
                in_ring, zs = needed, slice(needed.start, needed.stop)
                groups = matcher.find_groups(guides[0, zs], layer - needed.start, tile, workspace)
                for c, consts in enumerate(constants):
                    filter_layer(
                        *groups, consts, taper, rings[c], starts[zs], scratch, weights[c, zs]
                    )
        return TileSums(sums, weights, (block, 0))

    tiles = plan_tiles(planes.shape[2:], block, step, stage.reach, _TILE, matcher.strip)
    return cropped(aggregate(planes.shape, estimate_tile, tiles, tile_map), noisy.shape)


def filter_cubes(
    noisy: Floats, noise: PlaneNoise, z_correlation: Matrix, tile_map: TileMap, plane_reach: int
) -> Floats:
    """Denoise (channel, z, y, x) by the hard-threshold stage, and then the Wiener stage.

    `z_correlation` is the noise's correlation between planes that are 0, 1, 2... apart.
    """
    hard, wiener = (replace(stage, plane_reach=plane_reach) for stage in (HARD, WIENER))
    basic = run_stage(noisy, None, hard, noise, z_correlation, tile_map)
    return run_stage(noisy, basic, wiener, noise, z_correlation, tile_map)
