"""Denoise stains one by one, and then let the brighter ones guide the dim ones."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import groupby

import numpy as np

from .._pipeline import Filter
from .._section import Planes, Section
from .._stages import ChannelGroup, guided
from .._threads import ThreadPool

# Stains that guide each other are in memory together, and each pair of them is compared.
_MOST_TOGETHER = 8


@dataclass(frozen=True)
class GuidedStains:
    #: For each channel, the filter that denoises it alone.
    filters: Sequence[Filter]
    groups: Sequence[ChannelGroup]

    def __call__(self, sections: list[Section], pool: ThreadPool) -> Sequence[Planes]:
        by_channel = [
            alone.apply([self._channel(section, c) for section in sections], pool)
            for c, alone in enumerate(self.filters)
        ]
        return [
            self._guided(section, results, pool)
            for section, *results in zip(sections, *by_channel, strict=True)
        ]

    def _channel(self, section: Section, c: int) -> Section:
        planes = [plane[c : c + 1] for plane in section.planes]
        origin = section.origin._replace(channel=section.origin.channel + c)
        return replace(section.with_planes(planes, 1 / len(self.filters)), origin=origin)

    def _guided(self, section: Section, by_channel: list[Planes], pool: ThreadPool) -> Planes:
        stains = []
        for c, (group, results) in enumerate(zip(self.groups, by_channel, strict=True)):
            planes, marks = self._channel(section, c).planes, group.without_marks
            if group.has_noise:
                raw = planes if marks is None else list(map(marks.masked, planes))
                stains.append((raw, results, group.stabilisation.stabilisers[0]))
        guided(stains, pool)
        return list(map(np.concatenate, zip(*by_channel, strict=True)))


def with_guides(filters: Sequence[Filter], groups: Sequence[ChannelGroup]) -> Sequence[Filter]:
    """Join the filters of neighbouring channels with one reach, so that they guide each other."""
    parts = []
    for _, members in groupby(range(len(groups)), lambda c: filters[c].reach):
        channels = list(members)
        runs = np.array_split(channels, -(-len(channels) // _MOST_TOGETHER))
        parts += [slice(int(run[0]), int(run[-1]) + 1) for run in runs]
    return [Filter(GuidedStains(filters[p], groups[p]), filters[p][0].reach, [p]) for p in parts]
