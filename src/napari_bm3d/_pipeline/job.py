"""Everything that is decided once for a whole image, and its use on one section."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._estimation import measure_section
from .._methods import Method, PlaneNoise, StackMethod, TileMap
from .._threads import Item, Result, ThreadPool
from .._unit_noise import ChannelGroup, Pieces, SectionDenoiser


def tile_map_of(pool: ThreadPool, work: float) -> TileMap:
    """Return a map whose every pass counts as `work` towards the progress."""

    def tile_map(function: Callable[[Item], Result], items: Sequence[Item]) -> Iterator[Result]:
        for result in pool.map(function, items):
            pool.advance(work / len(items))
            yield result

    return tile_map


@dataclass(frozen=True)
class Job:
    """A method, and the way to it and back for each group of channels."""

    method: Method | StackMethod
    groups: list[ChannelGroup]
    dtype: np.dtype[Any]
    #: What the result is divided by.
    divisor: float

    def denoise_each(
        self, pieces: Pieces, group: ChannelGroup, pool: ThreadPool, work: float
    ) -> Pieces:
        """Denoise unrelated pieces, each of which counts as `work`.

        Where it can, they go as the channels of one: on a small plane, the way to unit noise and
        back is mostly Python, for which threads queue.
        """
        if len(pieces) > 1:
            bundle = (np.ma if np.ma.isMaskedArray(pieces[0]) else np).concatenate(pieces)
            if (wide := group.for_bundle(bundle)) is not None:
                return list(self.denoise([bundle], wide, pool, work * len(pieces))[0][:, None])
        return [self.denoise([piece], group, pool, work)[0] for piece in pieces]

    def denoise(self, pieces: Pieces, group: ChannelGroup, pool: ThreadPool, work: float) -> Pieces:
        """Denoise the planes of a section, which counts as `work` towards the progress."""
        method = self.method

        def run(planes: Pieces, noise: PlaneNoise, share: float) -> Pieces:
            tile_map = tile_map_of(pool, work * share / method.passes)
            if isinstance(method, StackMethod):
                return method(planes, noise, tile_map)
            return [method(each, noise, tile_map) for each in planes]

        results: Pieces
        if group.unit_noise is None:
            results = [np.array(np.ma.getdata(piece), self.dtype) for piece in pieces]
            pool.advance(work)
        else:
            results = SectionDenoiser(group, run, measure_section, self.dtype, pool)(pieces)
        if self.divisor != 1:
            for result in results:
                result /= self.divisor
        return results
