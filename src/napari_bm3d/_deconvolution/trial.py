"""Choose the solver and its number of steps, without ground truth.

Crops of the image are recorrupted: adding and subtracting simulated noise gives an input and a
target whose noise is independent. The input is deconvolved, blurred again, and scored against the
target. The score, or risk, is the sum of the squared residuals.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from copy import copy
from dataclasses import replace
from functools import partial
from itertools import islice, pairwise
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._arrays import Floats, Matrix
from .._noise import NoiseModel, Recorruption, significance, unit_noise
from .._psf import resampled, trimmed
from .._section import Section
from .._stages import fill_gaps
from .._threads import ThreadPool
from .image_faults import is_smooth
from .plug_and_play import ROUNDS, WARM_UP, wiener_error
from .problem import BlurredChannel, Problem

_RECORRUPTION = Recorruption(0.3)  # the input's added noise, as a share of the image's sigma
_SEED = 0xB3D_0002  # unusual, so that a simulated image is unlikely to hold the same noise
_OUTLIER = 6.0  # sigmas at which a target's noise is clipped; a hot pixel must not decide the score
#: The iteration counts that are scored.
_COUNTS = 1, 2, 3, 4, 5, 6, 8, 10, 12, 15, 18, 22, 27, 33, 40, 48, 58, 70, 100, 140
#: Higher counts are tried only to clear a PSF of suspicion.
MOST_ITERATIONS = 70
# Iterations that gain less than the risk of this many pixels change nothing, and a few will do.
_LEAST_GAIN, _FEW = 8, 4
_PATIENCE = 2  # scoring stops once this many counts in a row have failed to lower the risk
# Residuals are weighted by 1 / sqrt(OTF power + this), to restore what the blur has weakened. A
# smaller value sees finer errors, and more noise.
_REGULARISER = 0.2
_WORTH_ITERATING = 0.6  # the fall in risk, in standard errors, that justifies more iterations
_WORTH_PLUG_AND_PLAY = 1.5  # the fall that justifies plug-and-play, which is far slower
_WORTH_ANOTHER_MODEL = 2.5  # the fall that justifies clipping, a glow or a narrower PSF
# A fit that needs this many iterations is slow, and its model may be wrong.
_SLOW = 18
_LEAST_GLOW = 0.25  # a glow is tried if this share of the sharp image's light lies under its peaks
_CLIPPED_DEPTH = 0.3  # how far clipped light may lie under the background, in the image's ranges
_NARROWING, _NARROWEST = 0.9, 0.55  # a step, and the width from which no more is taken
# Any narrower PSF fits about 1.4 times sooner. If it does by this factor, the further iterations of
# the wider one only force it to fit.
_SUSPECT_SPEEDUP = 1.7
_UNDERESTIMATED = 1.25  # times the modelled noise, in a quarter of the image
_SPARSE = 1.5  # a sample is sparse if sharpening raises its power by this factor
_MIN_WEIGHT = 0.15  # a solver with a smaller share of the blend is left out


class Choice(NamedTuple):
    #: The number of Richardson-Lucy iterations. With none, the image is only denoised.
    iterations: int
    #: Plug-and-play's share of the result. The rest is Richardson-Lucy's.
    weight: float = 0.0
    #: The number of plug-and-play rounds.
    rounds: int = 0
    #: The `wiener_error` that scales plug-and-play's noise levels.
    error: float = 0.0

    def __str__(self) -> str:
        noun = "iteration" if self.iterations == 1 else "iterations"
        first = f"{self.iterations} {noun} of Richardson-Lucy"
        second = f"{self.rounds} turns of an inverse filter and the denoiser"
        if self.weight in (0, 1):
            return second if self.weight else first
        return f"{first} ({1 - self.weight:.0%}) and {second} ({self.weight:.0%})"


def _fft_shape(shape: Sequence[int]) -> list[int]:
    from scipy.fft import next_fast_len  # slow to import

    return [next_fast_len(side, True) for side in shape]


class _RecorruptedCrop:
    """A crop with noise added, and the target with independent noise that scores it."""

    def __init__(self, problem: Problem, raw: NDArray[Any], added: Matrix, sigmas: Matrix) -> None:
        denoised, limit = problem.denoised, _OUTLIER * sigmas
        target = _RECORRUPTION.target(denoised + np.clip(raw - denoised, -limit, limit), added)
        self.problem, self._target = problem, problem.in_pedestals(target)

    def under(self, channel: BlurredChannel) -> "_RecorruptedCrop":
        crop = copy(self)
        crop.problem = self.problem.under(replace(channel, denoiser=self.problem.denoiser))
        return crop

    def residuals(self, sharp: Floats, weights: Floats) -> Floats:
        from scipy import fft  # slow to import

        residuals = np.nan_to_num(self.problem.reblurred(sharp) - self._target, copy=False)
        grid = _fft_shape(residuals.shape)
        weighted = fft.irfftn(fft.rfftn(residuals, grid) * weights, grid)
        return np.asarray(weighted[tuple(map(slice, residuals.shape))], np.float32).ravel()


def _local_level(planes: Matrix, sigmas: Matrix) -> Matrix:
    """Return the size of white noise in `sigmas`, from detail that is too fine to be light."""
    from scipy import ndimage

    detail = planes
    for axis in (1, 2):
        detail = ndimage.correlate1d(
            detail, np.array([1, -4, 6, -4, 1]) / 70**0.5, axis, mode="mirror"
        )
    squares = ndimage.uniform_filter(np.nan_to_num(np.square(detail / sigmas), nan=1), (3, 11, 11))
    return np.asarray(np.sqrt(squares.clip(0.01)))


class _TrialCrop:
    """A crop recorrupted twice, with opposite noise, so that most of the score's noise cancels."""

    def __init__(
        self,
        channel: BlurredChannel,
        raw: NDArray[Any],
        template: Section,
        wraps: Sequence[bool],
        rng: np.random.Generator,
        pool: ThreadPool,
    ) -> None:
        from scipy.ndimage import uniform_filter  # slow to import

        raw[raw >= channel.saturation] = np.nan  # no PSF would fit a flat top
        self.filled = raw.copy()
        for plane in self.filled:
            fill_gaps(plane, np.isnan(plane))
        self.sigmas = channel.law.sigmas(uniform_filter(self.filled, (1, 3, 3)))
        if channel.law.spectrum is None and is_smooth(channel.psf):
            # The score would reward fitting any noise that the model does not know of.
            levels = _local_level(raw, self.sigmas)
            if channel.denoiser.noise.uneven or np.quantile(levels, 0.75) > _UNDERESTIMATED:
                self.sigmas = self.sigmas * levels
        draws = unit_noise(raw[:, None].shape, [channel.law], rng)[:, 0] * self.sigmas
        noisier = replace(channel, denoiser=channel.denoiser.scaled(_RECORRUPTION.noise_factor))

        def run(added: Matrix) -> _RecorruptedCrop:
            problem = Problem(noisier, raw, template, wraps, pool, _RECORRUPTION.amount * added)
            return _RecorruptedCrop(problem, raw, added, self.sigmas)

        self.runs = list(pool.map(run, [draws, -draws]))


class _Scorer:
    def __init__(
        self, runs: list[_RecorruptedCrop], runs_per_crop: int, regulariser: float, pool: ThreadPool
    ) -> None:
        self._runs, self._runs_per_crop, self._pool = runs, runs_per_crop, pool
        blur = runs[0].problem.blur
        self._weights = (abs(blur.otf(_fft_shape(blur.shape))) ** 2 + regulariser) ** -0.5

        #: The first run's sharp image, at the last count that was scored.
        self.latest = np.zeros(0, np.float32)

    def scored(
        self,
        channel: BlurredChannel,
        solver: Callable[[Problem], Iterator[Floats]],
        counts: Sequence[int],
    ) -> dict[int, Floats]:
        """Return residuals [crop, run, pixel] by count of steps, until the risk stops falling."""
        runs = [run.under(channel) for run in self._runs]
        solvers = [(run, solver(run.problem)) for run in runs]
        scored, risks = {}, []

        def advance(more: int, pair: tuple[_RecorruptedCrop, Iterator[Floats]]) -> Floats:
            sharp = next(islice(pair[1], more - 1, None))
            if pair is solvers[0]:
                self.latest = sharp
            return pair[0].residuals(sharp, self._weights)

        for done, count in pairwise([0, *counts]):
            residuals = np.array(list(self._pool.map(partial(advance, count - done), solvers)))
            scored[count] = residuals.reshape(-1, self._runs_per_crop, residuals.shape[1])
            risks.append(_risk(residuals))
            if len(risks) - np.argmin(risks) > _PATIENCE:
                break
        return scored


def _risk(residuals: Floats) -> float:
    return float(np.sum(residuals * residuals, dtype=float))


def _lead(better: Floats, other: Floats) -> float:
    """Return by how many standard errors the risk of `better` is under that of `other`."""
    gains = ((other - better) * (other + better)).sum(axis=1).ravel()
    # Neighbouring pixels are correlated, so a sum of eight counts as one sample.
    sums = np.add.reduceat(gains, np.arange(0, len(gains), 8), dtype=float)
    return significance(sums)


def _is_white(noise: NoiseModel) -> bool:
    """Tell whether the noise suits plug-and-play.

    Its inverse filter sees the raw pixels, and assumes that their noise is white, and of one level
    across the field.
    """
    faults = noise.spectrum, noise.uneven, noise.pattern
    return not any(faults)


def _with_plug_and_play(
    iterations: int, crops: list[_TrialCrop], channel: BlurredChannel, pool: ThreadPool
) -> Choice:
    """Blend in plug-and-play, with the least-squares weight, if that is significantly better."""
    variance = float(np.mean([crop.sigmas**2 for crop in crops]))
    error = wiener_error([crop.filled[0] for crop in crops], variance, channel.psf[0])
    regulariser = min(_REGULARISER, 0.3 / error**2)  # about where the inverse filter gives up
    scorer = _Scorer([crop.runs[0] for crop in crops], 1, regulariser, pool)
    scored = scorer.scored(
        channel, lambda problem: problem.plug_and_play_steps(error), range(WARM_UP, ROUNDS + 1)
    )
    rounds = min(scored, key=lambda count: _risk(scored[count]))
    plain = scorer.scored(channel, Problem.richardson_lucy_steps, [iterations])[iterations]
    change = scored[rounds] - plain
    weight = -float(np.sum(plain * change, dtype=float)) / (_risk(change) or math.inf)
    weight = 1.0 if weight > 1 - _MIN_WEIGHT else round(weight, 2)
    if weight < _MIN_WEIGHT or _lead(plain + weight * change, plain) < _WORTH_PLUG_AND_PLAY:
        return Choice(iterations)
    return Choice(iterations, weight, rounds, error)


class _Fit(NamedTuple):
    """Richardson-Lucy iterations under one model of the channel."""

    channel: BlurredChannel
    #: The residuals, by the count of iterations.
    scored: dict[int, Floats]

    @property
    def best(self) -> Floats:
        return min(self.scored.values(), key=_risk)

    @property
    def iterations(self) -> int:
        """The fewest that do about as well as the best count."""
        best = self.best
        count = next(n for n, each in self.scored.items() if _lead(best, each) <= _WORTH_ITERATING)
        # In an empty field, chance decides which count is best.
        is_empty = _risk(self.scored[1]) - _risk(best) < _LEAST_GAIN * _risk(best) / best.size
        return min(count, _FEW) if is_empty else count

    def beats(self, other: "_Fit") -> bool:
        return _lead(self.best, other.best) > _WORTH_ANOTHER_MODEL


class Decision(NamedTuple):
    #: The channel, with the model that fits it best.
    channel: BlurredChannel
    choice: Choice
    #: The width of its PSF, over that of the given one.
    psf_width: float
    #: Whether the given PSF fits significantly worse.
    is_proved: bool


def _checked_for_width(
    given: _Fit, fitted: Callable[..., _Fit], concentration: Callable[[], float]
) -> tuple[_Fit, float, bool]:
    """Narrow the PSF for as long as that fits as well in far fewer iterations.

    Return the fit, the PSF's width, and whether the given one is proved wrong. Too narrow a PSF
    only leaves blur, so a dense sample needs no proof. A sparse one would give one.
    """

    def narrowed(width: float, most: float = MOST_ITERATIONS) -> _Fit:
        psf = trimmed(resampled(given.channel.psf, [1 / width] * 3))
        return fitted(replace(given.channel, psf=psf), most)

    def is_matched(fit: _Fit, rival: _Fit) -> bool:
        early = [each for n, each in rival.scored.items() if n * _SUSPECT_SPEEDUP <= fit.iterations]
        return _lead(fit.scored[fit.iterations], min(early, key=_risk)) <= _WORTH_ITERATING

    most = given.iterations / _SUSPECT_SPEEDUP
    # In a plane, sharp edges make the right PSF slow too, so only a fit that never ends is suspect.
    slow = MOST_ITERATIONS if len(given.channel.psf) == 1 else _SLOW
    if given.iterations < slow or not is_matched(given, narrowed(_NARROWING, most)):
        return given, 1.0, False
    fit, width = narrowed(_NARROWING), _NARROWING
    # The right PSF fits slowly too if the sample has true points, but it gets there.
    is_proved = fit.beats(given) and fit.beats(fitted(given.channel, 2 * MOST_ITERATIONS))
    if not is_proved and (given.channel.has_glow or concentration() > _SPARSE):
        early = {n: each for n, each in given.scored.items() if n <= 2 * fit.iterations}
        return given._replace(scored=early), 1.0, False
    while width > _NARROWEST and fit.iterations >= _SLOW:
        rival = narrowed(width * _NARROWING)
        # The widest PSF that fits would turn the sharpest objects into points, and is slow at that.
        if not is_matched(fit, rival) and fit.iterations < 2 * rival.iterations:
            break
        fit, width = rival, width * _NARROWING
    return fit, width, is_proved


def choose_solver(
    channel: BlurredChannel,
    sections: list[Section],
    dtype: np.dtype[Any],
    wraps: Sequence[bool],
    pool: ThreadPool,
    *,
    tries_plug_and_play: bool = True,
) -> Decision:
    """Choose the model and the fewest Richardson-Lucy iterations that fit about as well as any.

    For planes with white noise, also try plug-and-play. `sections` are crops of one shape.
    """
    rng = np.random.default_rng(_SEED)
    crops = [
        _TrialCrop(channel, channel.measurements(section, dtype), section, wraps, rng, pool)
        for section in sections
    ]
    scorer = _Scorer([run for crop in crops for run in crop.runs], 2, _REGULARISER, pool)

    def fitted(channel: BlurredChannel, most: float = MOST_ITERATIONS) -> _Fit:
        counts = [count for count in _COUNTS if count <= most]
        return _Fit(channel, scorer.scored(channel, Problem.richardson_lucy_steps, counts))

    def better_of(fit: _Fit, channel: BlurredChannel) -> _Fit:
        return rival if (rival := fitted(channel)).beats(fit) else fit

    fit, first = fitted(channel), crops[0].runs[0].problem
    may_glow = fit.iterations >= _SLOW and first.glow_share(scorer.latest) > _LEAST_GLOW
    depth = first.missing_depth(scorer.latest)
    extent = max(float(crop.filled.max()) for crop in crops) - channel.background
    if channel.floor is not None and not channel.floor.is_padding:
        fit = better_of(fit, replace(channel, is_clipped=True, depth=_CLIPPED_DEPTH * extent))
    if depth and not fit.channel.is_clipped:
        fit = better_of(fit, replace(channel, depth=depth))
    if may_glow:
        fit = better_of(fit, replace(fit.channel, has_glow=True))
    fit, width, is_proved = _checked_for_width(fit, fitted, first.concentration)
    iterations = fit.iterations
    # If narrowing does not help, no such blur explains the image. In a stack, the limit proves
    # nothing: haze makes the right PSF as slow.
    is_stuck = is_proved and iterations == MOST_ITERATIONS and len(channel.psf) == 1
    if width <= _NARROWEST or (is_stuck and width < _NARROWING**2):
        return Decision(channel, Choice(0), 1.0, is_proved=True)
    channel, (planes, *sides) = fit.channel, crops[0].filled.shape
    is_plane = planes == len(channel.psf) == 1 < min(sides)
    suits = is_plane and _is_white(channel.denoiser.noise) and not channel.is_clipped
    if tries_plug_and_play and suits:
        return Decision(
            channel, _with_plug_and_play(iterations, crops, channel, pool), width, is_proved
        )
    return Decision(channel, Choice(iterations), width, is_proved)
