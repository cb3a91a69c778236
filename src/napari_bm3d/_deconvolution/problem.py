"""One section of one channel, prepared for the solvers: denoised, rescaled, and given its blur."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._arrays import Floats, Matrix
from .._noise import Law, laws_of
from .._section import Section
from .._stages import fill_gaps, is_blank
from .._threads import ThreadPool
from .blur import Blur
from .channel_denoiser import ChannelDenoiser
from .plug_and_play import plug_and_play
from .richardson_lucy import richardson_lucy

# The pedestal is the constant that Richardson-Lucy adds to the data, and both solvers' unit of
# intensity. This is its size in sigmas of the background's noise.
_PEDESTAL = 4.0
# The pedestal is raised if the brightest pixel would exceed this many pedestals, as the rounding of
# float32 FFTs would then show.
_DYNAMIC_RANGE = 1e5
_RESIDUAL_SMOOTHING = 3.0  # pixels; the sigma of the Gaussian in `conserved`
_MAX_SIGMAS = 1e8  # a pixel further than this from the background counts as missing


@dataclass(frozen=True)
class BlurredChannel:
    """What both solvers need to know of a channel."""

    #: (z, y, x). Its depth is one if planes are deconvolved separately.
    psf: Matrix
    denoiser: ChannelDenoiser
    background: float

    @property
    def law(self) -> Law:
        return laws_of(self.denoiser.noise, 1)[0]

    @property
    def dark_sigma(self) -> float:
        return float(self.law.sigmas(np.array([self.background]))[0])

    def measurements(self, section: Section, dtype: np.dtype[Any]) -> NDArray[Any]:
        """Return (z, y, x), with NaN where nothing was measured."""
        values = self.denoiser.measurements(section, dtype)
        values[abs(values - self.background) > _MAX_SIGMAS * self.dark_sigma] = np.nan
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
    ) -> None:
        """Denoise `raw`, which comes from `channel.measurements`.

        `template` gives its origin in the image, and this denoising's share of the progress bar.
        """
        self._channel, self._template, self._pool = channel, replace(template, work=0), pool
        self.denoised = channel.denoiser(raw, template, pool)
        highest = np.fmax.reduce(self.denoised, None, initial=channel.background)
        self._unit = max(
            _PEDESTAL * channel.dark_sigma, float(highest - channel.background) / _DYNAMIC_RANGE
        )
        self._raw, light = raw, self.in_pedestals(self.denoised)
        #: The denoised data, raised to at least a quarter of a pedestal under the background.
        self.light = np.maximum(light, -1 / _PEDESTAL)
        #: What lay below that floor, such as padding. It bypasses the solvers, and is added back.
        self._deficit = light - self.light
        self.blur = Blur(channel.psf, raw.shape, wraps, pool)

    def in_pedestals(self, values: NDArray[Any]) -> Floats:
        light = (values - self._channel.background) / self._unit
        return np.asarray(light, np.float32)

    def _in_image_units(self, light: Floats) -> NDArray[Any]:
        values = light.astype(self._raw.dtype, copy=False)
        return np.asarray(values * self._unit + self._channel.background)

    def result(self, light: Floats) -> NDArray[Any]:
        """Return (z, y, x) in the image's units, with NaN where nothing was measured."""
        return self._in_image_units(light + self._deficit)

    def reblurred(self, sharp: Floats) -> Floats:
        return self.blur.forward(sharp) + self._deficit

    def conserved(self, sharp: Floats) -> Floats:
        """Crop `sharp` to the image, and add the smoothed residual so that no light is lost."""
        from scipy.ndimage import gaussian_filter  # slow to import

        residual = np.nan_to_num(self.light - self.blur.forward(sharp), copy=False)
        smooth = gaussian_filter(residual, _RESIDUAL_SMOOTHING, axes=(-2, -1), truncate=2.5)
        return np.asarray(np.maximum(sharp[self.blur.inside] + smooth, -1 / _PEDESTAL))

    def _start(self) -> Floats:
        """Return the solvers' first guess: the denoised data, with gaps filled, and smoothed."""
        from scipy.ndimage import gaussian_filter  # slow to import

        start = self.light.copy()
        for plane in start:
            fill_gaps(plane, np.isnan(plane))
        return np.asarray(gaussian_filter(start, (len(start) > 1, 1, 1), truncate=2))

    def richardson_lucy_steps(self) -> Iterator[Floats]:
        return richardson_lucy(self.blur, self.light, self._start())

    def plug_and_play_steps(self, error: float, sharpness: float = 1.0) -> Iterator[Floats]:
        def denoise(sharp: Floats, factor: float) -> Floats:
            noise = replace(self._channel.denoiser.noise, marks=None).scaled(factor)
            values = ChannelDenoiser(noise)(self._in_image_units(sharp), self._template, self._pool)
            return self.in_pedestals(values)

        start = self.blur.extended(self._start())
        data = self.in_pedestals(self._raw) - self._deficit
        return plug_and_play(self.blur, data, start, denoise, error, sharpness)
