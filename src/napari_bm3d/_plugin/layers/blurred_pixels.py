"""A layer's pixels, arranged for deconvolution: by the microscope's axes, whatever is on screen."""

import threading
from dataclasses import replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ..._assessment import Picture, brightest_place, limits_of, slab_around, stretch_of
from ..._axes import SpatialAxes
from ..._deconvolve import PlannedDeconvolution
from ..._findings import Finding, Kind, collected_findings, warn
from ..._request import Call, Recording, Request, Settings
from ..._threads import ProgressCallback
from .axis_meaning import AxisMeaning, ChannelGuess
from .layer_optics import LayerOptics
from .lazy_data import computed
from .pixels import Insight, LayerPixels, LayerResult
from .regions import Region

# The halo is the margin that a preview reads around its region. A wider one catches more of the
# PSF's tails, but is slower.
_HALO = 24  # pixels along y and x
_HALO_PLANES = 12  # planes along z
# A preview deconvolves this many planes at once, so that a move in z can often reuse the result.
_SLAB_PLANES = 8
# A preview's longest side in pixels, for a 2-D and a 3-D PSF. Larger is slower.
_MAX_PREVIEW_SIDES = {2: 768, 3: 320}
_SIDE_VIEW_WIDTH = 96  # pixels


class _PreviewBlock(NamedTuple):
    """The block that was last deconvolved for a preview, with its halo."""

    #: What `sharp` depends on, apart from `raw`.
    key: object
    raw: Any
    sharp: Any


def _peak_gain(raw: Any, sharp: Any) -> float:
    """Return how many times as high the peaks rise above the background in `sharp`; at least 1."""
    # Sample about 4 million values. An even step could keep hitting the same few columns.
    step = max(1, raw.size >> 22) | 1
    before, after = (np.ma.getdata(array).flat[::step].astype(float) for array in (raw, sharp))
    if not (is_finite := np.isfinite(before + after)).any():
        return 1.0
    dark, top = np.quantile(before[is_finite], [0.01, 0.9995])
    return float(max(1, (np.quantile(after[is_finite], 0.9995) - dark) / ((top - dark) or np.inf)))


class BlurredPixels(LayerPixels):
    def __init__(
        self, layer: Any, axes: tuple[int, int], meaning: AxisMeaning, channels: ChannelGuess | None
    ) -> None:
        super().__init__(layer, axes, meaning, channels)
        self._optics = LayerOptics(layer, meaning)
        self._for_denoising = LayerPixels(layer, axes, meaning, channels)
        self._planning = threading.Lock()
        self._plan: tuple[object, PlannedDeconvolution, list[Finding]] | None = None
        # The latest block, by whether it was blurred again.
        self._blocks: dict[bool, _PreviewBlock] = {}
        self._last_peak_gain = 1.0

    @staticmethod
    def depends_on(layer: Any, /) -> object:
        return tuple(layer.scale), tuple(map(str, layer.units))

    @cached_property
    def _axes(self) -> SpatialAxes:
        return self._optics.stack(self.channel_slider)

    @property
    def order(self) -> tuple[int, ...]:
        last, ndim = self._axes.in_order, len(self.meaning.letters)
        return (*(i for i in range(ndim) if i not in last), *last, *([ndim] if self.rgb else []))

    @cached_property
    def recording(self) -> Recording:
        slider = self.channel_slider
        count = 3 if self.rgb else 1 if slider is None else self.levels[0].shape[slider]
        return self._optics.recording(self._axes, slider, count)

    def request(self, settings: Settings) -> Request:
        return replace(super().request(settings), recording=self.recording)

    def _call(self, settings: Settings, level: int) -> Call:
        call, (depth, y, x) = super()._call(settings, level), self._axes
        zoom = np.divide(self.levels[0].shape, self.levels[level].shape).tolist()
        coarseness = 1 if depth is None else zoom[depth], zoom[y], zoom[x]
        return replace(call, request=replace(call.request, coarseness=coarseness))

    def _denoised(self, data: Any, call: Call, report: ProgressCallback) -> Any:
        if set(call.request.coarseness) == {1}:
            return super()._denoised(data, call, report)
        with collected_findings():  # drop warnings: a coarse level is bound to be undersampled
            return super()._denoised(data, call, report)

    def denoise_all(self, settings: Settings, report: ProgressCallback) -> list[LayerResult]:
        outcomes = super().denoise_all(settings, report)
        if isinstance(sharp := outcomes[0].denoised, np.ndarray) and not self.rgb:
            self._last_peak_gain = _peak_gain(computed(self.levels[0]), sharp)
        return [replace(outcome, peak_gain=self._last_peak_gain) for outcome in outcomes]

    def grain_comparison(
        self, channel: int, settings: Settings, report: ProgressCallback
    ) -> list[Any]:
        """The question is about the noise, so it needs no PSF."""
        return self._for_denoising.grain_comparison(channel, settings, report)

    def longest_side(self, settings: Settings, /) -> int:
        return _MAX_PREVIEW_SIDES[max(psf.ndim for psf in self.request(settings).psfs)]

    def _planned(
        self, call: Call, level: int, report: ProgressCallback
    ) -> tuple[object, PlannedDeconvolution]:
        """Return a cache key and the plan for a whole level. Repeat its warnings at level 0."""
        key = (
            level,
            call.noise,
            call.correction,
            call.request.psfs,
            call.request.settings.iterations,
        )
        with self._planning:
            if self._plan is None or self._plan[0] != key:
                with collected_findings() as findings:
                    planned = call.planned(self._arranged(self.levels[level]), report)
                self._plan = key, planned, findings
            for finding in () if level else self._plan[2]:
                warn(finding)
            return self._plan[:2]

    def _with_halo(self, region: Region, planned: PlannedDeconvolution) -> Region:
        """Extend a region by the halo and, for a 3-D PSF, to whole slabs of planes."""
        shape, bounds = self.levels[region.level].shape, list(region.bounds)
        depth, y, x = self._axes
        halos = dict.fromkeys((y, x), _HALO)
        if depth is not None and any(reach.axis is not None for reach in planned.reaches):
            (start, stop), n = bounds[depth], _SLAB_PLANES
            bounds[depth], halos[depth] = (start // n * n, -(-stop // n) * n), _HALO_PLANES
        for axis, halo in halos.items():
            start, stop = bounds[axis]
            bounds[axis] = max(0, start - halo), min(shape[axis], stop + halo)
        return Region(region.level, tuple(bounds))

    def channel_at(self, region: Region | None) -> int:
        slider = self.channel_slider
        return 0 if slider is None or region is None else region.bounds[slider][0]

    def _insight(
        self, block: _PreviewBlock, read: Region, region: Region, psf: Any, call: Call
    ) -> Insight:
        """Cut along z through the brightest place of `region`. The block covers `read`."""
        (depth, y, x), keep = self._axes, region.within(read)
        if depth is None or self.rgb or psf.ndim < 3:
            return Insight(psf, ())
        order = *(axis for axis in range(len(keep)) if axis not in self._axes), depth, y, x
        raw, sharp = (
            np.ma.filled(each.transpose(order)[(0,) * (len(keep) - 3)].astype(float), np.nan)
            for each in (block.raw, block.sharp)
        )
        _, row, column = brightest_place(raw[keep[depth], keep[y], keep[x]])
        left = max(
            min(keep[x].start + column - _SIDE_VIEW_WIDTH // 2, raw.shape[2] - _SIDE_VIEW_WIDTH), 0
        )
        rows = slab_around(row := keep[y].start + row, psf)
        sections = (
            each[:, rows, left : left + _SIDE_VIEW_WIDTH].mean(axis=1) for each in (raw, sharp)
        )
        stretch = stretch_of(call.request.voxel)
        pictures = (Picture.between(each, *limits_of(each), stretch) for each in sections)
        return Insight(psf, tuple(pictures), read.bounds[y][0] + row)

    def denoise_region(
        self, region: Region, settings: Settings, report: ProgressCallback, *, is_preview: bool
    ) -> LayerResult:
        """Deconvolve a region with the whole layer's plan. Only previews call this."""
        return self.previewed(region, settings, report, reblurs=False)

    def previewed(
        self, region: Region, settings: Settings, report: ProgressCallback, *, reblurs: bool
    ) -> LayerResult:
        """If it `reblurs` the result, what counts as removed is what that does not explain."""
        call, slider = self._call(settings, region.level), self.channel_slider
        key, planned = self._planned(call, region.level, report)
        read = self._with_halo(region, planned)
        raw, block = computed(self.levels[region.level][read.key]), self._blocks.get(reblurs)
        key = key, settings.sharpness, read
        if block is None or block.key != key or not np.array_equal(block.raw, raw):
            channels = slice(None) if slider is None else read.key[slider]
            corner = read.bounds[self._axes.y][0], read.bounds[self._axes.x][0]
            sharp = planned(
                self._arranged(raw), channels, corner, settings.sharpness, report, reblurs=reblurs
            )
            sharp = sharp.transpose(tuple(np.argsort(self.order)))
            block = self._blocks[reblurs] = _PreviewBlock(key, raw.copy(), sharp)
            if not reblurs:
                self._last_peak_gain = 1.0 if self.rgb else _peak_gain(raw, sharp)
        keep, channel = region.within(read), self.channel_at(region)
        psf, summary = planned.psfs[channel], planned.summaries(settings.sharpness)[channel]
        call = replace(
            call, choices=[Finding(Kind.SOLVER_CHOICE, {"channel": "", "choice": summary})]
        )
        return replace(
            self._finish(raw[keep], block.sharp[keep], call),
            peak_gain=self._last_peak_gain,
            insight=None if reblurs else self._insight(block, read, region, psf, call),
        )
