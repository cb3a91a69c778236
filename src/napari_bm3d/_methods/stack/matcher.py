"""Find the groups of cubes for one layer of a tile."""

import numpy as np

from ..._noise import clumping, pixel_covariances
from ..._simd import LANES, Floats, Integers, Matrix, key_limit
from ..bm3d import RUN, Groups, Search, strip_width, whole_cells, window_offsets
from ..tiles import Tile
from ..workspace import Workspace
from .cube_stage import PLANE, CubeStage
from .match_kernel import layer_matcher

_TIE_BREAK = 1e-6  # among equal cubes, the nearest come first, and the reference before all


def _penalties(
    offsets: Integers, stage: CubeStage, density: Matrix | None, along: Matrix
) -> Floats:
    """Return what is added to the summed squared difference at each (dz, dy, dx)."""
    sides, lags = np.array([stage.depth, stage.block, stage.block]), abs(offsets)
    compared = sides.prod()
    penalties = stage.overlap_penalty * compared * np.prod(np.maximum(0, 1 - lags / sides), axis=1)
    if stage.rule == "hard":  # cubes that share noise look nearer than they are
        reach = lags[:, 1:].max() + 1
        across = np.outer(*[np.arange(reach) == 0] * 2)
        across = across if density is None else pixel_covariances(density, reach)
        shared = np.pad(along, (0, stage.plane_reach))[lags[:, 0]] * across[lags[:, 1], lags[:, 2]]
        penalties = penalties + 2 * compared * np.maximum(shared, 0)
    radius = np.linalg.norm(offsets, axis=1)
    penalties = penalties * (radius > 0) + _TIE_BREAK * radius
    return np.where(lags[:, 1] > stage.reach, np.inf, penalties).astype(np.float32)


class CubeMatcher:
    """Searches a round window in each of the neighbouring planes."""

    def __init__(self, stage: CubeStage, density: Matrix | None, along: Matrix) -> None:
        self._stage = stage
        self.strip = strip_width(stage.block, stage.step)
        planes = range(-stage.plane_reach, stage.plane_reach + 1)
        window = window_offsets(stage.reach, stage.round_window)[::RUN]
        self._runs = runs = np.array([(dz, *start) for dz in planes for start in window], np.int32)
        offsets = (runs[:, None] + np.outer(range(RUN), [0, 1, 0])).astype(np.int32).reshape(-1, 3)
        size, step, margin = stage.group_size, stage.step, int(abs(offsets[:, 1:]).max())
        self._bin_count = -(-(stage.shortlist or len(offsets)) // size) * size
        bins = np.empty(len(offsets), np.int32)
        nearest = np.argsort(np.linalg.norm(offsets * [0.3, 1, 1], axis=1), kind="stable")
        bins[nearest] = np.arange(len(bins)) % self._bin_count
        self._phase_width = LANES + -(-2 * margin // step)
        x = np.arange(2 * margin + step, dtype=np.int32)
        self._columns = x % step * self._phase_width + x // step
        limit = stage.limit * (1 if density is None else clumping(density))
        self._search = Search(
            (offsets[:, 1:] + offsets[:, :1] * [PLANE, 0]).astype(np.int32),
            bins,
            _penalties(offsets, stage, density, along),
            margin,
            key_limit(limit * stage.depth * stage.block**2),
        )

    def find_groups(self, guide: Floats, layer: int, tile: Tile, workspace: Workspace) -> Groups:
        """Group the references that start in `guide[layer]` with cubes from all of `guide`."""
        search, stage = self._search, self._stage
        block, step, size = stage.block, stage.step, stage.group_size
        grid, groups = Groups.of(tile, size, workspace)
        cells = whole_cells(block, step)
        height = (grid.down + cells) * step + 2 * search.margin
        phases = workspace.empty("phases", len(guide), height, step, self._phase_width)
        partial = workspace.empty("partial", len(search.offsets) * cells * LANES)
        keys = workspace.empty("keys", self._bin_count + size, LANES, dtype=np.uint32)
        match_layer = layer_matcher(block, step, stage.depth, size)
        match_layer(
            guide, layer, grid, search, self._runs, self._columns, phases, partial, keys, *groups
        )
        return groups
