"""The operation that denoises each plane on its own."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from .._methods import EachPlane, Method, PaperScale
from .._pipeline import Filter, Halo, Layout, Reach, Sample, result_dtype
from .._threads import ThreadPool
from .._unit_noise import CELL, ChannelGroup, checked_width, group_channels, resolve_color_space
from .paper_scale import check_data_range, infer_data_range, mean_over_deviation
from .sections import SectionDenoiser
from .sigma_argument import checked_model, settled_model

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
        model, unit = settled_model(self.sigma, sample), None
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
