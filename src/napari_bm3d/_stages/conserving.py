"""Add back the low frequencies of what denoising removed, so that regions keep their sums."""

import math
from dataclasses import dataclass
from functools import partial
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._section import Planes, Section, as_floats
from .stage import RemainingStages

# The frequency at which the low-pass filter passes 37 %, in cycles per conserved width. A smooth
# round spot of that diameter then gets back nearly all the light that it lost, and a disc with
# sharp edges gets back four fifths. A cut-off high enough to give the disc nine tenths would let
# about three times as much noise back in.
_CUT_OFF = 1.3
#: Larger widths are reduced to this many pixels, as the overlap between the image's sections grows
#: with the width. If regions this wide keep their sums, so do wider ones.
WIDEST = 90


def checked_width(conserve: Any) -> float | None:
    """Validate the `conserve` argument, and return it as a width of at most `WIDEST`."""
    if conserve is None:
        return None
    advice = "Give the width in pixels of what you measure, such as 8, or None."
    if isinstance(conserve, bool | np.bool_) or not isinstance(conserve, Real):
        raise TypeError(f"conserve is {conserve!r}. {advice}")
    if not 1 <= float(conserve) < math.inf:
        raise ValueError(f"conserve is {conserve!r}, but must be finite and at least 1. {advice}")
    return min(float(conserve), WIDEST)


def _low_pass(values: NDArray[Any], response: NDArray[Any]) -> NDArray[Any]:
    """Filter through the DCT, which mirrors the edges, so that no light leaves the plane."""
    from scipy.fft import dctn, idctn  # slow to import

    spectrum = dctn(values, overwrite_x=True)
    spectrum *= response
    return np.asarray(idctn(spectrum, overwrite_x=True))


def _conserved(raw: NDArray[Any], denoised: NDArray[Any], response: NDArray[Any]) -> NDArray[Any]:
    """Return a plane (channel, y, x) of `denoised` with its low-passed residual added back."""
    result = np.array(denoised)
    for raw_channel, channel in zip(raw, result, strict=True):
        with np.errstate(invalid="ignore", over="ignore"):
            residual = (as_floats(raw_channel) - channel).astype(response.dtype)
        if not (is_valid := np.isfinite(residual)).all():
            # Scale up the residual beside missing pixels, to make up for the part of it that the
            # filter spreads onto them.
            coverage = _low_pass(is_valid.astype(response.dtype), response)
            residual = np.where(is_valid, residual, 0) / np.maximum(coverage, response.mean())
        np.add(channel, _low_pass(residual, response), out=channel, where=is_valid)
    return result


@dataclass(frozen=True)
class Conserved:
    """The stage that keeps the sums over regions at least `width` wide."""

    #: In pixels of the whole image, even if the section is subsampled.
    width: float

    def __call__(self, section: Section, remaining: RemainingStages[Section]) -> Planes:
        results = remaining(section)
        dtype = results[0].dtype
        # Each DCT coefficient's frequency along y and along x, over the cut-off, squared.
        down, across = (
            np.square(np.arange(side, dtype=dtype) * (self.width / pitch / _CUT_OFF / 2 / side))
            for side, pitch in zip(results[0].shape[1:], section.pitch, strict=True)
        )
        # The response is exp(-frequency ** 4), with a floor that prevents underflow.
        response = np.exp(-np.minimum(np.square(down[:, None] + across), 40))
        return remaining.map(partial(_conserved, response=response), section.planes, results)
