"""The operation that denoises each plane on its own.

The pipeline cuts the image into sections, which overlap by a halo. Each section passes through the
stages, which turn its noise into the kind that a method such as BM3D expects, and undo that after.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._gate_network import compile_ahead
from .._methods import EachPlane, Method, PaperScale, PlaneNoise, SectionMethod, TileMap
from .._pipeline import Filter, Halo, Layout, Reach, Sample, result_dtype
from .._section import Planes, Section
from .._stages import (
    CELL,
    ChannelGroup,
    Stage,
    ThirdStage,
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
from .stains import with_guides


def tile_map_of(pool: ThreadPool, work: float) -> TileMap:
    """Return a parallel `map` for tiles. Each full pass adds `work` to the progress bar."""

    def tile_map(
        function: Callable[[Item], Result], items: Sequence[Item], *, is_extra: bool = False
    ) -> Iterator[Result]:
        for result in pool.map(function, items):
            pool.advance(0 if is_extra else work / len(items))
            yield result

    return tile_map


@dataclass(frozen=True)
class SectionDenoiser:
    """Takes sections through the stages and the method."""

    method: SectionMethod
    #: The groups of channels that are denoised together, by the index of their first channel.
    groups: dict[int, ChannelGroup]
    dtype: np.dtype[Any]
    #: The width in pixels of the regions whose summed intensity is to stay as in the input.
    conserve: float | None = None
    #: Runs before the stages that the noise model calls for.
    first_stage: Stage | None = None
    third_stage: ThirdStage | None = None

    def __call__(self, sections: list[Section], pool: ThreadPool) -> Sequence[Planes]:
        first, group = sections[0], self.groups[sections[0].origin.channel]
        if not group.has_noise:
            pool.advance(first.work * len(sections))
            return [[np.ma.getdata(plane) for plane in section.planes] for section in sections]
        # On a small plane, the stages spend most of their time in Python, holding the GIL. Planes
        # that are bundled into one section pay that overhead only once.
        are_independent = isinstance(self.method, EachPlane) and len(first.planes) == 1
        if len(sections) > 1 and are_independent and group.takes_bundles:
            planes, work = [section.planes[0] for section in sections], first.work * len(sections)
            bundle = replace(first, planes=planes, work=work, is_bundle=True)
            return [[plane] for plane in self._denoised(bundle, group, pool)]
        return [self._denoised(section, group, pool) for section in sections]

    def _denoised(self, section: Section, group: ChannelGroup, pool: ThreadPool) -> Planes:
        def method(planes: Planes, noise: PlaneNoise, work: float) -> Planes:
            return self.method(planes, noise, tile_map_of(pool, work / self.method.passes))

        stages = stages_for(group, method, pool, self.dtype, self.conserve, self.third_stage)
        if self.first_stage is not None:
            stages = stages.preceded_by(self.first_stage)
        return stages(section)


#: In every named profile, the step between reference blocks divides `grid`. So a section has the
#: same reference blocks as the whole plane, and leaves no seam.
PLANE_HALO = Halo(width=2 * CELL, longest=84 * CELL, grid=2 * CELL)


@dataclass(frozen=True)
class Denoising:
    """The pipeline's `Operation` for denoising planes.

    `sigma`, `color_space`, `data_range` and `conserve` are as the caller gave them, unchecked.
    """

    method: Method
    sigma: Any = None
    color_space: str = "auto"
    data_range: float | None = None
    conserve: float | None = None
    halo: Halo = PLANE_HALO

    @property
    def width(self) -> float | None:
        """`conserve`, checked and capped: a width in pixels."""
        return checked_width(self.conserve)

    def widened(self, halo: Halo) -> Halo:
        """Widen the halo to twice `width`, as the correction for `conserve` spreads that far."""
        return halo._replace(width=max(halo.width, CELL * math.ceil(2 * (self.width or 0) / CELL)))

    def check(self, layout: Layout) -> None:
        resolve_color_space(self.color_space, layout.channels)
        check_data_range(self.data_range)
        checked_width(self.conserve)
        if self.sigma is not None:
            checked_model(self.sigma, layout.channels)

    def prepare(self, sample: Sample, pool: ThreadPool) -> Sequence[Filter]:
        if self.method.third_stage:
            compile_ahead(pool)
        return self.filters_for(self.groups_for(sample), sample)

    def guides(self, groups: list[ChannelGroup]) -> bool:
        """Tell whether these groups are single stains, and are to guide each other."""
        is_wanted = self.color_space in ("auto", "stains") and self.method.third_stage is not None
        return is_wanted and len(groups) > 1 and groups[0].arrangement.pattern is None

    def groups_for(self, sample: Sample) -> list[ChannelGroup]:
        """Find the noise model, and group the channels that are denoised together."""
        model, paper_scale = given_or_estimated_model(self.sigma, sample), None
        if self.method.needs_paper_scale:
            factor = 255 / (self.data_range or infer_data_range(sample, model))
            paper_scale = PaperScale(factor, factor, mean_over_deviation(sample, model))
        color_space = resolve_color_space(self.color_space, sample.channels)
        are_last = sample.layout.channel_axis == len(sample.layout.shape) - 1
        return group_channels(model, sample.channels, color_space, paper_scale, are_last=are_last)

    def filters_for(self, groups: list[ChannelGroup], sample: Sample) -> Sequence[Filter]:
        by_channel = {group.channels.start: group for group in groups}
        third_stage = ThirdStage(name) if (name := self.method.third_stage) else None
        # The third stage looks as far again as the method before it.
        halo = self.halo._replace(width=self.halo.width * (2 if third_stage else 1))
        dtype, halo = result_dtype(sample.dtype), self.widened(halo)
        apply = SectionDenoiser(
            EachPlane(self.method), by_channel, dtype, self.width, third_stage=third_stage
        )
        whole = Filter(apply, Reach(halo, halo), [group.channels for group in groups])
        return with_guides(len(groups) * [whole], groups) if self.guides(groups) else [whole]
