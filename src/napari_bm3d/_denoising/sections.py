"""Take sections through the stages and a method."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._estimation import measure_section
from .._methods import EachPlane, PlaneNoise, SectionMethod, TileMap
from .._section import Planes, Section
from .._threads import Item, Result, ThreadPool
from .._unit_noise import ChannelGroup, Rest, Stage, stages_for


def tile_map_of(pool: ThreadPool, work: float) -> TileMap:
    """Return a map whose every pass counts as `work` towards the progress."""

    def tile_map(function: Callable[[Item], Result], items: Sequence[Item]) -> Iterator[Result]:
        for result in pool.map(function, items):
            pool.advance(work / len(items))
            yield result

    return tile_map


@dataclass(frozen=True)
class SectionDenoiser:
    method: SectionMethod
    #: By their first channel.
    groups: dict[int, ChannelGroup]
    dtype: np.dtype[Any]
    #: The width of the regions whose sums are kept.
    conserve: float | None = None
    #: What comes before the stages that the noise calls for.
    first_stages: tuple[Stage, ...] = ()

    def __call__(self, sections: list[Section], pool: ThreadPool) -> Sequence[Planes]:
        first, group = sections[0], self.groups[sections[0].origin.channel]
        if not group.has_noise:
            pool.advance(first.work * len(sections))
            return [[np.ma.getdata(plane) for plane in each.planes] for each in sections]
        # Where they can, planes go as the channels of one: on a small plane, the way to unit noise
        # and back is mostly Python, for which threads queue.
        are_apart = isinstance(self.method, EachPlane) and len(first.planes) == 1
        if len(sections) > 1 and are_apart and group.takes_bundles:
            join = (np.ma if np.ma.isMaskedArray(first.planes[0]) else np).concatenate
            bundle = join([each.planes[0] for each in sections])
            section = replace(first, planes=[bundle], work=first.work * len(sections))
            return [[plane] for plane in self._denoised(section, group, pool)[0][:, None]]
        return [self._denoised(section, group, pool) for section in sections]

    def _denoised(self, section: Section, group: ChannelGroup, pool: ThreadPool) -> Planes:
        def method(planes: Planes, noise: PlaneNoise, work: float) -> Planes:
            return self.method(planes, noise, tile_map_of(pool, work / self.method.passes))

        stages = stages_for(group, measure_section, self.dtype, self.conserve)
        return Rest([*self.first_stages, *stages], method, pool)(section)
