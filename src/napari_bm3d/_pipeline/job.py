"""Everything that is decided once for a whole image, and its use on one piece."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._estimation import measure_section
from .._methods import Method, PlaneNoise, Tile
from .._simd import Floats
from .._threads import Result, ThreadPool
from .._unit_noise import ChannelGroup, SectionDenoiser


@dataclass(frozen=True)
class Job:
    """A method, and the way to it and back for each group of channels."""

    method: Method
    groups: list[ChannelGroup]
    dtype: np.dtype[Any]
    #: What the result is divided by.
    divisor: float

    def denoise(
        self, piece: NDArray[Any], group: ChannelGroup, pool: ThreadPool, work: int
    ) -> NDArray[Any]:
        """Denoise a piece (channel, y, x), which counts as `work` towards the progress."""

        def run(planes: Floats, noise: PlaneNoise, share: float) -> Floats:
            def tile_map(
                function: Callable[[Tile], Result], tiles: Sequence[Tile]
            ) -> Iterator[Result]:
                for result in pool.map(function, tiles):
                    pool.advance(work * share / self.method.passes / len(tiles))
                    yield result

            return self.method(planes, noise, tile_map)

        if group.unit_noise is None:
            result = np.array(np.ma.getdata(piece), self.dtype)
            pool.advance(work)
        else:
            result = SectionDenoiser(group, run, measure_section, self.dtype, pool)(piece)
        if self.divisor != 1:
            result /= self.divisor
        return result
