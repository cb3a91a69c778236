"""Compute what a preview shows. This runs in a worker."""

from typing import NamedTuple

import numpy as np

from ..._threads import Report
from ..layers import Region, Result, Target, as_array, computed
from ..vocabulary import neighbours_in_words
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
    raw = computed(pixels.levels[region.level][region.key])
    noise = pixels.noise_of(settings, region.level) if region.level else result.noise
    removed = pixels.in_sigmas(pixels.difference(raw, denoised), denoised, noise, region)
    return Crop(region, pixels.axes, raw, denoised, removed, result.gain)


def make_crop(inputs: CropInputs, levels: list[object], report: Report) -> Crop:
    """`levels` are those of the result, if there is one."""
    if inputs.result is not None:
        return _from_result(inputs, inputs.result, levels)
    _, pixels, settings = inputs.target
    region = inputs.middle
    outcome = pixels.denoise_region(region, settings, report, is_preview=True)
    raw, denoised = outcome.raw, outcome.denoised
    removed = pixels.in_sigmas(outcome.removed(), denoised, outcome.call.noise, region)
    if inputs.must_fill and region != inputs.region:
        raw = computed(pixels.levels[region.level][inputs.region.key]).astype(denoised.dtype)
        whole = raw.copy(), np.zeros_like(pixels.difference(raw, raw))
        for array, middle in zip(whole, (denoised, removed), strict=True):
            array[region.within(inputs.region)] = middle
        region, (denoised, removed) = inputs.region, whole
    return Crop(
        region, pixels.axes, raw, denoised, removed, outcome.gain, neighbours_in_words(outcome.call)
    )
