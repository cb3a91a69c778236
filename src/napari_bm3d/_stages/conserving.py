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

# The frequency, in cycles per width, at which 37 % goes back. All of a round spot of that width
# then lies under it, and four fifths of a disc with sharp edges. Nine tenths of that would take
# three times the noise.
_CUT_OFF = 1.3
#: Wider regions are sums of these, and this bounds the halo.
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
    """The cosine transform mirrors the edges, so no light is lost over them."""
    from scipy.fft import dctn, idctn  # slow to import

    spectrum = dctn(values, overwrite_x=True)
    spectrum *= response
    return np.asarray(idctn(spectrum, overwrite_x=True))


def _conserved(raw: NDArray[Any], denoised: NDArray[Any], response: NDArray[Any]) -> NDArray[Any]:
    result = np.array(denoised)
    for own, channel in zip(raw, result, strict=True):
        with np.errstate(invalid="ignore", over="ignore"):
            removed = (as_floats(own) - channel).astype(response.dtype)
        if not (is_there := np.isfinite(removed)).all():
            # What would fall on missing pixels goes to those beside them.
            reached = _low_pass(is_there.astype(response.dtype), response)
            removed = np.where(is_there, removed, 0) / np.maximum(reached, response.mean())
        np.add(channel, _low_pass(removed, response), out=channel, where=is_there)
    return result


@dataclass(frozen=True)
class Conserved:
    #: In the image's pixels.
    width: float

    def __call__(self, section: Section, rest: RemainingStages[Section]) -> Planes:
        results = rest(section)
        dtype = results[0].dtype
        down, across = (
            np.square(np.arange(side, dtype=dtype) * (self.width / pitch / _CUT_OFF / 2 / side))
            for side, pitch in zip(results[0].shape[1:], section.pitch, strict=True)
        )
        response = np.exp(-np.minimum(np.square(down[:, None] + across), 40))
        return rest.map(partial(_conserved, response=response), section.planes, results)
