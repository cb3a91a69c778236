"""Pixels that hold a mark in place of a measurement are missing: they stay, and spoil nothing."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._section import Planes, Section
from .._simd import Flags
from .stage import Rest


def _with_a_neighbour(flags: Flags) -> Flags:
    padded = np.pad(flags, 1)
    beside = padded[:-2, 1:-1] | padded[2:, 1:-1] | padded[1:-1, :-2] | padded[1:-1, 2:]
    return np.asarray(flags & beside)


@dataclass(frozen=True)
class WithoutMarks:
    #: For each channel.
    marks: Sequence[tuple[float, ...]]
    #: Whether single ones are left to be replaced as hot pixels.
    spares_single: bool

    def __call__(self, section: Section, rest: Rest) -> Planes:
        return rest(section.with_planes(rest.each(self.masked, section.planes)))

    def masked(self, plane: NDArray[Any]) -> NDArray[Any]:
        values = np.ma.getdata(plane)
        flags = np.zeros(values.shape, bool)
        for channel, own, marks in zip(values, flags, self.marks, strict=True):
            for mark in marks:
                own |= channel == np.float64(mark)
            if self.spares_single:
                own[:] = _with_a_neighbour(own)
        return np.ma.masked_array(values, flags | np.ma.getmask(plane)) if flags.any() else plane
