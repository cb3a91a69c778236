"""Keep a detector's faults out of the estimate, notice them, and mend them before denoising."""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..._arrays import Matrix
from ..._findings import Finding, Kind, Setting, warn
from ..._noise import Law, NoiseHints, Treatment
from ..._section import Planes, Section, as_floats
from ..mosaics import sites
from ..photons import Stabilisation
from ..stage import RemainingStages
from .hot_pixels import find_hot_pixels, find_in_mosaic, replace_hot_pixels
from .stripes import remove_stripes, row_stripes

# In sigmas: before the noise is known, and for a hint. Both are safe from its longer tails.
_BLIND_LIMIT, _HINT_LIMIT = 6.0, 12.0
# Stripes cost a tenth of a dB from a tenth of sigma on. Few rows can give four times chance.
_VISIBLE, _OVER_CHANCE = 0.1, 4.0
_TOO_MANY = 0.015  # of the pixels
_STRIPE_PIXELS = 1 << 17
_OCTAVES = 3  # of the stripes; a block does not see wider ones


def _rough_sigma(plane: Matrix) -> float:
    with np.errstate(invalid="ignore", over="ignore"):
        steps = abs(np.diff(plane[::8]))
    steps = steps[np.isfinite(steps) & (steps > 0)]  # padding has none
    return float(np.median(steps)) if len(steps) else np.inf


def without_hot_pixels(pieces: Matrix, law: Law | None) -> Matrix:
    """Mend a copy, with the law of dim counts or with nothing to go by."""
    pieces = pieces.copy()
    for piece in pieces:
        if law is None:
            constant = partial(np.full_like, fill_value=_rough_sigma(piece))
            replace_hot_pixels(piece, constant, _BLIND_LIMIT)
        else:
            replace_hot_pixels(
                piece, lambda signal: np.sqrt(law.variances(signal).clip(law.gain**2))
            )
    return pieces


def without_stripes(pieces: Matrix, stripes: str) -> Matrix:
    """Mend a copy. Faint stripes stay: a wrong guess at them would upset a deep spectrum."""
    mended = pieces.copy()
    for piece, original in zip(mended, pieces, strict=True):
        remove_stripes(piece, stripes, _OCTAVES)
        with np.errstate(invalid="ignore", over="ignore"):
            change = np.nan_to_num(piece[:, ::7] - original[:, ::7])
            if change.std() < _VISIBLE * _rough_sigma(original):
                piece[:] = original
    return mended


def suspected_faults(
    pieces: Matrix, mosaic: Matrix | None, law: Law, known: NoiseHints, *, is_counted: bool
) -> set[str]:
    """`pieces` are the sub-planes of the `mosaic`, if there is one."""
    typical = max(float(law.variances(law.level)), law.gain**2)
    # Many hot pixels can bend a curve or raise any law, until it explains them.
    most, some_pixels = 3 * _rough_sigma(pieces[0]), pieces[0, ::8, ::4]
    some_pixels = some_pixels[np.isfinite(some_pixels)]
    is_raised = (
        len(some_pixels) > 0 and law.variances(float(np.median(some_pixels))) > (2 * most) ** 2
    )
    most = most if law.curve or (is_raised and not is_counted) else np.inf

    def deviations(signal: Matrix) -> Matrix:
        return np.asarray(np.minimum(np.sqrt(np.maximum(law.variances(signal), typical)), most))

    found = set()
    find, whole = (find_hot_pixels, pieces) if mosaic is None else (find_in_mosaic, mosaic)
    whole = whole.reshape(-1, whole.shape[2])
    if count := not known.hot_pixels and len(find(whole, deviations, _HINT_LIMIT).rows):
        found.add("hot_pixels")
    if count > _TOO_MANY * whole.size:
        warn(Finding(Kind.MANY_SINGLE_PIXELS, remedy=(Setting("hot_pixels", True),)))
    some = pieces[: _STRIPE_PIXELS // pieces[0].size or 1, :512, :512][:4]
    for name, planes in (("rows", some), ("columns", some.swapaxes(1, 2))):
        if known.stripes in (name, "both") or not known.wants_hints:
            continue
        variance, chance = np.mean([row_stripes(plane) for plane in planes], axis=0)
        if variance > _OVER_CHANCE * chance + _VISIBLE**2 * typical:
            found.add(name)
    return found


@dataclass(frozen=True)
class WithoutFaults:
    treatment: Treatment
    stabilisation: Stabilisation
    is_mosaic: bool

    def __call__(self, section: Section, rest: RemainingStages[Section]) -> Planes:
        results = rest(section.with_planes(rest.map(self._mended, section.planes)))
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
