"""Everything that is decided once for a whole image, and its use on one piece."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._methods.method import Method
from .._methods.tiles import Result, Tile
from .channel_groups import ChannelGroup
from .team import Team


@dataclass(frozen=True)
class Job:
    """A method, and the way to it and back for each group of channels."""

    method: Method
    groups: list[ChannelGroup]
    dtype: np.dtype[Any]
    #: What the result is divided by.
    divisor: float

    def denoise(
        self, piece: NDArray[Any], group: ChannelGroup, team: Team, work: int
    ) -> NDArray[Any]:
        """Denoise a piece (channel, y, x), which counts as `work` towards the progress."""

        def tile_map(function: Callable[[Tile], Result], tiles: Sequence[Tile]) -> Iterator[Result]:
            for result in team.map(function, tiles):
                team.advance(work / self.method.passes / len(tiles))
                yield result

        if group.unit_noise is None:
            result = np.array(np.ma.getdata(piece), self.dtype)
            team.advance(work)
        else:
            origin = group.unit_noise.forward(piece, team)
            denoised = self.method(origin.planes, group.unit_noise.plane_noise, tile_map)
            result = group.unit_noise.backward(denoised, origin, piece, self.dtype, team)
        if self.divisor != 1:
            result /= self.divisor
        return result
