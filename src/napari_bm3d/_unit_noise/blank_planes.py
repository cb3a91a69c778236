"""Blank planes stay out of a stack, or they would get a ghost of the others."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._section import Planes, Section
from .stage import Rest


def is_blank(plane: NDArray[Any]) -> bool:
    """Tell a plane that has at most one value in each channel, as a dropped frame has."""
    for step in (max(1, plane.shape[1] // 4), 1):  # a few rows nearly always settle it
        for channel in plane[:, ::step]:
            values = np.ma.compressed(channel)
            values = values[np.isfinite(values)]
            if len(values) and (values != values[0]).any():
                return False
    return True


def without_blank_planes(section: Section, rest: Rest) -> Planes:
    shown = {z: plane for z, plane in enumerate(section.planes) if not is_blank(plane)}
    results = rest(section.with_planes(list(shown.values()))) if shown else []
    denoised = dict(zip(shown, results, strict=True))
    return [denoised.get(z, np.ma.getdata(plane)) for z, plane in enumerate(section.planes)]
