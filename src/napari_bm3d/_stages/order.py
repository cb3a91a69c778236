"""The way from a section to unit noise, in order. Each stage undoes its step on the way back."""

from typing import Any

import numpy as np

from .channel_groups import ChannelGroup
from .colour import ColourTransform
from .conserving import Conserved
from .faults import WithoutFaults
from .mosaics import by_sites
from .photons import Stabilised
from .repeats import without_repeats
from .stage import Stage
from .uneven import Evened
from .wide_noise import at_both_scales


def stages_for(
    group: ChannelGroup, dtype: np.dtype[Any], conserve: float | None = None
) -> list[Stage]:
    """List the stages that a group with noise needs. Their result has this dtype."""
    pattern, treatment, stages = group.arrangement.pattern, group.treatment, list[Stage]()
    if group.without_marks is not None:
        stages.append(group.without_marks)
    if pattern == "repeated":
        stages.append(without_repeats)
    if treatment.hot_pixels or treatment.stripes:
        stages.append(WithoutFaults(treatment, group.stabilisation, is_mosaic=pattern == "bayer"))
    if pattern == "bayer":
        stages.append(by_sites)
    if conserve is not None:
        stages.append(Conserved(conserve))
    return stages + _for_one_picture(group, dtype, is_final=True)


def _for_one_picture(group: ChannelGroup, dtype: np.dtype[Any], *, is_final: bool) -> list[Stage]:
    def for_halves() -> list[Stage]:
        assert group.halved is not None
        return _for_one_picture(group.halved, np.dtype(float), is_final=False)

    uneven, _, binning = group.arrangement
    stages: list[Stage] = [
        Stabilised(group.stabilisation, for_halves if group.halved else None, dtype, is_final),
        ColourTransform(group.each, group.colour, group.may_be_stains, group.are_counts),
    ]
    if uneven is not None:
        stages.append(Evened(uneven))
    if binning != (1, 1):
        stages.append(at_both_scales)
    return stages
