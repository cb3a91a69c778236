"""The groups of one tile, as both matchers return them."""

from typing import NamedTuple

import numpy as np

from ..._arrays import Integers
from ..tiles import Tile
from ..workspace import Workspace


class Grid(NamedTuple):
    """`down` x `across` references from (y, x) on. Members are listed relative to (top, left)."""

    y: int
    x: int
    down: int
    across: int
    top: int
    left: int


class Groups(NamedTuple):
    """members[group, :sizes[group]] are block corners (y, x), relative to the tile's pixels.

    The groups of one plane follow those of the plane before.
    """

    members: Integers
    sizes: Integers

    @staticmethod
    def of(tile: Tile, size: int, workspace: Workspace, planes: int = 1) -> tuple[Grid, "Groups"]:
        """Return the tile's references as the kernels take them, and room for their groups."""
        down, across = len(tile.rows), len(tile.columns)
        grid = Grid(tile.rows[0], tile.columns[0], down, across, tile.top, tile.left)
        members = workspace.empty("members", planes * down * across, size, 2, dtype=np.int32)
        return grid, Groups(members, workspace.empty("sizes", len(members), dtype=np.int32))
