"""Any operation, with a camera's maps in front of it."""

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
from .evening import Evening, Usual
from .evidence import Evidence
from .placing import placed

_WINDOW, _SEARCH_WINDOW = 258, 514
_DRIFT = 3.0  # sigmas of the read noise, by which an offset may have fallen since the calibration
# The image's noise may be this much under the calibration's, and over it, as where the gains of the
# pixels are not known. Beyond that it is measured, and beyond the last factor with a warning.
_UNDER, _OVER, _FAR = 1 / 1.15, 1.08, 1.3
# Evening takes more from the finest noise, which the estimate reads, than from the rest. So this
# share of the noisy pixels' excess is added. Set on scenes that the benchmark does not use.
_HIDDEN = 0.7


class Calibration(NamedTuple):
    """A camera that is settled for one image. The front ends pass it as `sigma` for its parts."""

    evening: Evening
    #: Of the image, once it is evened.
    noise: NoiseModel


def _measured(camera: Camera, evening: Evening, sample: Sample) -> NoiseModel:
    known = NoiseHints("white", camera.hot_pixels, camera.stripes)
    found = estimate(sample.through(evening).with_data(), known)
    variances = evening.maps.variance
    some = variances[:: len(variances) // 64 | 1]
    hidden = _HIDDEN * float(
        np.mean(some.clip(0, 4 * evening.usual.variance)) - evening.usual.variance
    )
    return replace(found, variance=tuple(each + max(hidden, 0) for each in found.variance))


def _noise(
    camera: Camera, evidence: Evidence, evening: Evening, measure: Callable[[], NoiseModel]
) -> NoiseModel:
    if (gain := maps_of(camera)[1].gain) is None:
        return measure()
    own = NoiseModel.from_camera(gain, evening.usual.offset, evening.usual.variance**0.5)
    if evidence.is_empty:
        return own
    top, left = evidence.corner.tolist()
    window = evening.maps.window(top, left, evidence.shape)
    if not (pairs := evidence.noise_ratios(window, gain)):
        return own
    signals, ratios = np.transpose(pairs)
    own = replace(own, level=(max(float(np.median(signals)), evening.usual.offset),))
    if ratios.min() >= _UNDER and ratios.max() <= _OVER:
        return own
    found, times = measure(), ratios.min()
    if times >= _UNDER:  # what is too much may be fine detail, which the estimate can tell
        told = np.maximum(laws_of(own, 1)[0].variances(signals), evening.usual.variance)
        shown = [law.variances(signals) / told for law in laws_of(found, len(found.gain))]
        if (times := min(ratios.max(), np.sqrt(np.min(shown, axis=0).max()))) <= _OVER:
            return own
    if not 1 / _FAR < times < _FAR:
        warn(Finding(Kind.CAMERA_MISFIT, {"times": times}))
    return found


def calibration_for(camera: Camera, sample: Sample) -> Calibration:
    """Refuse maps that are not the image's."""
    (maps, usual), shape = maps_of(camera), sample.layout.plane_shape
    is_known = camera.origin or maps.offset.shape in (shape, ())
    longest = _WINDOW if is_known else min(_SEARCH_WINDOW, *maps.offset.shape)
    evidence = Evidence(sample, usual, longest)
    if not evidence.is_empty and evidence.darkest < -_DRIFT * usual.variance**0.5:
        figures = {"level": usual.offset + evidence.darkest, "offset": usual.offset}
        raise Refusal(Finding(Kind.UNDER_THE_OFFSET, figures))
    maps = placed(evidence, maps, shape, camera.origin)
    gain = usual.gain or (0.0 if evidence.is_empty else evidence.rough_gain())
    top = evidence.top or (np.iinfo(sample.dtype).max if sample.dtype.kind in "ui" else np.inf)
    evening = Evening(maps, Usual(usual.offset, usual.variance, gain, float(top)))
    noise = _noise(camera, evidence, evening, partial(_measured, camera, evening, sample))
    noise = replace(noise, hot_pixels=camera.hot_pixels, stripes=camera.stripes)
    return Calibration(evening, noise.scaled(camera.strength))


@dataclass(frozen=True)
class _EvenedFilter:
    evening: Evening
    rest: Callable[[list[Section], ThreadPool], Sequence[Planes]]

    def __call__(self, sections: list[Section], pool: ThreadPool) -> Sequence[Planes]:
        def evened(section: Section) -> Section:
            _, _, top, left = section.origin
            planes = pool.map(lambda plane: self.evening(plane, top, left), section.planes)
            return section.with_planes(list(planes))

        return self.rest(list(map(evened, sections)), pool)


@dataclass(frozen=True)
class _Calibrated:
    given: Camera | Calibration
    operation_for: Callable[[Any], Operation]

    def check(self, layout: Layout) -> None:
        self.operation_for(None).check(layout)

    def prepare(self, sample: Sample, pool: ThreadPool) -> Sequence[Filter]:
        given = self.given
        evening, noise = calibration_for(given, sample) if isinstance(given, Camera) else given
        filters = self.operation_for(noise).prepare(sample.through(evening), pool)
        return [each._replace(apply=_EvenedFilter(evening, each.apply)) for each in filters]


def calibrated(sigma: Any, operation_for: Callable[[Any], Operation]) -> Operation:
    """`operation_for` takes any `sigma` but a camera."""
    if isinstance(sigma, Camera | Calibration):
        return _Calibrated(sigma, operation_for)
    return operation_for(sigma)
