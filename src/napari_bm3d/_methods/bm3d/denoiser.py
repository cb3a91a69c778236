"""BM3D (Dabov et al. 2007) on planes whose noise has unit variance."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from ..._arrays import Floats, Matrix
from ..._noise import low_frequency_excess
from ..._simd import LANES, borrowed_workspace
from ..method import PlaneNoise
from ..tiles import Tile, TileMap, TileSums, aggregate, cropped, extended, plan_tiles
from .filtering import filter_tables, tile_filter
from .full_search import StripMatcher, soften
from .predictive_search import PredictiveMatcher
from .profile import Profile
from .screening import tile_screen
from .stage import FilterStage, needs_paper_scale, stages
from .transforms import row_lanes, spectrum_length

# Larger tiles repeat fewer transforms at their borders, but a small plane needs enough tiles to
# keep the threads busy.
_SMALL_TILE = 184, 128  # pixels along y and x
_LARGE_TILE = 184, 184
_LARGE_PLANE = 900**2  # a plane with more pixels than this gets the large tiles


@lru_cache(maxsize=32)
def _white_matcher(stage: FilterStage) -> StripMatcher:
    """Return the matcher for white noise, which depends only on the stage and so can be kept."""
    return StripMatcher(stage, None)


def _matcher(stage: FilterStage, density: Matrix | None) -> StripMatcher | PredictiveMatcher:
    if stage.prefilter is not None or stage.full_search_every > 1:
        return PredictiveMatcher(stage)
    return _white_matcher(stage) if density is None else StripMatcher(stage, density)


def run_stage(
    noisy: Floats, pilot: Floats | None, stage: FilterStage, noise: PlaneNoise, tile_map: TileMap
) -> Floats:
    """Filter (channel, plane, y, x), grouped on the first channel of `pilot`, else of `noisy`."""
    block, step, size = stage.block, stage.step, stage.group_size
    planes = extended(noisy, block, step)
    guides = planes if pilot is None else extended(pilot, block, step)
    filter_tile = tile_filter(
        block, stage.transform, stage.group_transform, stage.rule, stage.weighting, size
    )
    channel_tables = [filter_tables(stage, density, c) for c, density in enumerate(noise.densities)]
    density = noise.densities[0]
    matcher, excess = (
        _matcher(stage, density),
        1.0 if density is None else low_frequency_excess(density),
    )
    compared = guides[0]
    if stage.softening and density is None:
        compared = np.empty_like(compared)
        soften(guides[0], stage.softening, compared)

    def estimate_tile(tile: Tile) -> TileSums:
        # The kernel needs spare room: a vector at the end of each row, and `block` rows on top.
        width = (tile.width // LANES + 2) * LANES
        sums, weights = np.zeros((2, *planes.shape[:2], block + tile.height, width), np.float32)
        corner = tile.top * planes.shape[3] + tile.left
        table_shape = tile.width - block + 1, tile.height, row_lanes(block)
        with borrowed_workspace() as workspace:
            groups = matcher.find_groups(compared, tile, workspace)
            if stage.screening is not None:
                min_limit, distances = stage.screening * excess, workspace.empty("distances", size)
                tile_screen(block)(guides[0], corner, *groups, min_limit, distances)
            row_spectra = workspace.empty("tables", 1 if pilot is None else 2, *table_shape)
            sum_rows = workspace.kept_zero(*table_shape)
            scratch = workspace.empty("group", 3, size, spectrum_length(block))
            for c in range(len(planes)):
                filter_tile(
                    planes[c], guides[c], corner, *groups, channel_tables[c], row_spectra,
                    sum_rows, scratch, sums[c], weights[c],
                )  # fmt: skip
        return TileSums(sums, weights, (block, 0))

    sides = _LARGE_TILE if planes[0, 0].size > _LARGE_PLANE else _SMALL_TILE
    tiles = plan_tiles(planes.shape[2:], block, step, stage.reach, sides, matcher.strip)
    return cropped(aggregate(planes.shape, estimate_tile, tiles, tile_map), noisy.shape)


@dataclass(frozen=True)
class BM3D:
    """Hard thresholding, then, with two passes, Wiener filtering guided by its result."""

    profile: Profile
    passes: int = 2

    @property
    def needs_paper_scale(self) -> bool:
        return needs_paper_scale(self.profile)

    @property
    def third_stage(self) -> str | None:
        if self.passes == 1 or not self.profile.refined:
            return None
        fast = Profile.named("fast")
        return "fast" if self.profile.group_size[1] <= fast.group_size[1] else "normal"

    def __call__(self, planes: Floats, noise: PlaneNoise, tile_map: TileMap) -> Floats:
        return self.denoise_bundle(planes[:, None], noise, tile_map)[:, 0]

    def denoise_bundle(self, planes: Floats, noise: PlaneNoise, tile_map: TileMap) -> Floats:
        """Denoise every plane of (channel, plane, y, x) independently, in one call."""
        first, second = stages(self.profile, noise.scale)
        basic = run_stage(planes, None, first, noise, tile_map)
        return basic if self.passes == 1 else run_stage(planes, basic, second, noise, tile_map)
