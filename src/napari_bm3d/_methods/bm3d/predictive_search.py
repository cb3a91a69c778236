"""Find the groups of one tile by predictive search, or on prefiltered spectra."""

from dataclasses import dataclass

import numpy as np

from ..._arrays import Floats
from ..._simd import key_limit
from ..tiles import Tile
from ..workspace import Workspace
from .filter_tables import filter_constants
from .groups import Groups
from .predictive_search_kernel import Walk, prefilter, tile_searcher
from .stage import Stage
from .transforms import row_lanes, spectrum_length


@dataclass(frozen=True)
class PredictiveMatcher:
    """Takes the references one at a time, along each row."""

    stage: Stage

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
