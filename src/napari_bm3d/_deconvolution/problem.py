"""One section of one channel, prepared for the solvers: denoised, rescaled, and given its blur."""

from collections.abc import Callable, Iterator, Sequence
from copy import copy
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._arrays import Floats, Matrix
from .._noise import Law, laws_of
from .._psf import widths
from .._section import Section
from .._simd import smoothed
from .._stages import fill_gaps, is_blank
from .._threads import ThreadPool
from .blur import Blur
from .channel_denoiser import ChannelDenoiser
from .convolution import by_slabs, in_slabs
from .image_faults import Floor, is_smooth, level_lines, too_sharp
from .plug_and_play import plug_and_play
from .richardson_lucy import lower_envelope, richardson_lucy

# The pedestal is the constant that Richardson-Lucy adds to the data, and both solvers' unit of
# intensity. This is its size in sigmas of the background's noise.
_PEDESTAL = 4.0
# The pedestal is raised if the brightest pixel would exceed this many pedestals, as the rounding of
# float32 FFTs would then show.
_DYNAMIC_RANGE = 1e5
_RESIDUAL_SMOOTHING = 3.0  # pixels; the sigma of the Gaussian in `conserved`
_LEAST_EXCESS, _TAILS_OVER_EXCESS = 0.05, 12  # for `missing_depth`; the first is in pedestals
_GLOW_WIDTH = 0.85  # the sigma of the Gaussian that smooths a glow, in FWHMs of the PSF
# The inverse filter in `_ungathered` gives up where the OTF's power is under this. It counts
# from the first of these many sigmas on, and in full from the second.
_LEAST_POWER, _SIGNIFICANT = 0.01, (4.0, 5.5)
_MAX_SIGMAS = 1e8  # a pixel further than this from the background counts as missing


def _zero_if_missing(values: Floats) -> Floats:
    return np.where(np.isnan(values), np.float32(0), values)


@dataclass(frozen=True)
class BlurredChannel:
    """What both solvers need to know of a channel."""

    #: (z, y, x). Its depth is one if planes are deconvolved separately.
    psf: Matrix
    denoiser: ChannelDenoiser
    background: float
    floor: Floor | None = None
    #: The value at which the image is saturated.
    saturation: float = np.inf
    #: Whether the values of a `floor` that is no padding are taken as upper bounds.
    is_clipped: bool = False
    #: How far the sharp image may go under the background.
    depth: float = 0.0
    #: Whether the sharp image is taken to hold a smooth glow.
    has_glow: bool = False

    @property
    def glow_taps(self) -> Matrix:
        sigma = _GLOW_WIDTH * max(*widths(self.psf)[1:], 2)
        return np.asarray(
            np.exp(-0.5 * (np.r_[-int(2.5 * sigma) : int(2.5 * sigma) + 1] / sigma) ** 2)
        )

    @property
    def law(self) -> Law:
        return laws_of(self.denoiser.noise, 1)[0]

    @property
    def dark_sigma(self) -> float:
        return float(self.law.sigmas(np.array([self.background]))[0])

    def measurements(self, section: Section, dtype: np.dtype[Any]) -> NDArray[Any]:
        """Return (z, y, x), with NaN where nothing was measured."""
        values = self.denoiser.measurements(section, dtype)
        if self.floor is not None and self.floor.is_padding:
            for plane, recorded in zip(values, section.planes, strict=True):
                plane[self.floor.padding_in(np.ma.getdata(recorded)[0])] = np.nan
        values[values >= self.saturation] = np.nan  # no PSF would fit a flat top
        level_lines(values, self.denoiser.noise.stripes)
        values[abs(values - self.background) > _MAX_SIGMAS * self.dark_sigma] = np.nan
        for plane in values if is_smooth(self.psf) else ():
            plane[too_sharp(plane, self.psf, self.law)] = np.nan
        # A constant plane far from the background is a dropped frame, or the padding of a stack.
        for plane in values:
            if is_blank(plane[None]):
                plane[abs(plane - self.background) > _PEDESTAL * self.dark_sigma] = np.nan
        return values


class Problem:
    """The data and the blur of one section, on which either solver can run.

    The solvers' arrays are (z, y, x), and hold "light": intensity above the background, in
    pedestals.
    """

    def __init__(
        self,
        channel: BlurredChannel,
        raw: NDArray[Any],
        template: Section,
        wraps: Sequence[bool],
        pool: ThreadPool,
        added_noise: Matrix | float = 0.0,
    ) -> None:
        """Denoise `raw`, which comes from `channel.measurements`. A trial adds noise to it.

        `template` gives its origin in the image, and this denoising's share of the progress bar.
        """
        self._at_floor = channel.floor and raw == channel.floor.value
        raw, self._wraps = (raw + added_noise).astype(raw.dtype), wraps
        self._channel, self._template, self._pool = channel, replace(template, work=0), pool
        self.denoised = channel.denoiser(raw, template, pool)
        highest = np.fmax.reduce(self.denoised, None, initial=channel.background)
        self._unit = max(
            _PEDESTAL * channel.dark_sigma, float(highest - channel.background) / _DYNAMIC_RANGE
        )
        self._raw = raw
        self._take(channel)

    def _take(self, channel: BlurredChannel) -> None:
        self._channel = channel
        #: The pixels that are upper bounds, and the least light that a result may have.
        self._is_bound, self._least = None, -np.inf
        if channel.is_clipped and channel.floor is not None:
            self._is_bound = self._at_floor
            self._least = (channel.floor.value - channel.background) / self._unit
        light = self.in_pedestals(self.denoised)
        #: The denoised data, raised to at least a quarter of a pedestal under the background.
        self.light: Floats = light + np.float32(channel.depth / self._unit)
        np.maximum(self.light, -1 / _PEDESTAL, out=self.light)
        #: What lay below that floor, such as padding. It bypasses the solvers, and is added back.
        self._deficit = np.subtract(light, self.light, out=light)
        self.blur = Blur(channel.psf, light.shape, self._wraps, self._pool)

    def under(self, channel: BlurredChannel) -> "Problem":
        """Return the same denoised data under another PSF, glow or clipping."""
        problem = copy(self)
        problem._take(channel)
        return problem

    @property
    def denoiser(self) -> ChannelDenoiser:
        return self._channel.denoiser

    def in_pedestals(self, values: NDArray[Any]) -> Floats:
        return by_slabs(lambda v: (v - self._channel.background) / self._unit, self._pool, values)

    def _in_image_units(self, light: Floats) -> NDArray[Any]:
        dtype, unit, background = self._raw.dtype, self._unit, self._channel.background
        return by_slabs(
            lambda v: v.astype(dtype) * unit + background, self._pool, light, dtype=dtype
        )

    def _with_deficit(self, light: Floats) -> Floats:
        return by_slabs(
            lambda a, b: np.maximum(a + b, self._least), self._pool, light, self._deficit
        )

    def result(self, light: Floats) -> NDArray[Any]:
        """Return (z, y, x) in the image's units, with NaN where nothing was measured."""
        return self._in_image_units(self._with_deficit(light))

    def reblurred(self, sharp: Floats) -> Floats:
        return self._with_deficit(self.blur.forward(sharp))

    def cropped(self, sharp: Floats) -> Floats:
        return self._with_deficit(sharp[self.blur.inside])

    def blurred_twice(self) -> Floats:
        return self.reblurred(self.blur.extended(self._start()))

    def finished(self, sharp: Floats, *, gathers: bool) -> Floats:
        """Crop `sharp` to the image, keep all its light, and gather its faint objects if asked."""
        reblurred, each = self.reblurred(sharp), self._each
        residual = each(
            lambda a, b, c: _zero_if_missing(a + b - c), self.light, self._deficit, reblurred
        )
        conserved = self._smoothed(residual, (0, _RESIDUAL_SMOOTHING, _RESIDUAL_SMOOTHING), 2.5)
        conserved += sharp[self.blur.inside]
        if not gathers or (change := self._ungathered(reblurred)) is None:
            return np.maximum(conserved, -1 / _PEDESTAL, out=conserved)

        def changed_by(values: Floats, change: Floats) -> Floats:
            values = np.maximum(values, -1 / _PEDESTAL)
            return np.asarray(np.maximum(values + change, np.minimum(values, 0)))

        # The change moves light to a peak. What its surroundings cannot give, the peak gives back.
        changed = each(changed_by, conserved, change)
        around = partial(self._smoothed, sigmas=widths(self._channel.psf), truncate=2.5)
        lit = around(each(lambda values: values.clip(0), changed))
        shares = around(
            each(lambda a, b, c: ((a - b) / (c + 1e-3)).clip(-5, 5), changed, conserved, lit)
        )
        return each(lambda a, share: a - a.clip(0) * share.clip(-0.5, 0.5), changed, shares)

    def _each(self, formula: Callable[..., NDArray[Any]], *volumes: NDArray[Any]) -> Floats:
        return by_slabs(formula, self._pool, *volumes)

    def _smoothed(self, values: Floats, sigmas: Sequence[float], truncate: float) -> Floats:
        """Apply a Gaussian filter with these sigmas along z, y and x, in threads."""
        from scipy.ndimage import gaussian_filter1d  # slow to import

        (along_z, *in_plane), out = sigmas, np.empty_like(values, np.float32, order="C")
        reach = int(truncate * (sigma := float(np.mean(in_plane))) + 0.5)
        taps = np.exp(-0.5 * (np.arange(-reach, reach + 1) / sigma) ** 2)

        def across_planes(y: slice) -> None:
            gaussian_filter1d(out[:, y], along_z, 0, output=out[:, y], truncate=truncate)

        in_slabs(lambda z: smoothed(values[z], taps, out=out[z]), len(out), out.size, self._pool)
        if along_z and len(out) > 1:
            in_slabs(across_planes, out.shape[1], out.size, self._pool)
        return out

    def _start(self) -> Floats:
        """Return the solvers' first guess: the denoised data, with gaps filled, and smoothed."""
        start = self.light.copy()
        for plane in start:
            fill_gaps(plane, np.isnan(plane))
        return self._smoothed(start, (len(start) > 1, 1, 1), 2)

    def richardson_lucy_steps(self) -> Iterator[Floats]:
        taps = self._channel.glow_taps if self._channel.has_glow else None
        return richardson_lucy(self.blur, self.light, self._start(), taps, self._is_bound)

    def glow_share(self, sharp: Floats) -> float:
        """Return the share of the light of a sharp image that lies under its peaks."""
        inside = np.ascontiguousarray(sharp[self.blur.inside])
        return float(lower_envelope(inside, self._channel.glow_taps).sum() / inside.sum())

    def missing_depth(self, sharp: Floats) -> float:
        """Return by how much the background may be too high, or 0 if nothing suggests that.

        The PSF's tails light even the darkest regions. If the background was taken from those, the
        result, blurred again, lies over the data there, though by far less than the tails' light.
        """
        light = self.light + self._deficit
        is_dark = light <= np.nanquantile(light, 0.1)
        excess = np.median((self.blur.forward(sharp) - light)[is_dark]) if is_dark.any() else 0
        under = -np.nanmin(light, initial=0) - 1  # beyond what noise leaves
        depth = (
            max(_TAILS_OVER_EXCESS * excess * (excess > _LEAST_EXCESS), 2 * under, 0) * self._unit
        )
        law, background = self._channel.law, self._channel.background
        # No level lies under that at which the noise would vanish.
        return float(min(depth, law.variances(background) / law.gain) if law.gain else depth)

    def _ungathered(self, reblurred: Floats) -> Floats | None:
        """Return what faint objects still lack, on the image's grid, or None if they lack nothing.

        Iterations gather bright objects first. An inverse filter treats all alike, so it is applied
        to what the result does not explain. That brings noise back, and so counts only where it is
        significant.
        """
        from scipy import fft, ndimage

        def scored(change: Floats, denoised: NDArray[Any]) -> NDArray[Any]:
            sigmas = np.nan_to_num(self._channel.law.sigmas(denoised) / self._unit, nan=1)
            return np.asarray(change / smoothed(sigmas.astype(np.float32), np.ones(3)))

        residual = self._each(
            lambda a, b: _zero_if_missing(a - b), self.in_pedestals(self._raw), reblurred
        )
        grid = [fft.next_fast_len(side + 4 * (side > 1), True) for side in residual.shape]
        inverse = by_slabs(
            lambda otf: otf.conj() * (1 / (otf.real**2 + otf.imag**2 + np.float32(_LEAST_POWER))),
            self._pool,
            self.blur.otf(grid),
            dtype=np.complex64,
        )
        with fft.set_workers(self._pool.workers):
            spectrum = fft.rfftn(residual, grid)
            spectrum *= inverse
            change = fft.irfftn(spectrum, grid, overwrite_x=True)[tuple(map(slice, residual.shape))]
        scores = self._each(scored, change, self.denoised)
        measured = scores[residual != 0]
        # Correlated noise and a poor fit both widen the scores, so their own scatter is the unit.
        # But clipped regions have none, and must not take it under that of white noise.
        scatter = (
            np.median(np.append(abs(measured[:: len(measured) // 10000 | 1]), np.inf)) / 0.6745
        )
        unit, (low, high) = float(max(scatter, np.mean(abs(inverse) ** 2) ** 0.5)), _SIGNIFICANT
        if not scores.max() > low * unit:
            return None
        depth, *sides = (2 * round(width) + 1 for width in widths(self._channel.psf))

        def widened(scores: Floats) -> Floats:
            weights = np.clip((scores / unit - low) / (high - low), 0, 1)
            return np.asarray(
                ndimage.maximum_filter(weights, (1, *sides)) if weights.any() else weights
            )

        weights = self._each(widened, scores)

        def across_planes(y: slice) -> None:
            widest = ndimage.maximum_filter1d(weights[:, y], depth, 0)
            ndimage.uniform_filter1d(widest, 3, 0, weights[:, y])

        in_slabs(across_planes, weights.shape[1], weights.size, self._pool)
        return self._each(lambda a, b: a * smoothed(b, np.ones(3)), change, weights)

    def plug_and_play_steps(self, error: float, sharpness: float = 1.0) -> Iterator[Floats]:
        def denoise(sharp: Floats, factor: float) -> Floats:
            noise = replace(self._channel.denoiser.noise, marks=None).scaled(factor)
            values = ChannelDenoiser(noise)(self._in_image_units(sharp), self._template, self._pool)
            return self.in_pedestals(values)

        start = self.blur.extended(self._start())
        data = self.in_pedestals(self._raw) - self._deficit
        return plug_and_play(self.blur, data, start, denoise, error, sharpness)
