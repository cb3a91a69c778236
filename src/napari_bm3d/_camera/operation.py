"""Calibrate a camera for one image, and put its correction in front of any operation."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from .._estimation import estimate
from .._findings import Finding, Kind, Refusal, warn
from .._noise import NoiseHints, NoiseModel, laws_of
from .._pipeline import Filter, Layout, Operation, Sample
from .._section import Planes, Section
from .._threads import ThreadPool
from .camera import Camera, maps_of
from .correction import SensorCorrection, TargetPixel
from .evidence import Evidence
from .placing import matching_maps

# The side of the image's window that is compared with the sensor's offset, gain and noise maps.
_WINDOW = 258  # if the image's position on the sensor is known
_SEARCH_WINDOW = 514  # if it must be searched for
_DRIFT = 3.0  # sigmas of the read noise, by which an offset may have fallen since the calibration
# The calibration predicts the image's sigma, but may be off if the pixels' gains are not known. If
# observed sigma / predicted sigma is outside these bounds, the noise is estimated from the image.
_MIN_RATIO, _MAX_RATIO = 1 / 1.15, 1.08
_WARN_RATIO = 1.3  # a misfit by this factor, either way, also gives a warning
# The correction lowers the finest noise more than coarser noise, and the noise estimate relies on
# the finest. So this share of the noisy pixels' excess variance is added to the estimate. It was
# tuned on scenes outside the benchmark.
_HIDDEN_SHARE = 0.7


class Calibration(NamedTuple):
    """A camera fitted to one image. It can be passed as `sigma` for parts of that image."""

    correction: SensorCorrection
    #: The noise of the corrected image.
    noise: NoiseModel


def _estimated_noise(camera: Camera, correction: SensorCorrection, sample: Sample) -> NoiseModel:
    hints = NoiseHints("white", camera.hot_pixels, camera.stripes)
    estimated = estimate(sample.through(correction).with_data(), hints)
    variances = correction.maps.variance
    subset = variances[:: len(variances) // 64 | 1]
    hidden = _HIDDEN_SHARE * float(
        np.mean(subset.clip(0, 4 * correction.target.variance)) - correction.target.variance
    )
    return replace(estimated, variance=tuple(v + max(hidden, 0) for v in estimated.variance))


def _corrected_noise(
    camera: Camera,
    evidence: Evidence,
    correction: SensorCorrection,
    estimate_noise: Callable[[], NoiseModel],
) -> NoiseModel:
    """Return the noise that the calibration predicts or, if the image disagrees, an estimate."""
    if (gain := maps_of(camera)[1].gain) is None:
        return estimate_noise()
    predicted = NoiseModel.from_camera(
        gain, correction.target.offset, correction.target.variance**0.5
    )
    if evidence.is_empty:
        return predicted
    top, left = evidence.corner.tolist()
    window = correction.maps.window(top, left, evidence.shape)
    if not (pairs := evidence.noise_ratios(window, gain)):
        return predicted
    signals, ratios = np.transpose(pairs)
    predicted = replace(
        predicted, level=(max(float(np.median(signals)), correction.target.offset),)
    )
    if ratios.min() >= _MIN_RATIO and ratios.max() <= _MAX_RATIO:
        return predicted
    estimated, factor = estimate_noise(), ratios.min()
    if factor >= _MIN_RATIO:  # the excess may be fine detail, which the estimate tells from noise
        expected = np.maximum(
            laws_of(predicted, 1)[0].variances(signals), correction.target.variance
        )
        excess = [
            law.variances(signals) / expected for law in laws_of(estimated, len(estimated.gain))
        ]
        if (factor := min(ratios.max(), np.sqrt(np.min(excess, axis=0).max()))) <= _MAX_RATIO:
            return predicted
    if not 1 / _WARN_RATIO < factor < _WARN_RATIO:
        warn(Finding(Kind.CAMERA_MISFIT, {"times": factor}))
    return estimated


def calibration_for(camera: Camera, sample: Sample) -> Calibration:
    """Place the image on the maps, and find its noise. Refuse maps that do not match it."""
    (maps, median), shape = maps_of(camera), sample.layout.plane_shape
    is_placed = camera.origin or maps.offset.shape in (shape, ())
    longest = _WINDOW if is_placed else min(_SEARCH_WINDOW, *maps.offset.shape)
    evidence = Evidence(sample, median, longest)
    if not evidence.is_empty and evidence.darkest < -_DRIFT * median.variance**0.5:
        figures = {"level": median.offset + evidence.darkest, "offset": median.offset}
        raise Refusal(Finding(Kind.UNDER_THE_OFFSET, figures))
    maps = matching_maps(evidence, maps, shape, camera.origin)
    gain = median.gain or (0.0 if evidence.is_empty else evidence.rough_gain())
    saturation = evidence.saturation or (
        np.iinfo(sample.dtype).max if sample.dtype.kind in "ui" else np.inf
    )
    correction = SensorCorrection(
        maps, TargetPixel(median.offset, median.variance, gain, float(saturation))
    )
    noise = _corrected_noise(
        camera, evidence, correction, partial(_estimated_noise, camera, correction, sample)
    )
    noise = replace(noise, hot_pixels=camera.hot_pixels, stripes=camera.stripes)
    return Calibration(correction, noise.scaled(camera.strength))


@dataclass(frozen=True)
class _CorrectedFilter:
    correction: SensorCorrection
    inner: Callable[[list[Section], ThreadPool], Sequence[Planes]]

    def __call__(self, sections: list[Section], pool: ThreadPool) -> Sequence[Planes]:
        def corrected(section: Section) -> Section:
            _, _, top, left = section.origin
            planes = pool.map(lambda plane: self.correction(plane, top, left), section.planes)
            return section.with_planes(list(planes))

        return self.inner(list(map(corrected, sections)), pool)


@dataclass(frozen=True)
class _Calibrated:
    camera: Camera | Calibration
    operation_for: Callable[[Any], Operation]

    def check(self, layout: Layout) -> None:
        self.operation_for(None).check(layout)

    def prepare(self, sample: Sample, pool: ThreadPool) -> Sequence[Filter]:
        camera = self.camera
        correction, noise = (
            calibration_for(camera, sample) if isinstance(camera, Camera) else camera
        )
        filters = self.operation_for(noise).prepare(sample.through(correction), pool)
        return [
            inner._replace(apply=_CorrectedFilter(correction, inner.apply)) for inner in filters
        ]


def calibrated(sigma: Any, operation_for: Callable[[Any], Operation]) -> Operation:
    """Return `operation_for(sigma)`, preceded by the sensor's correction if `sigma` is a camera.

    In that case `operation_for` gets the corrected image's noise model, and never the camera.
    """
    if isinstance(sigma, Camera | Calibration):
        return _Calibrated(sigma, operation_for)
    return operation_for(sigma)
