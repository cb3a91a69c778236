"""Turn the caller's `sigma` into the noise of each channel."""

from typing import Any

import numpy as np

from .._estimation import Known, estimate
from .._findings import Finding, Kind, Setting, warn
from .._noise import NoiseModel
from .._pipeline import Sample


def checked_model(sigma: Any, channels: int) -> NoiseModel:
    """Return the model that a number, several numbers or a model stand for."""
    if isinstance(sigma, NoiseModel):
        if len(sigma.gain) not in (1, channels):
            raise ValueError(
                f"The noise model has {len(sigma.gain)} channels but the image has {channels}. "
                "Pass the channel_axis that it was estimated with, or estimate it on this image."
            )
        return sigma
    values = np.asarray(sigma)
    if values.dtype.kind not in "uif":
        raise TypeError(
            f"sigma is {sigma!r}. Give a number, one per channel, a NoiseModel, a Camera or None."
        )
    if values.ndim > 1 or values.size not in (1, channels):
        raise ValueError(
            f"sigma has {values.size} values but the image has {channels} "
            f"channel{'s' * (channels != 1)}. Give one value, or one per channel."
        )
    if not (np.isfinite(values) & (values >= 0)).all():
        raise ValueError(f"sigma is {sigma!r}. Give a finite value of at least 0, or None.")
    return NoiseModel(variance=np.square(values, dtype=float).tolist())


def _warn_of_wrong_unit(model: NoiseModel, sample: Sample) -> None:
    largest, dtype = max(model.sigma), sample.dtype
    extent = np.ptp(sample.values) if len(sample.values) >= 16 else 0
    # Rounding to integers alone leaves noise of 0.29.
    too_small = dtype.kind in "ui" and 0 < largest < 0.29 and extent > 16
    if too_small or largest > 2 * extent > 0:
        figures = {"dtype": dtype, "extent": extent}
        warn(Finding(Kind.WRONG_UNIT, figures, given=Setting("sigma", largest)))


def settled_model(sigma: Any, sample: Sample) -> NoiseModel:
    """Return the noise that was given, or else the estimate."""
    if sigma is None:
        return estimate(sample.with_data(), Known(wants_hints=False))
    model = checked_model(sigma, sample.channels)
    if model is not sigma and not sample.is_deferred:
        _warn_of_wrong_unit(model, sample)
    return model
