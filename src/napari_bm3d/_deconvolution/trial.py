"""Choose the solver and its number of steps, without ground truth.

Crops of the image are recorrupted: adding and subtracting simulated noise gives an input and a
target whose noise is independent. The input is deconvolved, blurred again, and scored against the
target. The score, or risk, is the sum of the squared residuals.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from itertools import islice, pairwise
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._arrays import Floats, Matrix
from .._noise import NoiseModel, Recorruption, significance, unit_noise
from .._section import Section
from .._stages import fill_gaps
from .._threads import ThreadPool
from .plug_and_play import ROUNDS, WARM_UP, wiener_error
from .problem import BlurredChannel, Problem

_RECORRUPTION = Recorruption(0.3)  # the input's added noise, as a share of the image's sigma
_SEED = 0xB3D_0002  # unusual, so that a simulated image is unlikely to hold the same noise
_OUTLIER = 6.0  # sigmas at which a target's noise is clipped; a hot pixel must not decide the score
#: The iteration counts that are scored.
_COUNTS = 1, 2, 3, 4, 5, 6, 8, 10, 12, 15, 18, 22, 27, 33, 40, 48, 58, 70
_PATIENCE = 2  # scoring stops once this many counts in a row have failed to lower the risk
# Residuals are weighted by 1 / sqrt(OTF power + this), to restore what the blur has weakened. A
# smaller value sees finer errors, and more noise.
_REGULARISER = 0.2
_WORTH_ITERATING = 0.6  # the fall in risk, in standard errors, that justifies more iterations
_WORTH_PLUG_AND_PLAY = 1.5  # the fall that justifies plug-and-play, which is far slower
_MIN_WEIGHT = 0.15  # a solver with a smaller share of the blend is left out


class Choice(NamedTuple):
    #: The number of Richardson-Lucy iterations.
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

    def residuals(self, sharp: Floats, weights: Floats) -> Floats:
        from scipy import fft  # slow to import

        residuals = np.nan_to_num(self.problem.reblurred(sharp) - self._target, copy=False)
        grid = _fft_shape(residuals.shape)
        weighted = fft.irfftn(fft.rfftn(residuals, grid) * weights, grid)
        return np.asarray(weighted[tuple(map(slice, residuals.shape))], np.float32).ravel()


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

        self.filled = raw.copy()
        for plane in self.filled:
            fill_gaps(plane, np.isnan(plane))
        self.sigmas = channel.law.sigmas(uniform_filter(self.filled, (1, 3, 3)))
        draws = unit_noise(raw[:, None].shape, [channel.law], rng)[:, 0] * self.sigmas
        noisier = replace(channel, denoiser=channel.denoiser.scaled(_RECORRUPTION.noise_factor))

        def run(added: Matrix) -> _RecorruptedCrop:
            recorrupted = _RECORRUPTION.input(raw, added).astype(raw.dtype)
            return _RecorruptedCrop(
                Problem(noisier, recorrupted, template, wraps, pool), raw, added, self.sigmas
            )

        self.runs = list(pool.map(run, [draws, -draws]))


class _Scorer:
    def __init__(
        self, runs: list[_RecorruptedCrop], runs_per_crop: int, regulariser: float, pool: ThreadPool
    ) -> None:
        self._runs, self._runs_per_crop, self._pool = runs, runs_per_crop, pool
        blur = runs[0].problem.blur
        self._weights = (blur.otf_power(_fft_shape(blur.shape)) + regulariser) ** -0.5

    def scored(
        self, solver: Callable[[Problem], Iterator[Floats]], counts: Sequence[int]
    ) -> dict[int, Floats]:
        """Return residuals [crop, run, pixel] by count of steps, until the risk stops falling."""
        solvers = [(run, solver(run.problem)) for run in self._runs]
        scored, risks = {}, []

        def advance(more: int, pair: tuple[_RecorruptedCrop, Iterator[Floats]]) -> Floats:
            return pair[0].residuals(next(islice(pair[1], more - 1, None)), self._weights)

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
    faults = noise.spectrum, noise.uneven, noise.pattern, noise.hot_pixels, noise.stripes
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
        lambda problem: problem.plug_and_play_steps(error), range(WARM_UP, ROUNDS + 1)
    )
    rounds = min(scored, key=lambda count: _risk(scored[count]))
    plain = scorer.scored(Problem.richardson_lucy_steps, [iterations])[iterations]
    change = scored[rounds] - plain
    weight = -float(np.sum(plain * change, dtype=float)) / (_risk(change) or math.inf)
    weight = 1.0 if weight > 1 - _MIN_WEIGHT else round(weight, 2)
    if weight < _MIN_WEIGHT or _lead(plain + weight * change, plain) < _WORTH_PLUG_AND_PLAY:
        return Choice(iterations)
    return Choice(iterations, weight, rounds, error)


def choose_solver(
    channel: BlurredChannel,
    sections: list[Section],
    dtype: np.dtype[Any],
    wraps: Sequence[bool],
    pool: ThreadPool,
) -> Choice:
    """Choose the fewest Richardson-Lucy iterations that do about as well as the best count.

    For planes with white noise, also try plug-and-play. `sections` are crops of one shape.
    """
    rng = np.random.default_rng(_SEED)
    crops = [
        _TrialCrop(channel, channel.measurements(section, dtype), section, wraps, rng, pool)
        for section in sections
    ]
    scored = _Scorer([run for crop in crops for run in crop.runs], 2, _REGULARISER, pool).scored(
        Problem.richardson_lucy_steps, _COUNTS
    )
    best = min(scored.values(), key=_risk)
    iterations = next(
        n for n, residuals in scored.items() if _lead(best, residuals) <= _WORTH_ITERATING
    )
    depth, *sides = crops[0].filled.shape
    if depth == len(channel.psf) == 1 < min(sides) and _is_white(channel.denoiser.noise):
        return _with_plug_and_play(iterations, crops, channel, pool)
    return Choice(iterations)
