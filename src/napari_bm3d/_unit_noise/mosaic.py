"""The four sub-planes of a 2 x 2 mosaic are each a picture of their own."""

from itertools import product
from typing import Any

import numpy as np

from .._section import Planes, Section
from .stage import Rest


def sites(shape: tuple[int, ...]) -> list[Any]:
    corners = product(*(range(min(2, side)) for side in shape[-2:]))
    return [np.s_[..., y::2, x::2] for y, x in corners]


def by_sites(section: Section, rest: Rest) -> Planes:
    shape, results = section.planes[0].shape, list[Any]()
    for site in sites(shape):
        parts = rest(section.thinned([plane[site] for plane in section.planes], 1 / 4))
        results = results or [np.empty(shape, part.dtype) for part in parts]
        for result, part in zip(results, parts, strict=True):
            result[site] = part
    return results
