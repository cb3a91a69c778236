"""Choose the model of a channel, the solver and its number of steps, by a trial on crops."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from .._noise import NoiseModel
from .._psf import resampled, trimmed, without_even_haze
from .._section import Section
from .._threads import ThreadPool
from .judging import Judge
from .plug_and_play import ROUNDS, WARM_UP, wiener_error
from .problem import BlurredChannel, Problem
from .scoring import COUNTS, REGULARISER, Fit, Scorer, TrialCrop, lead, risks_of

_SEED = 0xB3D_0002  # unusual, so that a simulated image is unlikely to hold the same noise
MOST_ITERATIONS = COUNTS[-1]
_WORTH_PLUG_AND_PLAY = 1.5  # the fall in risk, in standard errors, that justifies its slowness
_MIN_WEIGHT = 0.15  # a solver with a smaller share of the blend is left out
_SLOW = 18  # a glow is tried only if the fit needs this many iterations,
_LEAST_GLOW = 0.25  # and if this share of the sharp image's light lies under its peaks
_LEAST_HAZE = 0.1  # a PSF is tried without its even haze if that holds this share of its light
_CLIPPED_DEPTH = 0.3  # how far clipped light may lie under the background, in the image's ranges
#: Each narrowing multiplies the PSF's width by this.
NARROWING = 0.9
_MOST_NARROWINGS = 5


class Choice(NamedTuple):
    #: The number of Richardson-Lucy iterations. With none, the image is only denoised.
    iterations: int
    #: Plug-and-play's share of the result. The rest is Richardson-Lucy's.
    weight: float = 0.0
    #: The number of plug-and-play rounds.
    rounds: int = 0
    #: The `wiener_error` that scales plug-and-play's noise levels.
    error: float = 0.0
    #: Whether the judge has stopped the iterations long before they fit the data. The last linear
    #: step would undo that.
    is_held_back: bool = False

    def in_words(self, sharpness: float) -> str:
        noun = "iteration" if self.iterations == 1 else "iterations"
        first = f"{self.iterations} {noun} of Richardson-Lucy"
        if sharpness != 1:
            first += f" times a sharpness of {sharpness:g}"
        second = f"{self.rounds} turns of an inverse filter and the denoiser"
        if self.weight in (0, 1):
            return second if self.weight else first
        return f"{first} ({1 - self.weight:.0%}) and {second} ({self.weight:.0%})"


class Decision(NamedTuple):
    #: The channel, with the model that fits it best.
    channel: BlurredChannel
    choice: Choice
    #: The width of its PSF, over that of the given one.
    psf_width: float = 1.0
    #: Whether the given PSF fits significantly worse.
    is_proved: bool = False


def _is_white(noise: NoiseModel) -> bool:
    """Tell whether the noise suits plug-and-play.

    Its inverse filter sees the raw pixels, and assumes that their noise is white, and of one level
    across the field.
    """
    faults = noise.spectrum, noise.uneven, noise.pattern
    return not any(faults)


def narrowed(channel: BlurredChannel, width: float) -> BlurredChannel:
    return replace(channel, psf=trimmed(resampled(channel.psf, [1 / width] * 3)))


class SolverTrial:
    """A channel's `sections`, which are crops of one shape, recorrupted."""

    def __init__(
        self,
        channel: BlurredChannel,
        sections: list[Section],
        dtype: np.dtype[Any],
        wraps: Sequence[bool],
        pool: ThreadPool,
    ) -> None:
        rng, self._channel, self._pool = np.random.default_rng(_SEED), channel, pool
        self.crops = [
            TrialCrop(channel, channel.measurements(section, dtype), section, wraps, rng, pool)
            for section in sections
        ]
        self.scorer = Scorer(self.crops, 2, REGULARISER, pool)
        self._denoised = self.scorer.denoised()

    def best_model(self) -> Fit:
        """Fit the channel as given, and with clipping, a lower background, a glow or less haze."""

        def better_of(fit: Fit, channel: BlurredChannel) -> Fit:
            return rival if (rival := self.scorer.fit(channel)).beats(fit) else fit

        channel, first = self._channel, self.crops[0].runs[0].problem
        fit = self.scorer.fit(channel)
        may_glow = fit.enough >= _SLOW and first.glow_share(fit.sharp) > _LEAST_GLOW
        depth = first.missing_depth(fit.sharp)
        extent = max(float(crop.filled.max()) for crop in self.crops) - channel.background
        if channel.floor is not None and not channel.floor.is_padding:
            fit = better_of(fit, replace(channel, is_clipped=True, depth=_CLIPPED_DEPTH * extent))
        if depth and not fit.channel.is_clipped:
            fit = better_of(fit, replace(channel, depth=depth))
        if may_glow:
            fit = better_of(fit, replace(fit.channel, has_glow=True))
        if len(channel.psf) > 1 and fit.misses(self._denoised[0]):
            clear = without_even_haze(channel.psf)
            if clear.max() > (1 + _LEAST_HAZE) * channel.psf.max():
                fit = better_of(fit, replace(fit.channel, psf=clear))
        return fit

    def _judged(self, given: Fit) -> tuple[Fit, float, int]:
        """Narrow the PSF for as long as the judge asks. Return the fit, its width and its count."""
        judge, fit = Judge(*self._denoised), given
        for narrowings in range(_MOST_NARROWINGS + 1):
            width, advice = NARROWING**narrowings, judge(fit, narrowings)
            # A fit that never reaches the data is compared with a narrower one in any case.
            is_suspect = advice.narrows or fit.misses(self._denoised[0])
            if not is_suspect or narrowings == _MOST_NARROWINGS:
                break
            rival = self.scorer.fit(narrowed(given.channel, NARROWING * width))
            if not (advice := judge(fit, narrowings, rival)).narrows:
                break
            fit = rival
        return fit, width, advice.iterations

    def _with_plug_and_play(self, fit: Fit, iterations: int) -> Choice:
        """Blend in plug-and-play, with the least-squares weight, if it is significantly better."""
        channel, crops = fit.channel, self.crops
        variance = float(np.mean([crop.sigmas**2 for crop in crops]))
        error = wiener_error([crop.filled[0] for crop in crops], variance, channel.psf[0])
        regulariser = min(REGULARISER, 0.3 / error**2)  # about where the inverse filter gives up
        scorer = Scorer(crops, 1, regulariser, self._pool)
        steps = scorer.steps(
            channel, lambda problem: problem.plug_and_play_steps(error), range(WARM_UP, ROUNDS + 1)
        )
        rounds, residuals, _ = min(steps, key=lambda step: np.square(step.residuals).sum())
        # Against a count that the judge has cut short, any solver that fits on would win.
        plain = next(scorer.steps(channel, Problem.richardson_lucy_steps, [fit.enough])).residuals
        change = residuals - plain
        weight = -float(np.sum(plain * change, dtype=float) / (risks_of(change).sum() or math.inf))
        weight = 1.0 if weight > 1 - _MIN_WEIGHT else round(weight, 2)
        gain = lead(risks_of(plain + weight * change), risks_of(plain))
        if weight < _MIN_WEIGHT or gain < _WORTH_PLUG_AND_PLAY:
            return Choice(iterations)
        return Choice(iterations, weight, rounds, error)

    def decide(self, *, tries_plug_and_play: bool) -> Decision:
        """Choose the model and the iterations. For planes with white noise, try plug-and-play."""
        given = self.best_model()
        fit, width, iterations = self._judged(given)
        if not iterations:
            return Decision(self._channel, Choice(0))
        channel, (planes, *sides) = fit.channel, self.crops[0].filled.shape
        is_plane = planes == len(channel.psf) == 1 < min(sides)
        suits = is_plane and _is_white(channel.denoiser.noise) and not channel.is_clipped
        choice = Choice(iterations)
        if tries_plug_and_play and suits:
            choice = self._with_plug_and_play(fit, iterations)
        choice = choice._replace(is_held_back=2 * iterations <= fit.enough and not choice.weight)
        return Decision(channel, choice, width, fit.beats(given))
