"""Give a dim stain back the light that lies in a brighter stain's objects.

No single dim nucleus may stand out of the noise, so the denoiser flattens it. But if many lie just
where another channel has its nuclei, together they prove that there is light. Only where they do,
what was removed is regressed locally on that channel, the guide, and the fit is added back. Each
object then gets its own recorded light, not the guide's.

A guide's spots and thin lines guide nothing. The noise under each would come back in its shape, and
pass for a partner. All arrays are (z, y, x), binned by two.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import product
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._arrays import Floats
from .._section import Planes, Section, as_floats
from .._simd import binned, gaussian_smoothed, unbinned
from .._threads import ThreadPool
from .colour import ColourTransform
from .missing_data import fill_gaps
from .photons import CurveStabiliser, Stabiliser
from .stage import RemainingStages

AnyStabiliser = Stabiliser | CurveStabiliser

_BINNING = 2, 2
_SMALLEST = np.hypot(*np.mgrid[-2:3, -2:3])[None] < 2.3  # a disc that fits into any guiding object
# The standard deviations, in bins, of the regression's window, and of the background that is taken
# off the guide. A wider window lets less noise back in, but mixes an object with its neighbours.
_WINDOW, _BACKGROUND = 4.0, 8.0
_PLANES = 4.0  # the standard deviation of the regression's window along a stack
_RIDGE = 0.02  # in noise variances; a guide with this mean squared contrast gets half of its fit
_CELL = 6  # bins; the evidence is summed in cells, whose noise is taken as independent
_FAR = 6.0  # the standard deviation, in cells, of the window over which evidence counts
_PROOF = 2.75, 3.5  # the fit starts to go back at the first z-score, and is whole at the second
# The same for the guide's energy over the channel's own, each in units of its noise. A guide that
# is no clearer than the channel has nothing to tell it.
_CLEARER = 1.5, 3.0
# The same for the share of the channel's light in the guide's objects that the denoiser has lost.
# A smaller loss is not worth the noise that the fit brings.
_LOST = 0.08, 0.16
# The same for the share of the guide's local light that lies in its large objects. Where thin lines
# cross, the disc fits into what is no object.
_LARGE = 0.4, 0.6
_OUTLIER = 3.0  # a pixel's sigmas; a bin's residual is larger only if a fault was mended
_LARGEST = 1e7  # sigmas; see `photons/stabilisation.py`


def _by_cell(values: Floats) -> Floats:
    """Sum over z, and over cells. The result has one plane."""
    sums = values.sum(axis=0, keepdims=True)
    for axis in (1, 2):
        sums = np.add.reduceat(sums, np.arange(0, sums.shape[axis], _CELL), axis)
    return np.asarray(sums)


def _pooled(cells: Floats, width: float = _FAR) -> Floats:
    """Sum cells under a Gaussian window whose peak is one. Nothing lies beyond the edges."""
    from scipy.ndimage import gaussian_filter  # slow to import

    means = gaussian_filter(cells, width, mode="constant", axes=(1, 2))
    return np.asarray(means * np.float32(2 * np.pi * width**2))


def _ramp(values: NDArray[Any], limits: tuple[float, float]) -> Floats:
    return np.asarray(np.clip((values - limits[0]) / (limits[1] - limits[0]), 0, 1))


class _Stain(NamedTuple):
    #: What was removed, in sigmas of a single pixel.
    removed: Floats
    sigmas: Floats
    #: The result's large objects, and their rims, which another stain may mark instead. In sigmas.
    patterns: tuple[Floats, Floats]
    #: The objects' energy, over the window of the evidence.
    energy: Floats


def _binned_plane(
    raw: NDArray[Any], result: NDArray[Any], stabiliser: AnyStabiliser
) -> list[Floats]:
    """Return what was removed in sigmas, the result and the sigmas, each as (1, y, x)."""
    with np.errstate(invalid="ignore", over="ignore"):
        values = np.asarray(result, float)
        removed, kept = (binned(v, _BINNING) for v in (as_floats(raw) - values, values))
        sigmas = stabiliser.deviations(kept)
        # Around the plane's level, float32 is exact enough.
        usual = np.nan_to_num(np.nanmedian(np.r_[kept[:, ::8, ::8].ravel(), 0]))
        scale = float(stabiliser.deviations(np.full(1, usual))[0])
        kept = ((kept - usual) / scale).astype(np.float32)
        missing = ~(np.isfinite(removed) & (abs(kept) < _LARGEST))
        removed = np.clip(removed / sigmas, -_OUTLIER, _OUTLIER).astype(np.float32)
    removed[missing], sigmas[missing] = 0, scale
    fill_gaps(kept[0], missing[0])
    return [removed, kept * np.float32(scale), sigmas]


def _stain(planes: list[list[Floats]]) -> _Stain:
    from scipy.ndimage import grey_opening  # slow to import

    removed, kept, sigmas = map(np.concatenate, zip(*planes, strict=True))
    large, unit = grey_opening(kept, footprint=_SMALLEST), gaussian_smoothed(sigmas, _BACKGROUND)
    around = np.pad(large, ((0, 0), (1, 1), (1, 1)), "edge")
    slopes = np.hypot(
        around[:, 2:, 1:-1] - around[:, :-2, 1:-1], around[:, 1:-1, 2:] - around[:, 1:-1, :-2]
    )
    objects, rims = (
        (layer - gaussian_smoothed(layer, _BACKGROUND)) / unit for layer in (large, slopes)
    )
    in_large, in_small = (
        gaussian_smoothed(abs(a), _BACKGROUND) for a in (objects, (kept - large) / unit)
    )
    shares = _ramp(in_large / (in_large + in_small + 1e-12), _LARGE)
    overlap, energy = (gaussian_smoothed(objects * a, _WINDOW) for a in (rims, objects))
    rims -= objects * overlap / (energy + _RIDGE)
    patterns = objects * shares, rims * shares
    return _Stain(removed, sigmas, patterns, _pooled(_by_cell(objects * objects)))


def _proved_fit(stain: _Stain, guide: _Stain, pattern: int) -> Floats | None:
    """Fit what was removed on one of the guide's patterns. Return None if nothing is proved."""
    from scipy.ndimage import gaussian_filter1d  # slow to import

    shares = _ramp(guide.energy / (stain.energy + 1e-6), _CLEARER)
    if not shares.any():
        return None
    objects = guide.patterns[pattern]
    products = stain.removed * objects
    # The cells' own scatter gives the standard error, which so holds for any kind of noise.
    cells = _by_cell(products)
    variances = _pooled(cells * cells, _FAR / 2**0.5)
    lost, kept = (abs(_pooled(c)) for c in (cells, _by_cell(stain.patterns[pattern] * objects)))
    shares *= _ramp(lost / np.sqrt(variances + 1e-12), _PROOF)
    shares *= _ramp(lost / (lost + kept + 1e-12), _LOST)
    if not shares.any():
        return None
    sums = [gaussian_smoothed(values, _WINDOW) for values in (products, objects * objects)]
    numerator, energy = (gaussian_filter1d(s, _PLANES, 0) if len(s) > 1 else s for s in sums)
    by_bin = shares.repeat(_CELL, 1).repeat(_CELL, 2)[:, : objects.shape[1], : objects.shape[2]]
    return np.asarray(
        gaussian_smoothed(by_bin, _CELL / 2) * objects * numerator / (energy + _RIDGE)
    )


def guided(channels: Sequence[tuple[Planes, Planes, AnyStabiliser]], pool: ThreadPool) -> None:
    """Correct results in place. Each stain is its recorded planes, their results and its noise."""

    def measure(c: int) -> _Stain:
        raw, results, stabiliser = channels[c]
        planes = zip(raw, results, strict=True)
        return _stain([_binned_plane(*plane, stabiliser) for plane in planes])

    def correct(c: int) -> None:
        stain, before = stains[c], stains[c].removed
        for pattern, guide in product(range(2), stains[:c] + stains[c + 1 :]):
            if (fit := _proved_fit(stain, guide, pattern)) is not None:
                stain = stain._replace(removed=stain.removed - fit)
        if stain.removed is before:
            return
        changes = (before - stain.removed) * stain.sigmas
        for raw, result, change in zip(*channels[c][:2], changes, strict=True):
            # A pixel that the denoiser left alone is missing, or lies in a blank plane.
            if (is_denoised := result != np.ma.getdata(raw)).any():
                enlarged = unbinned(change[None], _BINNING, result.shape)
                np.add(result, enlarged, out=result, where=is_denoised)

    stains = list(pool.map(measure, range(len(channels))))
    list(pool.map(correct, range(len(channels))))


@dataclass(frozen=True)
class Guided:
    """The stage that guides three channels, where `colour` has taken them for stains."""

    colour: ColourTransform
    stabilisers: Sequence[AnyStabiliser]

    def __call__(self, section: Section, remaining: RemainingStages[Section]) -> Planes:
        results = remaining(section)
        if self.colour.found_stains:
            stains = [
                (
                    [p[c : c + 1] for p in section.planes],
                    [p[c : c + 1] for p in results],
                    stabiliser,
                )
                for c, stabiliser in enumerate(self.stabilisers)
            ]
            guided(stains, remaining.pool)
        return results
