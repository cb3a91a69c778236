"""A layer's pixels, arranged for the public functions. Workers use this, and never the layer."""

import threading
from dataclasses import dataclass, replace
from typing import Any

import dask.array as da
import numpy as np

from .. import NoiseModel
from .._request import Call, Report, Request, Settings, converted, measure_data_range, span
from .layers import Region, levels_of


@dataclass(frozen=True)
class Outcome:
    """Arrays with the layer's axes, or one list of levels each, and how they were made."""

    denoised: Any
    removed: Any
    call: Call


def _as_array(data: Any, *, lazy: bool) -> Any:
    if isinstance(data, da.Array) or (isinstance(data, np.ndarray) and not lazy):
        return data
    if hasattr(data, "dims"):  # xarray
        return _as_array(data.data, lazy=lazy)
    chunks = getattr(data, "chunks", None) or "auto"
    return da.from_array(data, chunks=chunks, name=False)


class Source:
    """The levels of one layer, with the plane on screen last, and their noise once it is known."""

    def __init__(self, layer: Any, axes: tuple[int, int], channel_axis: int | None) -> None:
        self.axes, self.rgb, self.multiscale = axes, bool(layer.rgb), bool(layer.multiscale)
        self._levels = [_as_array(data, lazy=self.multiscale) for data in levels_of(layer)]
        self._channels = None if self.rgb else channel_axis
        if self._channels in axes:
            raise ValueError(
                f"Axis {channel_axis} is on screen, so it cannot hold the channels. "
                "Choose another channel axis under Advanced, or none."
            )
        stack = [axis for axis in range(layer.ndim) if axis not in axes]
        self.order = (*stack, *axes, *[layer.ndim] * self.rgb)
        self.channel_axis = (
            -1 if self.rgb else None if channel_axis is None else stack.index(channel_axis)
        )
        self.has_alpha = self.rgb and self._levels[0].shape[-1] == 4
        self._estimates: dict[int, NoiseModel] = {}
        self._data_ranges: dict[tuple[int, float], float] = {}
        self._lock = threading.Lock()

    def _arranged(self, data: Any) -> Any:
        return (data[..., :3] if self.has_alpha else data).transpose(self.order)

    def request(self, settings: Settings) -> Request:
        return Request(settings, self.channel_axis, self.rgb)

    def estimate(self, level: int = 0) -> NoiseModel:
        with self._lock:
            if level not in self._estimates:
                self._estimates[level] = self.request(Settings()).estimate(
                    self._arranged(self._levels[level])
                )
            return self._estimates[level]

    def _measured_noise(self, level: int) -> NoiseModel:
        try:
            return self.estimate(level)
        except ValueError:
            if level:
                return NoiseModel()
            raise ValueError(
                "This layer is too small to estimate its noise. Type its sigma under Noise."
            ) from None

    def _data_range(self, level: int, sigma: float) -> float:
        """Remembered, so that panning does not read a sample of the whole layer again."""
        if (level, sigma) not in self._data_ranges:
            whole = self._arranged(self._levels[level])
            self._data_ranges[level, sigma] = measure_data_range(whole, self.channel_axis, sigma)
        return self._data_ranges[level, sigma]

    def _denoise(self, data: Any, level: int, settings: Settings, report: Report) -> Outcome:
        if level:  # coarser levels were averaged, so each has noise of its own, whatever was typed
            settings = replace(settings, sigma=None)
        call = self.request(settings).settle(lambda: self._measured_noise(level))
        if settings.needs_data_range:
            data_range = self._data_range(level, max(call.noise.sigma))
            call = Call(replace(call.request, data_range=data_range), call.noise)
        result = call.run(self._arranged(data), report)
        return Outcome(result.transpose(tuple(np.argsort(self.order))), None, call)

    def _finish(self, data: Any, outcome: Outcome, *, with_removed: bool) -> Outcome:
        result = outcome.denoised
        removed = (data[..., :3] if self.has_alpha else data) - result if with_removed else None
        if self.rgb and data.dtype.kind in "ui":  # napari shows float colours on a scale of 0 to 1
            result = converted(result, data.dtype)
        if self.has_alpha:
            result = np.concatenate([result, data[..., 3:]], axis=-1)
        return Outcome(result, removed, outcome.call)

    def _plane_by_plane(self, data: Any) -> Any:
        """Chunk lazy data so that viewing one plane of the result computes no other."""
        stack = self.order[: self.order.index(self.axes[0])]
        return data.rechunk(dict.fromkeys(stack, 1)) if isinstance(data, da.Array) else data

    def denoise_all(self, settings: Settings, report: Report, *, with_removed: bool) -> Outcome:
        """Denoise the whole layer; lazy and multiscale data give lazy results."""
        outcomes = [
            self._finish(
                data, self._denoise(data, level, settings, report), with_removed=with_removed
            )
            for level, data in enumerate(map(self._plane_by_plane, self._levels))
        ]
        if not self.multiscale:
            return outcomes[0]
        removed = [each.removed for each in outcomes] if with_removed else None
        return Outcome([each.denoised for each in outcomes], removed, outcomes[0].call)

    def _slices(self, axis: int, bounds: tuple[int, int], size: int) -> tuple[slice, slice]:
        """Return what to read along an axis, and what to keep of that."""
        section = span(*bounds, size)
        if axis in self.axes:
            return section.read, section.keep
        return (
            (slice(None), section.write) if axis == self._channels else (section.write, slice(None))
        )

    def denoise_region(
        self, region: Region, settings: Settings, report: Report, *, with_removed: bool = False
    ) -> Outcome:
        """Read and denoise a region, with the margin and the channels that it depends on."""
        data = self._levels[region.level]
        read, keep = zip(
            *map(self._slices, range(data.ndim), region.bounds, data.shape), strict=True
        )
        piece = data[read]
        piece = piece.compute() if isinstance(piece, da.Array) else piece
        outcome = self._denoise(piece, region.level, settings, report)
        cropped = Outcome(outcome.denoised[keep], None, outcome.call)
        return self._finish(piece[keep], cropped, with_removed=with_removed)
