"""Chain the stages that lead from the image to the denoising method, in their running order."""

from typing import Any

import numpy as np

from .._section import Planes, Section
from .._threads import ThreadPool
from .channel_groups import ChannelGroup
from .colour import ColourTransform
from .conserving import Conserved
from .faults import WithoutFaults
from .guiding import Guided
from .mosaics import by_sites
from .photons import AfterMixing, Stabilised
from .repeats import without_repeats
from .stage import BasisSection, RemainingStages, Stage, UnitDenoiser
from .third_stage import ThirdStage
from .uneven import Evened
from .wide_noise import at_both_scales


def stages_for(
    group: ChannelGroup,
    method: UnitDenoiser,
    pool: ThreadPool,
    dtype: np.dtype[Any],
    conserve: float | None = None,
    third_stage: ThirdStage | None = None,
) -> RemainingStages[Section]:
    """Chain the stages for a group of channels that has noise. The chain returns planes of `dtype`.

    `conserve` is the width, in pixels, of the regions whose sums are to be kept.
    """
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
    remaining = _to_unit_noise(group, method, pool, dtype, third_stage, is_final=True)
    for stage in reversed(stages):
        remaining = remaining.preceded_by(stage)
    return remaining


def _to_unit_noise(
    group: ChannelGroup,
    method: UnitDenoiser,
    pool: ThreadPool,
    dtype: np.dtype[Any],
    third_stage: ThirdStage | None = None,
    *,
    is_final: bool,
) -> RemainingStages[Section]:
    """Stabilise the variance, transform the colours, even out the noise level, and filter.

    The chain is built from its end. `is_final` is False if it denoises binned pixels, whose result
    is only a pilot estimate for the next finer scale.
    """
    uneven, _, binning = group.arrangement

    def filtered(section: BasisSection) -> Planes:
        if binning != (1, 1):
            return at_both_scales(section, method, pool)
        return method(section.planes, section.basis.noise, section.work)

    remaining = RemainingStages(filtered, pool)
    if third_stage is not None:
        remaining = remaining.preceded_by(third_stage)
    if uneven is not None:
        remaining = remaining.preceded_by(Evened(uneven))
    coarser = None
    if group.halved is not None:
        coarser = _to_unit_noise(group.halved, method, pool, np.dtype(float), is_final=False)
    colour = ColourTransform(group.bases, group.colour, group.may_be_stains, group.stain_signs)
    after_mixing = AfterMixing(third_stage, colour, bool(uneven)) if third_stage else None
    stabilised = remaining.preceded_by(colour).preceded_by(
        Stabilised(group.stabilisation, coarser, dtype, is_final, after_mixing)
    )
    if third_stage is None or group.colour is None:
        return stabilised
    return stabilised.preceded_by(Guided(colour, group.stabilisation.stabilisers))
