"""Choose the solver, and when it stops, without knowing the truth.

A recorrupted part of the image is deconvolved, blurred again, and scored against its twin.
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
from .plug_and_play import ROUNDS, SETTLING, wiener_error
from .problem import BlurredChannel, Problem

_RECORRUPTION = Recorruption(0.3)
_SEED = 0xB3D_0002  # no simulation is likely to have drawn its own noise with it
_OUTLIER = 6.0  # sigmas; a hot pixel must not decide the score
#: The iterations that are scored, and for how many of them the score may fail to improve.
_COUNTS, _PATIENCE = (1, 2, 3, 4, 5, 6, 8, 10, 12, 15, 18, 22, 27, 33, 40, 48, 58, 70), 2
# Errors are lifted where the blur has weakened them, down to a power of this softness. A smaller
# one sees finer errors, and more noise.
_SOFTNESS = 0.2
# The standard errors by which more iterations must be better, and the far slower turns.
_WORTH_ITERATING, _WORTH_TURNS = 0.6, 1.5
_LEAST_WEIGHT = 0.15


class Choice(NamedTuple):
    iterations: int
    #: The share in the result of the turns with the denoiser, their number, and their
    #: `wiener_error`.
    weight: float = 0.0
    rounds: int = 0
    error: float = 0.0

    def __str__(self) -> str:
        first = f"{self.iterations} iteration{'s' * (self.iterations != 1)} of Richardson-Lucy"
        second = f"{self.rounds} turns of an inverse filter and the denoiser"
        if self.weight in (0, 1):
            return second if self.weight else first
        return f"{first} ({1 - self.weight:.0%}) and {second} ({self.weight:.0%})"


def _grid(shape: Sequence[int]) -> list[int]:
    from scipy.fft import next_fast_len  # slow to import

    return [next_fast_len(side, True) for side in shape]


class _RecorruptedCrop:
    """One part with noise added, and the image with independent noise that scores it."""

    def __init__(self, problem: Problem, raw: NDArray[Any], added: Matrix, sigmas: Matrix) -> None:
        denoised, limit = problem.denoised, _OUTLIER * sigmas
        held = _RECORRUPTION.target(denoised + np.clip(raw - denoised, -limit, limit), added)
        self.problem, self._held = problem, problem.in_pedestals(held)

    def errors(self, sharp: Floats, gains: Floats) -> Floats:
        from scipy import fft  # slow to import

        errors = np.nan_to_num(self.problem.reblurred(sharp) - self._held, copy=False)
        grid = _grid(errors.shape)
        lifted = fft.irfftn(fft.rfftn(errors, grid) * gains, grid)
        return np.asarray(lifted[tuple(map(slice, errors.shape))], np.float32).ravel()


class _TrialCrop:
    """It runs twice, with opposite noise added. Most of the score's own noise then cancels."""

    def __init__(
        self,
        channel: BlurredChannel,
        raw: NDArray[Any],
        place: Section,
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
                Problem(noisier, recorrupted, place, wraps, pool), raw, added, self.sigmas
            )

        self.runs = list(pool.map(run, [draws, -draws]))


class _Scorer:
    def __init__(
        self, runs: list[_RecorruptedCrop], per_part: int, softness: float, pool: ThreadPool
    ) -> None:
        self._runs, self._per_part, self._pool = runs, per_part, pool
        blur = runs[0].problem.blur
        self._gains = (blur.passed_power(_grid(blur.shape)) + softness) ** -0.5

    def scored(
        self, solver: Callable[[Problem], Iterator[Floats]], counts: Sequence[int]
    ) -> dict[int, Floats]:
        """Return errors [part, run, pixel] after so many steps, until they stop falling."""
        solvers = [(run, solver(run.problem)) for run in self._runs]
        scored, risks = {}, []

        def go_on(more: int, own: tuple[_RecorruptedCrop, Iterator[Floats]]) -> Floats:
            return own[0].errors(next(islice(own[1], more - 1, None)), self._gains)

        for done, count in pairwise([0, *counts]):
            errors = np.array(list(self._pool.map(partial(go_on, count - done), solvers)))
            scored[count] = errors.reshape(-1, self._per_part, errors.shape[1])
            risks.append(_risk(errors))
            if len(risks) - np.argmin(risks) > _PATIENCE:
                break
        return scored


def _risk(errors: Floats) -> float:
    return float(np.sum(errors * errors, dtype=float))


def _lead(better: Floats, other: Floats) -> float:
    """Return by how many standard errors one risk is under the other."""
    gains = ((other - better) * (other + better)).sum(axis=1).ravel()
    runs = np.add.reduceat(gains, np.arange(0, len(gains), 8), dtype=float)  # neighbours correlate
    return significance(runs)


def _is_white(noise: NoiseModel) -> bool:
    """The inverse filter sees the raw pixels, and takes their noise to be white and even."""
    faults = noise.spectrum, noise.uneven, noise.pattern, noise.hot_pixels, noise.stripes
    return not any(faults)


def _with_turns(
    iterations: int, parts: list[_TrialCrop], channel: BlurredChannel, pool: ThreadPool
) -> Choice:
    variance = float(np.mean([part.sigmas**2 for part in parts]))
    error = wiener_error([part.filled[0] for part in parts], variance, channel.psf[0])
    softness = min(_SOFTNESS, 0.3 / error**2)  # about as deep as the inverse filter reaches
    trial = _Scorer([part.runs[0] for part in parts], 1, softness, pool)
    scored = trial.scored(lambda problem: problem.turns(error), range(SETTLING, ROUNDS + 1))
    rounds = min(scored, key=lambda count: _risk(scored[count]))
    plain = trial.scored(Problem.iterations, [iterations])[iterations]
    change = scored[rounds] - plain
    weight = -float(np.sum(plain * change, dtype=float)) / (_risk(change) or math.inf)
    weight = 1.0 if weight > 1 - _LEAST_WEIGHT else round(weight, 2)
    if weight < _LEAST_WEIGHT or _lead(plain + weight * change, plain) < _WORTH_TURNS:
        return Choice(iterations)
    return Choice(iterations, weight, rounds, error)


def choose_solver(
    channel: BlurredChannel,
    sections: list[Section],
    dtype: np.dtype[Any],
    wraps: Sequence[bool],
    pool: ThreadPool,
) -> Choice:
    """The sections have one shape."""
    rng = np.random.default_rng(_SEED)
    parts = [
        _TrialCrop(channel, channel.measurements(each, dtype), each, wraps, rng, pool)
        for each in sections
    ]
    scored = _Scorer([run for part in parts for run in part.runs], 2, _SOFTNESS, pool).scored(
        Problem.iterations, _COUNTS
    )
    best = min(scored.values(), key=_risk)
    iterations = next(n for n, own in scored.items() if _lead(best, own) <= _WORTH_ITERATING)
    depth, *sides = parts[0].filled.shape
    if depth == len(channel.psf) == 1 < min(sides) and _is_white(channel.denoiser.noise):
        return _with_turns(iterations, parts, channel, pool)
    return Choice(iterations)
