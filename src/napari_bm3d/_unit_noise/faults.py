"""Mend a detector's faults before anything is filtered. This stage is not undone."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._noise import Treatment
from .._section import Planes, Section, as_floats
from .hot_pixels import replace_hot_pixels
from .mosaic import sites
from .stabilisation import Stabilisation
from .stage import Rest
from .stripes import remove_stripes


@dataclass(frozen=True)
class WithoutFaults:
    treatment: Treatment
    stabilisation: Stabilisation
    is_mosaic: bool

    def __call__(self, section: Section, rest: Rest) -> Planes:
        results = rest(section.with_planes(rest.each(self._mended, section.planes)))
        for result, plane in zip(results, section.planes, strict=True):
            np.copyto(result, np.ma.getdata(plane), where=np.ma.getmask(plane))
        return results

    def _mended(self, plane: NDArray[Any]) -> NDArray[Any]:
        values = as_floats(plane)
        for channel, stabiliser in zip(values, self.stabilisation.stabilisers, strict=True):
            if self.treatment.hot_pixels:
                replace_hot_pixels(channel, stabiliser.deviations, is_mosaic=self.is_mosaic)
            if self.treatment.stripes is not None:
                for site in sites(channel.shape) if self.is_mosaic else [...]:
                    remove_stripes(channel[site], self.treatment.stripes)
        return values
