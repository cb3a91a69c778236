"""A layer's pixels, arranged for the package's public functions.

Worker threads use a `LayerPixels`, and never the layer itself.
"""

import math
import threading
import zlib
from collections.abc import Callable, Sequence
from copy import copy
from dataclasses import dataclass, replace
from functools import cache
from typing import Any, NamedTuple

import dask.array as da
import numpy as np

from ..._assessment import Chapter, NoiseLevels, Picture, levels_in
from ..._findings import Finding, Kind, TooSmall, collected_findings
from ..._noise import GRAIN_REMEDIES, NoiseModel, parts_of
from ..._pipeline import Sample, around, converted
from ..._request import DATA_SHEET, Call, Length, Request, ResolvedNoise, Settings, one_or_several
from ..._threads import ProgressCallback
from .axis_meaning import AxisMeaning, ChannelGuess
from .lazy_data import as_array, computed
from .regions import Region, levels_of

# With neighbouring planes, a region is denoised as part of a stack. A deeper one denoises better,
# but takes longer.
_PREVIEW_VOXELS = 3 << 19  # a preview takes as many planes as fit in this number of voxels
_PREVIEW_PLANES = 3, 32  # the fewest and the most planes for a preview
_RUN_PLANES = 32  # the planes for a run on the current plane
_NO_GIVEN_NOISE: dict[str, Any] = dict.fromkeys(("sigma", "model", "camera_file", *DATA_SHEET))
# A layer from our reader with more values than this is not loaded, and gets a lazy result.
_MAX_IN_MEMORY = 1 << 28
_CHECKSUM_SIDE = 256  # the most pixels that a layer's checksum samples along y and along x
_GRAIN_CROP_SIDE = 64  # the side of the crop in `grain_comparison`
_MAX_PREVIEW_SIDE = 2048  # of a larger view, only the middle is previewed


class Insight(NamedTuple):
    """What a panel shows of a deconvolution, beside its result."""

    #: As it was used.
    psf: Any
    #: A slab along z, before and after. Empty if planes are taken singly.
    side_view: tuple[Picture, ...]
    #: The layer's row in the middle of that slab.
    row: int = 0


@dataclass(frozen=True)
class LayerResult:
    """A layer or a region of it, before and after denoising, with its axes in the layer's order."""

    raw: Any
    denoised: Any
    #: Computes the residual, raw minus denoised.
    removed: Callable[[], Any]
    call: Call
    #: How many times as high the peaks of `denoised` are as those of `raw`.
    peak_gain: float = 1.0
    #: For the preview of a deconvolution.
    insight: Insight | None = None

    def of_channel(self, c: int) -> "LayerResult":
        """Return one channel, from the first axis. The first keeps the run's choices."""
        call = replace(self.call.only(c, len(self.raw)), choices=[] if c else self.call.choices)
        return LayerResult(self.raw[c], self.denoised[c], lambda: self.removed()[c], call)


class NoiseEstimate(NamedTuple):
    resolved: ResolvedNoise
    findings: list[Finding]


def checksum(layer: Any, region: Region | None = None) -> int:
    """Return a checksum that reveals edits in place, or 0 for data that would be slow to read.

    It covers all of a region or, without one, a sparse grid over the layer.
    """
    data = levels_of(layer)[region.level if region else 0]
    if not isinstance(data, np.ndarray) or (region is None and isinstance(data, np.memmap)):
        return 0
    sides = [4] * (layer.ndim - 2) + [_CHECKSUM_SIDE] * 2
    grid = (
        slice(None, None, -(-n // side) or 1) for n, side in zip(data.shape, sides, strict=False)
    )
    return zlib.crc32(np.ascontiguousarray(data[region.key if region else tuple(grid)]).tobytes())


class LayerPixels:
    """A layer's pyramid levels and their cached noise estimates.

    The public functions get the array transposed, with the two on-screen `axes` as its plane.
    """

    def __init__(
        self, layer: Any, axes: tuple[int, int], meaning: AxisMeaning, channels: ChannelGuess | None
    ) -> None:
        """If `channels` is None, the channel axis is guessed when a worker first needs it."""
        self.axes, self.rgb, self.multiscale = axes, bool(layer.rgb), bool(layer.multiscale)
        self.levels = [as_array(data, lazy=self.multiscale) for data in levels_of(layer)]
        self.meaning, self.guess = meaning, ChannelGuess() if self.rgb else channels
        if self.guess and self.guess.axis in axes:
            raise ValueError(
                f"Axis {self.guess.axis} is on screen, so it cannot hold the channels. "
                "Choose another channel axis under Advanced, or none."
            )
        # The axes that are not on screen.
        self._stack = [axis for axis in range(layer.ndim) if axis not in axes]
        self.has_alpha = self.rgb and self.levels[0].shape[-1] == 4
        #: The file's letter for each axis, once a worker has read them.
        self.stored_letters = ""
        self._estimates: dict[object, NoiseEstimate] = {}
        self._data_ranges: dict[object, float] = {}
        self._best_axes: dict[object, list[int]] = {}
        self._most_in_memory = _MAX_IN_MEMORY
        self._guess_lock, self._estimate_lock = threading.Lock(), threading.Lock()

    def stacked_with(self, others: Sequence["LayerPixels"]) -> "LayerPixels":
        """Return these pixels and others like them, as channels along a new first axis."""
        parts, stacked = [self, *others], copy(self)
        stacked.levels = [
            np.ma.stack(level) if any(map(np.ma.isMaskedArray, level)) else np.stack(level)
            for level in zip(*(part.levels for part in parts), strict=True)
        ]
        stacked.axes, stacked.guess = (self.axes[0] + 1, self.axes[1] + 1), ChannelGuess(0)
        stacked._stack = [0, *(axis + 1 for axis in self._stack)]
        stacked._estimates, stacked._data_ranges, stacked._best_axes = {}, {}, {}
        stacked._most_in_memory *= len(parts)
        return stacked

    @staticmethod
    def depends_on(_layer: Any, /) -> object:
        """Return the layer's properties, beyond its data and axes, that this object depends on."""
        return None

    @property
    def order(self) -> tuple[int, ...]:
        """The layer's axes, in the order in which the public function gets them."""
        return (*self._stack, *self.axes, *([len(self._stack) + 2] if self.rgb else []))

    @property
    def _plane(self) -> list[int]:
        """The layer's two axes that the public function takes as y and x."""
        return [*self.order[: len(self.order) - self.rgb][-2:]]

    def longest_side(self, _settings: Settings, /) -> int:
        """Return the longest side of a preview, in pixels."""
        return _MAX_PREVIEW_SIDE

    @property
    def channel_slider(self) -> int | None:
        """The layer's axis that holds channels, or None. The colours of RGB do not count."""
        with self._guess_lock:
            if self.guess is None:
                self.guess = self.meaning.channel_axis(self.levels[0], self.axes)
            return self.guess.axis

    def stack_axes(self, channel_slider: int | None) -> list[int]:
        return [i for i in self._stack if self.levels[0].shape[i] > 1 and i != channel_slider]

    def _given_axes(self, settings: Settings) -> list[int]:
        choices = self.stack_axes(self.channel_slider) if settings.takes("axis") else []
        return [axis for axis in settings.axes if axis in choices] or choices[-1:]

    def _chosen_axes(self, settings: Settings, level: int) -> list[int]:
        """Return those of the given axes that a run on the whole level takes for some channel."""
        if len(given := self._given_axes(settings)) < 2:
            return given
        call = self._call(settings, level)
        if (key := (level, *given, call.noise)) not in self._best_axes:
            whole = self._arranged(self.levels[level])
            # On a lazy array, the call makes its choices and computes nothing else.
            call.run(
                whole if isinstance(whole, da.Array) else da.from_array(whole, name=False), False
            )
            chosen = (c.figures["axis"] for c in call.choices if c.kind is Kind.STACK_CHOICE)
            self._best_axes[key] = sorted({self.order[axis] for axis in chosen})
        return self._best_axes[key]

    def _colours(self, data: Any) -> Any:
        """Drop the alpha channel, if there is one."""
        return data[..., :3] if self.has_alpha else data

    def _arranged(self, data: Any) -> Any:
        return self._colours(data).transpose(self.order)

    def request(self, settings: Settings) -> Request:
        slider = None if (axis := self.channel_slider) is None else self.order.index(axis)
        along = one_or_several([self.order.index(axis) for axis in self._given_axes(settings)])
        return Request(settings, -1 if self.rgb else slider, self.rgb, axis=along)

    def estimate(self, settings: Settings, level: int = 0) -> NoiseEstimate:
        camera = settings.camera and (settings.camera, settings.origin)
        key = level, settings.assume, settings.hot_pixels, settings.stripes, camera
        # A camera file's per-pixel calibration fits only the sensor's own y and x.
        recorded = [i for i in range(len(self.order) - self.rgb) if i != self.channel_slider][-2:]
        if camera and settings.camera_file and self._plane != recorded:
            raise ValueError(
                "The camera's maps are for the layer's last two axes. Show that plane again, or "
                "press “Remove camera”."
            )
        with self._estimate_lock:
            if key not in self._estimates:
                with collected_findings() as findings:
                    resolved = self.request(settings).estimate(self._arranged(self.levels[level]))
                self._estimates[key] = NoiseEstimate(resolved, findings)
            return self._estimates[key]

    def noise_levels(self, noise: NoiseModel) -> list[NoiseLevels]:
        """Measure each channel's variance against its signal, as a check on the fitted model."""
        # Read here, in a worker thread, so that the controls need not open the file.
        self.stored_letters = self.meaning.stored_letters()
        request = self.request(Settings())
        return levels_in(Sample.of(self._arranged(self.levels[0]), request.channel_axis), noise)

    def unsure_channel(self, settings: Settings) -> int:
        """Return the first channel whose estimate is unsure when it is measured alone, or 0."""
        whole, request = self._arranged(self.levels[0]), self.request(settings)
        axis, alone = request.channel_axis, replace(request, channel_axis=None)
        if self.rgb or axis is None:
            return 0
        with collected_findings():
            channels = (whole[(slice(None),) * axis + (c,)] for c in range(whole.shape[axis]))
            return next(
                (c for c, data in enumerate(channels) if alone.estimate(data).noise.unsure), 0
            )

    def grain_comparison(
        self, channel: int, settings: Settings, report: ProgressCallback
    ) -> list[Any]:
        """Denoise a small crop twice, for when fine grain could be either texture or noise.

        Return (result, residual) with the grain kept, and then with the grain removed.
        """
        shape = self.levels[0].shape[: len(self.order) - self.rgb]
        centre = [channel if i == self.channel_slider else n // 2 for i, n in enumerate(shape)]
        bounds = ((0, shape[i]) if i in self.axes else (at, at + 1) for i, at in enumerate(centre))
        region, images = Region(0, tuple(bounds)).middle(self.axes, _GRAIN_CROP_SIDE), []
        for grain in GRAIN_REMEDIES:
            trial = Settings(assume=grain.value, strength=settings.strength, **settings.faults)
            outcome = self.denoise_region(region, trial, report, is_preview=True)
            pair = [self._arranged(array) for array in (outcome.denoised, outcome.removed())]
            planes = np.array(pair, float).reshape(2, *pair[0].shape[-2 - self.rgb :])
            images.append(np.nan_to_num(planes, posinf=0, neginf=0))
        return images

    def _measured_noise(self, settings: Settings, level: int) -> ResolvedNoise:
        try:
            return self.estimate(settings, level).resolved
        except TooSmall:
            if level:
                # A coarse level that is too small to measure is taken to have no noise.
                return ResolvedNoise(NoiseModel())
            raise ValueError(
                "This layer is too small to estimate its noise. Type its sigma under Noise."
            ) from None

    def _call(self, settings: Settings, level: int) -> Call:
        """Return the call for one pyramid level, with its noise and data range settled."""
        if level:  # averaging changes a coarse level's noise, so ignore what was given and measure
            settings = replace(settings, **_NO_GIVEN_NOISE)
            if settings.conserve is not None:
                zoom = min(self.levels[level].shape[i] / self.levels[0].shape[i] for i in self.axes)
                settings = replace(
                    settings, conserve=Length(max(settings.conserve.value * zoom, 1))
                )
        call = self.request(settings).settle(lambda: self._measured_noise(settings, level))
        if not call.request.needs_data_range:
            return call
        key = level, max(call.noise.sigma), call.noise.marks
        if key not in self._data_ranges:  # so that panning does not sample the whole layer again
            whole = self._arranged(self.levels[level])
            self._data_ranges[key] = call.request.measure_data_range(whole, call.noise)
        return replace(call, request=replace(call.request, data_range=self._data_ranges[key]))

    def _denoised(self, data: Any, call: Call, report: ProgressCallback) -> Any:
        return call.run(self._arranged(data), report).transpose(tuple(np.argsort(self.order)))

    def difference(self, data: Any, result: Any) -> Any:
        kind = np.result_type(result.dtype, np.float32)
        return self._colours(data).astype(kind) - self._colours(result)

    def in_sigmas(self, removed: Any, denoised: Any, noise: NoiseModel, region: Region) -> Any:
        """Divide what was removed from a region by the modelled noise of each pixel."""
        axis = removed.ndim - 1 if self.rgb else self.channel_slider
        signals = np.ma.getdata(self._colours(denoised)).astype(float)
        # A law is the noise model of one channel, or of all channels if there is only one law.
        sigmas, laws = np.empty(signals.shape), parts_of(noise).laws
        if axis is None or len(laws) == 1:
            sigmas = laws[0].sigmas(signals)
        else:
            region_laws = laws if self.rgb else laws[slice(*region.bounds[axis])]
            by_channel = (np.moveaxis(array, axis, 0) for array in (signals, sigmas))
            for law, signal, sigma in zip(region_laws, *by_channel, strict=True):
                sigma[:] = law.sigmas(signal)
        with np.errstate(invalid="ignore"):
            return (removed / np.where(sigmas > 0, sigmas, np.inf)).astype(np.float32)

    def noise_of(self, settings: Settings, level: int) -> NoiseModel:
        return self._call(settings, level).noise

    def assess(self, settings: Settings, report: ProgressCallback) -> Chapter:
        chapter = self._call(settings, 0).assess(self._arranged(self.levels[0]), report)
        return replace(chapter, channel_names=("Red", "Green", "Blue") if self.rgb else ())

    def _finish(self, data: Any, result: Any, call: Call) -> LayerResult:
        """Package a result. For RGB, restore an integer dtype and the alpha channel."""
        denoised = result
        if self.rgb and data.dtype.kind in "ui":  # napari shows float colours on a scale of 0 to 1
            denoised = converted(result, data.dtype)
        if self.has_alpha:
            denoised = np.concatenate([denoised, data[..., 3:]], axis=-1)
        return LayerResult(data, denoised, cache(lambda: self.difference(data, result)), call)

    def denoise_all(self, settings: Settings, report: ProgressCallback) -> list[LayerResult]:
        """Denoise each level of the whole layer; lazy and multiscale data give lazy results."""
        outcomes = []
        for level, data in enumerate(self.levels):
            if self.meaning.origin and not self.multiscale and data.size <= self._most_in_memory:
                data = computed(data)
            if isinstance(data, da.Array):  # so that viewing one plane computes no other
                data = data.rechunk(dict.fromkeys(self._stack, 1))
            call = self._call(settings, level)
            outcomes.append(self._finish(data, self._denoised(data, call, report), call))
        return outcomes

    def surroundings(self, region: Region, settings: Settings, *, is_preview: bool) -> Region:
        """Extend a region by what its result depends on: a margin, other channels and planes."""
        shape, bounds = self.levels[region.level].shape, list(region.bounds)
        for side in self.axes:
            read = around(*bounds[side], shape[side], settings.operation.halo).read
            bounds[side] = read.start, read.stop
        # To save time, a preview denoises one channel alone, unless a colour space mixes them.
        is_alone = is_preview and settings.color_space in ("auto", "stains", "independent")
        if (axis := self.channel_slider) is not None and not (
            is_alone and np.ptp(bounds[axis]) == 1
        ):
            bounds[axis] = 0, shape[axis]
        axes = self._chosen_axes(settings, region.level)
        for axis in axes:
            start, stop = bounds[axis]
            area = math.prod(b - a for a, b in bounds) // (stop - start) * (3 if self.rgb else 1)
            count = int(np.clip((_PREVIEW_VOXELS // area) ** (1 / len(axes)), *_PREVIEW_PLANES))
            count = min(max(count if is_preview else _RUN_PLANES, stop - start), shape[axis])
            first = min(max(0, (start + stop - count + 1) // 2), shape[axis] - count)
            bounds[axis] = first, first + count
        return Region(region.level, tuple(bounds))

    def denoise_region(
        self, region: Region, settings: Settings, report: ProgressCallback, *, is_preview: bool
    ) -> LayerResult:
        data, call = self.levels[region.level], self._call(settings, region.level)
        read = self.surroundings(region, settings, is_preview=is_preview)
        piece, keep, slider = computed(data[read.key]), region.within(read), self.channel_slider
        if slider is not None and piece.shape[slider] == 1 < data.shape[slider]:
            call = call.only(read.bounds[slider][0], data.shape[slider])
        shifted = call.for_crop_at(*(read.bounds[side][0] for side in self.axes))
        return self._finish(piece[keep], self._denoised(piece, shifted, report)[keep], call)
