"""Everything that is decided once for a whole image, and its use on one piece."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._methods.method import Method, PlaneNoise
from .._methods.tiles import Result, Tile
from .colour import colour_matrix
from .team import Team
from .unit_noise import UnitNoise


@dataclass(frozen=True)
class ChannelGroup:
    """Channels that are denoised together. Those without noise have no `unit_noise`."""

    channels: slice
    unit_noise: UnitNoise | None


def group_channels(sigmas: NDArray[np.float64], color_space: str) -> list[ChannelGroup]:
    if color_space != "independent" and sigmas.all():
        matrix = colour_matrix(color_space, sigmas)
        return [ChannelGroup(slice(0, 3), UnitNoise(sigmas, matrix, PlaneNoise()))]
    return [
        ChannelGroup(
            slice(c, c + 1), UnitNoise(sigmas[c : c + 1], None, PlaneNoise()) if s else None
        )
        for c, s in enumerate(sigmas)
    ]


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
