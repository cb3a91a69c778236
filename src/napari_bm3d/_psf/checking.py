"""Check the caller's PSFs: refuse invalid ones, and warn of those that give wrong results."""

from typing import Any

import numpy as np

from .._arrays import Matrix
from .._findings import Finding, Kind, Setting, warn
from .._pipeline import has_labels, one_channel
from .geometry import trimmed

_ROUNDING = 1e-6  # of the peak; an FFT's rounding leaves negative values this small
_OFF_CENTRE = 0.75  # voxels of shift that are allowed; a symmetric PSF of even sides is 0.5 off
_UNDERSAMPLED = 0.1  # a PSF is undersampled if its peak's neighbours have under this share of it
_FROM_BEADS = (Setting("beads"),)  # the setting that a warning suggests as the remedy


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
    """Warn of a constant background: many nearly equal values, far under the peak of one."""
    low, middle = np.quantile(psf, [0.02, 0.5])
    share = float(low * psf.size / psf.sum())
    if share > 0.3 and middle < min(1.3 * low, 0.5):
        warn(Finding(Kind.PSF_WITH_OFFSET, {"share": share}, _FROM_BEADS))


def _warn_of_shift(psf: Matrix) -> None:
    """Warn if the PSF is off centre, or nearly dark at its centre.

    It is enough for either the peak or the centroid of the bright core to be central: a flat top
    has no clear peak, and a skewed PSF has its centroid to one side.
    """
    centre = tuple(side // 2 for side in psf.shape)
    peak = tuple(map(int, np.unravel_index(psf.argmax(), psf.shape)))
    core = np.argwhere(psf > (1 + np.median(psf)) / 2 - _ROUNDING).mean(axis=0)
    shift = min(abs(np.subtract(point, centre)).max() for point in (peak, core))
    if shift > _OFF_CENTRE or psf[centre] < _UNDERSAMPLED**2:
        warn(Finding(Kind.PSF_OFF_CENTRE, {"centre": centre, "peak": peak}, _FROM_BEADS))


def warn_if_undersampled(psf: Matrix) -> None:
    """Warn if the peak's neighbours are very dim, unless they are exactly zero.

    A PSF that is a single voxel or a line cannot come from a lens, so it is taken as deliberate.
    """
    padded, peak = np.pad(psf, 1), np.add(np.unravel_index(psf.argmax(), psf.shape), 1)
    neighbours = [
        max(padded[tuple(peak + s)], padded[tuple(peak - s)]) for s in np.eye(psf.ndim, dtype=int)
    ]
    is_coarse = [bool(0 < value < _UNDERSAMPLED * psf.max()) for value in neighbours]
    axes = []
    if psf.ndim == 3 and is_coarse[0]:
        axes.append("z")
    if all(is_coarse[-2:]):
        axes.append("y and x")
    if axes:
        warn(Finding(Kind.UNDERSAMPLED, {"axes": ", ".join(axes)}))


def checked_psfs(psf: Any) -> list[Matrix]:
    """Check one PSF or a list of them, and return a list.

    Each PSF in it has odd sides, no empty margins and a sum of one.
    """
    is_list = isinstance(psf, list | tuple) and len(psf) > 0
    if is_list and all(has_labels(item) or np.ndim(item) > 1 for item in psf):
        psfs = [_as_values(item, f"The PSF of channel {c}") for c, item in enumerate(psf)]
    else:
        psfs = [_as_values(psf, "The PSF")]
    for values in psfs:
        _warn_of_offset(values)
        _warn_of_shift(values)
        warn_if_undersampled(values)
    return list(map(trimmed, psfs))
