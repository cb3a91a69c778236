"""Score a solver's steps without ground truth.

Crops of the image are recorrupted: adding and subtracting simulated noise gives an input and a
target whose noise is independent. The input is deconvolved, blurred again, and scored against the
target. The score, or risk, is the sum of the squared residuals.
"""

from collections.abc import Callable, Iterator, Sequence
from copy import copy
from dataclasses import replace
from functools import partial
from itertools import islice, pairwise
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._arrays import Floats, Matrix
from .._noise import Recorruption, significance, unit_noise
from .._section import Section
from .._stages import fill_gaps
from .._threads import ThreadPool
from .image_faults import is_smooth
from .problem import BlurredChannel, Problem

_RECORRUPTION = Recorruption(0.3)  # the input's added noise, as a share of the image's sigma
_OUTLIER = 6.0  # sigmas at which a target's noise is clipped; a hot pixel must not decide the score
_UNDERESTIMATED = 1.25  # times the modelled noise, in a quarter of the image
#: Residuals are weighted by 1 / sqrt(OTF power + this), to restore what the blur has weakened. A
#: smaller value sees finer errors, and more noise.
REGULARISER = 0.2
#: The iteration counts that are scored.
COUNTS = 1, 2, 3, 4, 5, 6, 8, 10, 12, 15, 18, 22, 27, 33, 40, 48, 58, 70
_PATIENCE = 2  # scoring stops once this many counts in a row have failed to lower the risk
_WORTH_ITERATING = 0.6  # the fall in risk, in standard errors, that justifies more iterations
_WORTH_ANOTHER_MODEL = 2.5  # the fall that justifies another model of the channel
_RUN = 8  # neighbouring pixels are correlated, so this many count as one sample
_KEPT_VOXELS = 1 << 16  # of each count's sharp images, whole rows with about this many are kept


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

    def residuals(self, blurred: Floats, weights: Floats) -> Floats:
        from scipy import fft  # slow to import

        residuals = np.nan_to_num(blurred - self._target, copy=False)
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


class TrialCrop:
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


def risks_of(residuals: Floats) -> Matrix:
    """Return the risk of each short run of pixels, from residuals [crop, run, pixel]."""
    squares = (residuals * residuals).sum(axis=1).ravel()
    return np.add.reduceat(squares, np.arange(0, len(squares), _RUN), dtype=float)


def lead(better: Matrix, other: Matrix) -> float:
    """Return by how many standard errors the risks `better` are under the `other` ones."""
    return significance(other - better)


def kept_rows(images: Sequence[Floats], runs: int = 1) -> Floats:
    """Return a bounded sample [run, row, x] of images that are listed by crop, and then by run."""
    width, step = images[0].shape[-1], len(images) // runs * images[0].size // _KEPT_VOXELS | 1
    rows = [image.reshape(-1, width)[::step] for image in images]
    return np.array([np.concatenate(rows[run::runs]) for run in range(runs)])


class Fit(NamedTuple):
    """Richardson-Lucy iterations under one model of the channel, by their count."""

    channel: BlurredChannel
    #: From `risks_of`.
    risks: dict[int, Matrix]
    #: The `kept_rows` of the results.
    results: dict[int, Floats]
    #: The `kept_rows` of the denoised crops, after they went through the blur once more.
    blurred_twice: Floats
    #: The first run's whole sharp image, at the last count.
    sharp: Floats

    @property
    def best(self) -> Matrix:
        return min(self.risks.values(), key=np.sum)

    @property
    def enough(self) -> int:
        """The fewest iterations that fit about as well as the best count."""
        best = self.best
        return next(n for n, risks in self.risks.items() if lead(best, risks) <= _WORTH_ITERATING)

    def misses(self, risks: Matrix) -> bool:
        """Tell whether no count comes near these risks."""
        return lead(risks, self.best) > _WORTH_ANOTHER_MODEL

    def beats(self, other: "Fit") -> bool:
        return lead(self.best, other.best) > _WORTH_ANOTHER_MODEL


class Step(NamedTuple):
    """A solver's state after a number of steps. The next step may overwrite the images."""

    number: int
    #: [crop, run, pixel]
    residuals: Floats
    #: Each run's problem, and its sharp image.
    images: list[tuple[Problem, Floats]]


class Scorer:
    def __init__(
        self, crops: Sequence[TrialCrop], runs_per_crop: int, regulariser: float, pool: ThreadPool
    ) -> None:
        self._runs = [run for crop in crops for run in crop.runs[:runs_per_crop]]
        self._runs_per_crop, self._pool = runs_per_crop, pool
        blur = self._runs[0].problem.blur
        self._weights = (abs(blur.otf(_fft_shape(blur.shape))) ** 2 + regulariser) ** -0.5

    def _by_crop(self, residuals: Sequence[Floats]) -> Floats:
        return np.reshape(residuals, (-1, self._runs_per_crop, len(residuals[0])))

    def steps(
        self,
        channel: BlurredChannel,
        solver: Callable[[Problem], Iterator[Floats]],
        counts: Sequence[int],
    ) -> Iterator[Step]:
        """Run the solver to each of the `counts`, until the risk stops falling."""
        runs = [run.under(channel) for run in self._runs]
        solvers, risks = [(run, solver(run.problem)) for run in runs], []

        def advance(
            more: int, pair: tuple[_RecorruptedCrop, Iterator[Floats]]
        ) -> tuple[Floats, tuple[Problem, Floats]]:
            run, sharp = pair[0], next(islice(pair[1], more - 1, None))
            return run.residuals(run.problem.reblurred(sharp), self._weights), (run.problem, sharp)

        for done, count in pairwise([0, *counts]):
            advanced = list(self._pool.map(partial(advance, count - done), solvers))
            residuals = self._by_crop([residuals for residuals, _ in advanced])
            yield Step(count, residuals, [image for _, image in advanced])
            risks.append(np.square(residuals).sum(dtype=float))
            if len(risks) - np.argmin(risks) > _PATIENCE:
                break

    def fit(self, channel: BlurredChannel) -> Fit:
        risks, results = {}, {}
        for count, residuals, images in self.steps(channel, Problem.richardson_lucy_steps, COUNTS):
            risks[count] = risks_of(residuals)
            cropped = [problem.cropped(sharp) for problem, sharp in images]
            results[count] = kept_rows(cropped, self._runs_per_crop)
        twice = kept_rows(
            [problem.blurred_twice() for problem, _ in images[:: self._runs_per_crop]]
        )
        return Fit(channel, risks, results, twice, images[0][1])

    def denoised(self) -> tuple[Matrix, Floats]:
        """Return the risks and the `kept_rows` of the crops when they are only denoised."""
        images = [run.problem.in_pedestals(run.problem.denoised) for run in self._runs]
        pairs = zip(self._runs, images, strict=True)
        residuals = self._by_crop([run.residuals(image, self._weights) for run, image in pairs])
        return risks_of(residuals), kept_rows(images, self._runs_per_crop)
