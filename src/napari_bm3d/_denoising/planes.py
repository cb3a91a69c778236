"""The operation that denoises each plane on its own, by the stages and a method."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._methods import EachPlane, Method, PaperScale, PlaneNoise, SectionMethod, TileMap
from .._pipeline import Filter, Halo, Layout, Reach, Sample, result_dtype
from .._section import Planes, Section
from .._stages import (
    CELL,
    ChannelGroup,
    Stage,
    checked_width,
    group_channels,
    resolve_color_space,
    stages_for,
)
from .._threads import Item, Result, ThreadPool
from .arguments import (
    check_data_range,
    checked_model,
    given_or_estimated_model,
    infer_data_range,
    mean_over_deviation,
)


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
    first_stage: Stage | None = None

    def __call__(self, sections: list[Section], pool: ThreadPool) -> Sequence[Planes]:
        first, group = sections[0], self.groups[sections[0].origin.channel]
        if not group.has_noise:
            pool.advance(first.work * len(sections))
            return [[np.ma.getdata(plane) for plane in each.planes] for each in sections]
        # On a small plane, the way to unit noise and back is mostly Python, for which threads
        # queue. A bundle pays for that once.
        are_apart = isinstance(self.method, EachPlane) and len(first.planes) == 1
        if len(sections) > 1 and are_apart and group.takes_bundles:
            planes, work = [each.planes[0] for each in sections], first.work * len(sections)
            bundle = replace(first, planes=planes, work=work, is_bundle=True)
            return [[plane] for plane in self._denoised(bundle, group, pool)]
        return [self._denoised(section, group, pool) for section in sections]

    def _denoised(self, section: Section, group: ChannelGroup, pool: ThreadPool) -> Planes:
        def method(planes: Planes, noise: PlaneNoise, work: float) -> Planes:
            return self.method(planes, noise, tile_map_of(pool, work / self.method.passes))

        rest = stages_for(group, method, pool, self.dtype, self.conserve)
        return (rest if self.first_stage is None else rest.behind(self.first_stage))(section)


#: Every named profile's steps divide its grid, so a section has the plane's reference blocks, and
#: leaves no seam.
PLANE_HALO = Halo(width=2 * CELL, longest=84 * CELL, grid=2 * CELL)


@dataclass(frozen=True)
class Denoising:
    """`sigma`, `color_space`, `data_range` and `conserve` are as the caller gave them."""

    method: Method
    sigma: Any = None
    color_space: str = "auto"
    data_range: float | None = None
    conserve: float | None = None
    halo: Halo = PLANE_HALO

    @property
    def width(self) -> float | None:
        return checked_width(self.conserve)

    def widened(self, halo: Halo) -> Halo:
        """Make room for what is given back, which spreads over twice the width."""
        return halo._replace(width=max(halo.width, CELL * math.ceil(2 * (self.width or 0) / CELL)))

    def check(self, layout: Layout) -> None:
        resolve_color_space(self.color_space, layout.channels)
        check_data_range(self.data_range)
        checked_width(self.conserve)
        if self.sigma is not None:
            checked_model(self.sigma, layout.channels)

    def prepare(self, sample: Sample, pool: ThreadPool) -> Sequence[Filter]:
        return [self.filter_for(self.groups_for(sample), sample)]

    def groups_for(self, sample: Sample) -> list[ChannelGroup]:
        """Settle the noise, and which channels go together."""
        model, unit = given_or_estimated_model(self.sigma, sample), None
        if self.method.needs_paper_scale:
            factor = 255 / (self.data_range or infer_data_range(sample, model))
            unit = PaperScale(factor, factor, mean_over_deviation(sample, model))
        color_space = resolve_color_space(self.color_space, sample.channels)
        return group_channels(model, sample.channels, color_space, unit)

    def filter_for(self, groups: list[ChannelGroup], sample: Sample) -> Filter:
        by_channel = {group.channels.start: group for group in groups}
        dtype, halo = result_dtype(sample.dtype), self.widened(self.halo)
        apply = SectionDenoiser(EachPlane(self.method), by_channel, dtype, self.width)
        return Filter(apply, Reach(halo, halo), [group.channels for group in groups])
