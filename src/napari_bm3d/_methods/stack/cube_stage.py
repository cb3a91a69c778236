"""The settings of one stage on cubes, in units of the noise."""

from dataclasses import dataclass

from ..bm3d import Stage

#: A cube's corner is listed as a block's is, at the row `z * PLANE + y`.
PLANE = 1 << 10


@dataclass(frozen=True, kw_only=True)
class CubeStage(Stage):
    """A cube is `depth` blocks in a row of planes, with a DCT along them."""

    depth: int
    plane_step: int
    #: How many planes before and after its own a cube's matches may start.
    plane_reach: int

    def layers(self, planes: int) -> list[int]:
        """List the planes in which reference cubes start."""
        return [*range(0, planes - self.depth, self.plane_step), planes - self.depth]

    def searched(self, layer: int, planes: int) -> range:
        """Return the planes that a layer's groups can cover."""
        last = min(planes, layer + self.plane_reach + self.depth)
        return range(max(0, layer - self.plane_reach), last)
