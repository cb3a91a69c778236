"""Compute what a preview shows. This runs in a worker."""

from typing import NamedTuple

import numpy as np

from ..._threads import Report
from ..layers import Region, Result, Target, as_array, computed
from .preview_layer import Crop


class CropInputs(NamedTuple):
    """All that a crop depends on."""

    target: Target
    region: Region
    #: What is computed of it.
    middle: Region
    checksum: int
    #: Whether the crop must be the whole region, if only its middle is denoised.
    must_fill: bool
    #: A result to take it from.
    result: Result | None


def _from_result(inputs: CropInputs, result: Result, levels: list[object]) -> Crop:
    (_, pixels, settings), region = inputs.target, inputs.region
    own = as_array(levels[region.level if result.region is None else 0], lazy=False)
    denoised = computed(own[region.key if result.region is None else region.within(result.region)])
    removed = pixels.difference(computed(pixels.levels[region.level][region.key]), denoised)
    noise = pixels.noise_of(settings, region.level) if region.level else result.noise
    return Crop(region, pixels.axes, denoised, pixels.in_sigmas(removed, denoised, noise, region))


def make_crop(inputs: CropInputs, levels: list[object], report: Report) -> Crop:
    """`levels` are those of the result, if there is one."""
    if inputs.result is not None:
        return _from_result(inputs, inputs.result, levels)
    _, pixels, settings = inputs.target
    region = inputs.middle
    outcome = pixels.denoise_region(region, settings, report, is_preview=True)
    denoised = outcome.denoised
    removed = pixels.in_sigmas(outcome.removed(), denoised, outcome.call.noise, region)
    if inputs.must_fill and region != inputs.region:
        raw = computed(pixels.levels[region.level][inputs.region.key]).astype(denoised.dtype)
        whole = raw, np.zeros_like(pixels.difference(raw, raw))
        for array, middle in zip(whole, (denoised, removed), strict=True):
            array[region.within(inputs.region)] = middle
        region, (denoised, removed) = inputs.region, whole
    return Crop(region, pixels.axes, denoised, removed, outcome.gain)
