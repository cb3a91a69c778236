"""Give back the coarse part of what was removed, so that sums over regions are the input's."""

import math
from dataclasses import dataclass
from functools import partial
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._section import Planes, Section, as_floats
from .stage import RemainingStages

# The low-pass filter passes 37 % at this frequency, in cycles per width. Its passband then holds
# all of a round spot of that width, and four fifths of a disc with sharp edges. Nine tenths of the
# disc would let three times the noise back in.
_CUT_OFF = 1.3
#: The largest width, which bounds the halo. A wider region is conserved as a sum of narrower ones.
WIDEST = 90


def checked_width(conserve: Any) -> float | None:
    if conserve is None:
        return None
    advice = "Give the width in pixels of what you measure, such as 8, or None."
    if isinstance(conserve, bool | np.bool_) or not isinstance(conserve, Real):
        raise TypeError(f"conserve is {conserve!r}. {advice}")
    if not 1 <= float(conserve) < math.inf:
        raise ValueError(f"conserve is {conserve!r}, but must be finite and at least 1. {advice}")
    return min(float(conserve), WIDEST)


def _low_pass(values: NDArray[Any], response: NDArray[Any]) -> NDArray[Any]:
    """Filter by the DCT, which mirrors the edges, so that no light is lost over them."""
    from scipy.fft import dctn, idctn  # slow to import

    spectrum = dctn(values, overwrite_x=True)
    spectrum *= response
    return np.asarray(idctn(spectrum, overwrite_x=True))


def _conserved(raw: NDArray[Any], denoised: NDArray[Any], response: NDArray[Any]) -> NDArray[Any]:
    result = np.array(denoised)
    for raw_channel, channel in zip(raw, result, strict=True):
        with np.errstate(invalid="ignore", over="ignore"):
            residual = (as_floats(raw_channel) - channel).astype(response.dtype)
        if not (is_valid := np.isfinite(residual)).all():
            # Normalise, so that the share of missing pixels goes to their neighbours.
            coverage = _low_pass(is_valid.astype(response.dtype), response)
            residual = np.where(is_valid, residual, 0) / np.maximum(coverage, response.mean())
        np.add(channel, _low_pass(residual, response), out=channel, where=is_valid)
    return result


@dataclass(frozen=True)
class Conserved:
    #: In the image's pixels.
    width: float

    def __call__(self, section: Section, remaining: RemainingStages[Section]) -> Planes:
        results = remaining(section)
        dtype = results[0].dtype
        down, across = (
            np.square(np.arange(side, dtype=dtype) * (self.width / pitch / _CUT_OFF / 2 / side))
            for side, pitch in zip(results[0].shape[1:], section.pitch, strict=True)
        )
        response = np.exp(-np.minimum(np.square(down[:, None] + across), 40))
        return remaining.map(partial(_conserved, response=response), section.planes, results)
