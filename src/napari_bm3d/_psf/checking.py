"""Refuse a PSF that cannot be one, and warn of one that will give a wrong result."""

from typing import Any

import numpy as np

from .._arrays import Matrix
from .._findings import Finding, Kind, Setting, warn
from .._pipeline import has_labels, one_channel
from .geometry import trimmed

_ROUNDING = 1e-6  # of the peak: a transform leaves such negative values
_OFF_CENTRE = 0.75  # voxels; a symmetric PSF of even sides is half a voxel off
_ALONE = 0.1  # of the peak, under which its neighbours show that it is undersampled
_FROM_BEADS = (Setting("beads"),)


def _as_values(psf: Any, name: str) -> Matrix:
    psf = one_channel(psf, name, "Z")
    values = np.ma.filled(psf, 0) if np.ma.isMaskedArray(psf) else np.asarray(psf)
    advice = "Give an array (y, x) or (z, y, x), such as model_psf or measure_psf returns"
    if values.dtype.kind not in "buif":
        raise TypeError(f"{name} is a {type(psf).__name__} of {values.dtype}. {advice}.")
    if values.ndim not in (2, 3) or not values.size:
        raise ValueError(
            f"{name} has shape {values.shape}. {advice}, or a list of one per channel."
        )
    values = values.astype(float)
    if not np.isfinite(values).all():
        raise ValueError(f"{name} holds NaN or infinite values. Replace them with 0.")
    if values.min() < -_ROUNDING * values.max():
        raise ValueError(
            f"{name} has negative values, down to {values.min():.3g}, but light cannot be "
            "negative. Replace them with 0, or make a PSF of the raw beads with measure_psf."
        )
    if not values.any():
        raise ValueError(f"{name} is empty: all its values are 0. {advice}.")
    return np.asarray(values.clip(0) / values.max())


def _warn_of_offset(psf: Matrix) -> None:
    """An offset shows as a pile of nearly equal values, far under the peak of one."""
    low, middle = np.quantile(psf, [0.02, 0.5])
    share = float(low * psf.size / psf.sum())
    if share > 0.3 and middle < min(1.3 * low, 0.5):
        warn(Finding(Kind.PSF_WITH_OFFSET, {"share": share}, _FROM_BEADS))


def _warn_of_shift(psf: Matrix) -> None:
    """The peak may lie anywhere on a flat top, and the core's middle beside a skewed peak."""
    centre = tuple(side // 2 for side in psf.shape)
    peak = tuple(map(int, np.unravel_index(psf.argmax(), psf.shape)))
    core = np.argwhere(psf > (1 + np.median(psf)) / 2 - _ROUNDING).mean(axis=0)
    shift = min(abs(np.subtract(each, centre)).max() for each in (peak, core))
    if shift > _OFF_CENTRE or psf[centre] < _ALONE**2:
        warn(Finding(Kind.PSF_OFF_CENTRE, {"centre": centre, "peak": peak}, _FROM_BEADS))


def warn_if_undersampled(psf: Matrix) -> None:
    """A single voxel, or a line, is no lens's PSF, and is meant as it is."""
    padded, peak = np.pad(psf, 1), np.add(np.unravel_index(psf.argmax(), psf.shape), 1)
    beside = [
        max(padded[tuple(peak + s)], padded[tuple(peak - s)]) for s in np.eye(psf.ndim, dtype=int)
    ]
    is_coarse = [bool(0 < each < _ALONE * psf.max()) for each in beside]
    axes = ["z"] * (psf.ndim == 3 and is_coarse[0]) + ["y and x"] * all(is_coarse[-2:])
    if axes:
        warn(Finding(Kind.UNDERSAMPLED, {"axes": ", ".join(axes)}))


def checked_psfs(psf: Any) -> list[Matrix]:
    """Return one PSF, or those of a list, with odd sides, no empty margins and a sum of one."""
    is_list = isinstance(psf, list | tuple) and len(psf) > 0
    if is_list and all(has_labels(each) or np.ndim(each) > 1 for each in psf):
        given = [_as_values(each, f"The PSF of channel {c}") for c, each in enumerate(psf)]
    else:
        given = [_as_values(psf, "The PSF")]
    for each in given:
        _warn_of_offset(each)
        _warn_of_shift(each)
        warn_if_undersampled(each)
    return list(map(trimmed, given))
