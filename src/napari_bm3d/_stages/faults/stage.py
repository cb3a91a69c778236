"""Keep a detector's faults out of the noise estimate, report them, and mend them on request.

`pieces` are crops (piece, y, x) of one channel, on which its noise is estimated.
"""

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

# Two thresholds for hot pixels, in sigmas. Both are high enough for noise with heavy tails.
_LIMIT_WITHOUT_LAW = 6.0  # to mend them while only a rough sigma is known
_LIMIT_TO_SUSPECT = 12.0  # to report them when the user has not asked for mending
_VISIBLE_STRIPES = 0.1  # in sigmas; stripes this strong cost a tenth of a dB
_OVER_CHANCE = 4.0  # with few rows, noise alone can give offsets this many times the usual variance
_TOO_MANY_HOT = 0.015  # warn if more than this share of the pixels are hot
_STRIPE_PIXELS = 1 << 17  # about this many pixels are searched for stripes
# Only this many of the finest octaves of stripes are removed before the noise is estimated, as the
# estimate's small blocks do not see wider stripes.
_OCTAVES = 3


def _rough_sigma(plane: Matrix) -> float:
    """Return the median difference between neighbouring pixels, which is close to the sigma."""
    with np.errstate(invalid="ignore", over="ignore"):
        steps = abs(np.diff(plane[::8]))
    steps = steps[np.isfinite(steps) & (steps > 0)]  # zero differences may be padding
    return float(np.median(steps)) if len(steps) else np.inf


def without_hot_pixels(pieces: Matrix, law: Law | None) -> Matrix:
    """Return a mended copy. `law` is the noise of dim counts, or None to use a rough sigma."""
    pieces = pieces.copy()
    for piece in pieces:
        if law is None:
            constant = partial(np.full_like, fill_value=_rough_sigma(piece))
            replace_hot_pixels(piece, constant, _LIMIT_WITHOUT_LAW)
        else:
            replace_hot_pixels(
                piece, lambda signal: np.sqrt(law.variances(signal).clip(law.gain**2))
            )
    return pieces


def without_stripes(pieces: Matrix, stripes: str) -> Matrix:
    """Return a mended copy. Faint stripes stay, as a false find would distort a steep spectrum."""
    mended = pieces.copy()
    for piece, original in zip(mended, pieces, strict=True):
        remove_stripes(piece, stripes, _OCTAVES)
        with np.errstate(invalid="ignore", over="ignore"):
            change = np.nan_to_num(piece[:, ::7] - original[:, ::7])
            if change.std() < _VISIBLE_STRIPES * _rough_sigma(original):
                piece[:] = original
    return mended


def suspected_faults(
    pieces: Matrix, mosaic: Matrix | None, law: Law, hints: NoiseHints, *, is_counted: bool
) -> set[str]:
    """Return which of "hot_pixels", "rows" and "columns" the image shows, but `hints` do not name.

    `mosaic` has the crops of a Bayer mosaic, if the image is one, and `pieces` are then their
    sub-planes. `is_counted` says that `law` was measured from the steps of single photons.
    """
    typical_variance = max(float(law.variances(law.level)), law.gain**2)
    # Many hot pixels can inflate a fitted law until it explains them, so its sigma may need a cap.
    sigma_cap, some_pixels = 3 * _rough_sigma(pieces[0]), pieces[0, ::8, ::4]
    some_pixels = some_pixels[np.isfinite(some_pixels)]
    is_inflated = (
        len(some_pixels) > 0 and law.variances(float(np.median(some_pixels))) > (2 * sigma_cap) ** 2
    )
    sigma_cap = sigma_cap if law.curve or (is_inflated and not is_counted) else np.inf

    def deviations(signal: Matrix) -> Matrix:
        return np.asarray(
            np.minimum(np.sqrt(np.maximum(law.variances(signal), typical_variance)), sigma_cap)
        )

    faults = set()
    find, searched = (find_hot_pixels, pieces) if mosaic is None else (find_in_mosaic, mosaic)
    searched = searched.reshape(-1, searched.shape[2])
    if count := not hints.hot_pixels and len(find(searched, deviations, _LIMIT_TO_SUSPECT).rows):
        faults.add("hot_pixels")
    if count > _TOO_MANY_HOT * searched.size:
        warn(Finding(Kind.MANY_SINGLE_PIXELS, remedy=(Setting("hot_pixels", True),)))
    crops = pieces[: _STRIPE_PIXELS // pieces[0].size or 1, :512, :512][:4]
    for name, planes in (("rows", crops), ("columns", crops.swapaxes(1, 2))):
        if hints.stripes in (name, "both") or not hints.wants_suspected_faults:
            continue
        variance, chance = np.mean([row_stripes(plane) for plane in planes], axis=0)
        if variance > _OVER_CHANCE * chance + _VISIBLE_STRIPES**2 * typical_variance:
            faults.add(name)
    return faults


@dataclass(frozen=True)
class WithoutFaults:
    """The stage that replaces hot pixels and removes stripes before denoising."""

    treatment: Treatment
    stabilisation: Stabilisation
    is_mosaic: bool

    def __call__(self, section: Section, remaining: RemainingStages[Section]) -> Planes:
        results = remaining(section.with_planes(remaining.map(self.mended, section.planes)))
        # Mending turned masked pixels into NaN, so put their values back.
        for result, plane in zip(results, section.planes, strict=True):
            np.copyto(result, np.ma.getdata(plane), where=np.ma.getmask(plane))
        return results

    def mended(self, plane: NDArray[Any]) -> NDArray[Any]:
        values = as_floats(plane)
        for channel, stabiliser in zip(values, self.stabilisation.stabilisers, strict=True):
            if self.treatment.hot_pixels:
                replace_hot_pixels(channel, stabiliser.deviations, is_mosaic=self.is_mosaic)
            if self.treatment.stripes is not None:
                for site in sites(channel.shape) if self.is_mosaic else [...]:
                    remove_stripes(channel[site], self.treatment.stripes)
        return values
