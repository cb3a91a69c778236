"""Check the caller's PSFs: refuse invalid ones, clean the others, and warn of coarse ones."""

from typing import Any

import numpy as np

from .._arrays import Matrix
from .._findings import Finding, Kind, warn
from .._pipeline import has_labels, one_channel
from .beads import measure_psf, shows_several_beads
from .cleaning import cleaned, noise_of, unwrapped, without_zero_fill
from .geometry import trimmed

_ROUNDING = 1e-6  # of the peak; an FFT's rounding leaves negative values this small
_UNDERSAMPLED = 0.1  # a PSF is undersampled if its peak's neighbours have under this share of it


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
    if not values.any():
        raise ValueError(f"{name} is empty: all its values are 0. {advice}.")
    values = unwrapped(without_zero_fill(values / abs(values).max()))
    sigma = noise_of(values)
    # Noise can be negative, and so can what is left where too much background was subtracted.
    if values.min() < -_ROUNDING and (
        not sigma or np.median(values) - values.min() > np.ptp(values) / 2
    ):
        raise ValueError(
            f"{name} has negative values that are no noise, but light cannot be negative. Give "
            "the image of a point, as the camera recorded it or as model_psf computes it."
        )
    return measure_psf(values) if sigma and shows_several_beads(values) else cleaned(values)


def warn_if_undersampled(psf: Matrix) -> None:
    """Warn if the peak's neighbours are very dim, unless they are exactly zero.

    A PSF that is a single voxel or a line cannot come from a lens, so it is taken as deliberate.
    """
    padded, peak = np.pad(psf, 1), np.add(np.unravel_index(psf.argmax(), psf.shape), 1)
    neighbours = [
        max(padded[tuple(peak + s)], padded[tuple(peak - s)]) for s in np.eye(psf.ndim, dtype=int)
    ]
    if psf.ndim == 3:  # the peak of the next plane may lie to one side
        neighbours[0] = padded[[peak[0] - 1, peak[0] + 1]].max()
    is_coarse = [bool(0 < value < _UNDERSAMPLED * psf.max()) for value in neighbours]
    axes = []
    if psf.ndim == 3 and is_coarse[0]:
        axes.append("z")
    if all(is_coarse[-2:]):
        axes.append("y and x")
    if axes:
        warn(Finding(Kind.UNDERSAMPLED, {"axes": ", ".join(axes)}))


def checked_psfs(psf: Any) -> list[Matrix]:
    """Check and clean one PSF or a list of them, and return a list.

    Each PSF in it has odd sides, no empty margins and a sum of one.
    """
    is_list = isinstance(psf, list | tuple) and len(psf) > 0
    if is_list and all(has_labels(item) or np.ndim(item) > 1 for item in psf):
        psfs = [_as_values(item, f"The PSF of channel {c}") for c, item in enumerate(psf)]
    else:
        psfs = [_as_values(psf, "The PSF")]
    for values in psfs:
        warn_if_undersampled(values)
    return list(map(trimmed, psfs))
