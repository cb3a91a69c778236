"""Compute what a preview shows. This runs in a worker."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._request import Report
from .layer_source import as_array, computed
from .regions import Region
from .results import Result
from .stand_in import Crop
from .subjects import Subject

LONGEST_SIDE = 2048


class Wish(NamedTuple):
    """All that a crop depends on."""

    subject: Subject
    region: Region
    checksum: int
    #: Whether the crop must be the whole region, if only its middle is denoised.
    must_fill: bool
    #: A result to take it from.
    result: Result | None


def _from_result(wish: Wish, result: Result, levels: list[object]) -> Crop:
    source, region = wish.subject.source, wish.region
    own = as_array(levels[region.level if result.region is None else 0], lazy=False)
    denoised = computed(own[region.key if result.region is None else region.within(result.region)])
    removed = source.difference(computed(source.levels[region.level][region.key]), denoised)
    return Crop(region, source.axes, denoised, removed, _spread(removed))


def _spread(removed: NDArray[Any]) -> float:
    values = np.ma.compressed(removed)
    values = values[np.isfinite(values)]
    return float(1.25 * np.mean(abs(values), dtype=float)) if len(values) else 0


def make_crop(wish: Wish, levels: list[object], report: Report) -> Crop:
    """`levels` are those of the wish's result."""
    if wish.result is not None:
        return _from_result(wish, wish.result, levels)
    _, source, settings = wish.subject
    region = wish.region.middle(source.axes, LONGEST_SIDE)
    outcome = source.denoise_region(region, settings, report, is_preview=True)
    denoised, removed = outcome.denoised, outcome.removed()
    spread = _spread(removed)
    if wish.must_fill and region != wish.region:
        raw = computed(source.levels[region.level][wish.region.key]).astype(denoised.dtype)
        whole = raw, np.zeros_like(source.difference(raw, raw))
        for target, middle in zip(whole, (denoised, removed), strict=True):
            target[region.within(wish.region)] = middle
        region, (denoised, removed) = wish.region, whole
    return Crop(region, source.axes, denoised, removed, spread)
