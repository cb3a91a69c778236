"""Place an image on the scale of 0 to 255 that the papers' parameter tables assume."""

from numbers import Real

import numpy as np

from .._noise import NoiseModel
from .._pipeline import Sample
from .._simd import Matrix


def check_data_range(data_range: float | None) -> None:
    if data_range is not None and not (isinstance(data_range, Real) and 0 < data_range < np.inf):
        raise ValueError(
            f"data_range is {data_range!r}. Give the positive span from black to white, such as "
            "255 or 4095, or None to infer it."
        )


def _measured(sample: Sample, model: NoiseModel) -> Matrix:
    marks = [mark for own in model.marks or () for mark in own]
    return np.asarray(sample.values[~np.isin(sample.values, marks)])


def infer_data_range(sample: Sample, model: NoiseModel) -> float:
    """Return 255 for bytes, 1 or 255 for floats about on those scales, else the data's own span."""
    if sample.dtype == np.uint8:
        return 255.0
    if not len(values := _measured(sample, model)):
        return 1.0
    low, high = np.quantile(values, [0.001, 0.999])
    for white in (1.0, 255.0) if sample.dtype.kind == "f" else (255.0,):
        slack = 0.05 * white + 3.5 * min(max(model.sigma), 0.4 * white)
        if -slack <= low and 0.25 * white <= high <= white + slack:
            return white
    return float(high - low) or 1.0


def mean_over_deviation(sample: Sample, model: NoiseModel) -> float:
    """Return the ratio in Dai's threshold, bounded: a camera's offset would derail the formula."""
    values = _measured(sample, model)
    deviation = values.std() if len(values) else 0
    return float(np.clip(values.mean() / deviation, 0, 10)) if deviation else 0.0
