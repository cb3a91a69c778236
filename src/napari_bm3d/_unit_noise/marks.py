"""Pixels that hold a mark in place of a measurement are missing: they stay, and spoil nothing."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._noise import Law
from .._section import Planes, Section, as_floats
from .._simd import Flags, Matrix
from .stage import Rest

# Within so many sigmas of its neighbours, the value of a mark may be a measurement: a model that
# knows zeros from a seam can meet a dim image. Counts are then under 9, where zeros are common.
_PLAUSIBLE = 3.0
#: Index each pixel, and its neighbour on one side.
_PAIRS = [
    (np.s_[:-1, :], np.s_[1:, :]),
    (np.s_[1:, :], np.s_[:-1, :]),
    (np.s_[:, :-1], np.s_[:, 1:]),
    (np.s_[:, 1:], np.s_[:, :-1]),
]


def _marked(values: Matrix, law: Law, *, spares_single: bool) -> Flags:
    """Mark each connected region of such values, unless most of its neighbours are near them."""
    from scipy.ndimage import label  # slow to import

    flags = np.isin(values, law.marks)
    if not flags.any():
        return flags
    regions, count = label(flags)
    measured, votes = np.isfinite(values) & ~flags, np.zeros(count + 1)
    for own, beside in _PAIRS:
        touch = flags[own] & measured[beside]
        marks, others = values[own][touch], values[beside][touch]
        with np.errstate(over="ignore", invalid="ignore"):
            is_near = abs(others - marks) < _PLAUSIBLE * np.sqrt(law.variances(others))
        votes += np.bincount(regions[own][touch], np.where(is_near, -1, 1), count + 1)
    is_mark = votes >= 0
    if spares_single:
        is_mark &= np.bincount(regions[flags], minlength=count + 1) > 1
    return np.asarray(flags & is_mark[regions])


@dataclass(frozen=True)
class WithoutMarks:
    #: Of each channel.
    laws: Sequence[Law]
    #: Whether single ones are left to be replaced as hot pixels.
    spares_single: bool

    def __call__(self, section: Section, rest: Rest) -> Planes:
        return rest(section.with_planes(rest.each(self.masked, section.planes)))

    def masked(self, plane: NDArray[Any]) -> NDArray[Any]:
        pairs = zip(as_floats(plane), self.laws, strict=True)
        flags = np.array([_marked(*each, spares_single=self.spares_single) for each in pairs])
        if not flags.any():
            return plane
        return np.ma.masked_array(np.ma.getdata(plane), flags | np.ma.getmask(plane))
