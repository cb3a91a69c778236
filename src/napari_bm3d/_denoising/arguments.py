"""Turn the caller's `sigma` into a noise model, and check or infer `data_range`.

The range is needed for the parameters that the BM3D papers give on a scale of 0 to 255.
"""

from numbers import Real
from typing import Any

import numpy as np

from .._arrays import Matrix, is_marked
from .._estimation import estimate
from .._findings import Finding, Kind, Setting, warn
from .._noise import NoiseHints, NoiseModel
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
        noun = "channel" if channels == 1 else "channels"
        raise ValueError(
            f"sigma has {values.size} values but the image has {channels} {noun}. "
            "Give one value, or one per channel."
        )
    if not (np.isfinite(values) & (values >= 0)).all():
        raise ValueError(f"sigma is {sigma!r}. Give a finite value of at least 0, or None.")
    return NoiseModel(variance=np.square(values, dtype=float).tolist())


def _warn_of_wrong_unit(model: NoiseModel, sample: Sample) -> None:
    largest, dtype = max(model.sigma), sample.dtype
    extent = np.ptp(sample.values) if len(sample.values) >= 16 else 0
    # Rounding to integers alone leaves a sigma of 0.29.
    too_small = dtype.kind in "ui" and 0 < largest < 0.29 and extent > 16
    if too_small or largest > 2 * extent > 0:
        figures = {"dtype": dtype, "extent": extent}
        warn(Finding(Kind.WRONG_UNIT, figures, given=Setting("sigma", largest)))


def given_or_estimated_model(sigma: Any, sample: Sample) -> NoiseModel:
    """Return the noise that was given, or else the estimate."""
    if sigma is None:
        return estimate(sample.with_data(), NoiseHints(wants_suspected_faults=False))
    model = checked_model(sigma, sample.channels)
    # Only plain numbers are checked, and not if that would start computing a lazy image.
    if model is not sigma and not sample.is_deferred:
        _warn_of_wrong_unit(model, sample)
    return model


def check_data_range(data_range: float | None) -> None:
    if data_range is not None and not (isinstance(data_range, Real) and 0 < data_range < np.inf):
        raise ValueError(
            f"data_range is {data_range!r}. Give the positive span from black to white, such as "
            "255 or 4095, or None to infer it."
        )


def _values_without_marks(sample: Sample, model: NoiseModel) -> Matrix:
    """Return the sample's values, without the model's no-data values."""
    marks = tuple(mark for channel_marks in model.marks or () for mark in channel_marks)
    return np.asarray(sample.values[~is_marked(sample.values, marks)])


def infer_data_range(sample: Sample, model: NoiseModel) -> float:
    """Guess the span from black to white.

    It is 255 for uint8. Otherwise it is 1 (for floats only) or 255 if the values fit that scale,
    allowing for noise. Failing that, it is the span of the values, without outliers.
    """
    if sample.dtype == np.uint8:
        return 255.0
    if not len(values := _values_without_marks(sample, model)):
        return 1.0
    low, high = np.quantile(values, [0.001, 0.999])
    for white in (1.0, 255.0) if sample.dtype.kind == "f" else (255.0,):
        slack = 0.05 * white + 3.5 * min(max(model.sigma), 0.4 * white)
        if -slack <= low and 0.25 * white <= high <= white + slack:
            return white
    return float(high - low) or 1.0


def mean_over_deviation(sample: Sample, model: NoiseModel) -> float:
    """Return mean / standard deviation, for the matching threshold of Dai et al. (2013).

    The ratio is clipped, as a camera's offset would derail their formula.
    """
    values = _values_without_marks(sample, model)
    deviation = values.std() if len(values) else 0
    return float(np.clip(values.mean() / deviation, 0, 10)) if deviation else 0.0
