"""Choose the number of iterations, and whether to narrow the PSF, by a small network.

A trial scores results after they are blurred again, which hides most of the harm that too wide a
PSF does. But the harm shows in other ways: the fit is slow, never gets as near to the data as the
denoised image is, and changes far more than under a narrower PSF. The judge was fitted on such
features and the true errors of simulated images; see `fitting/fit_iterations.py`.
"""

from collections.abc import Callable, Mapping
from functools import cache
from importlib.resources import files
from typing import Any, NamedTuple

import numpy as np

from .._arrays import Floats, Matrix
from .scoring import Fit, lead

# Leads grow with the root of a trial's size. They are scaled to one with this many risks.
_USUAL_SIZE = 2048
_TINY = 1e-9  # in squared pedestals; it keeps the ratios of a blank image finite
_HOLE = 0.2  # a pixel that keeps less than this share of its light counts as emptied


class Advice(NamedTuple):
    #: With none, no such blur explains the image.
    iterations: int
    #: Whether a narrower PSF is likely to do better.
    narrows: bool


def _power(values: Floats) -> float:
    return float(np.square(values).mean(dtype=float)) + _TINY


class Judge:
    def __init__(self, risks: Matrix, rows: Floats) -> None:
        """Take what `Scorer.denoised` returns."""
        self._risks, self._is_measured = risks, np.asarray(np.isfinite(rows).all(axis=0))
        self._denoised, self._noise = self._mean_and_scatter(rows)
        self._lit = self._denoised.clip(0)
        self._slopes = self._slopes_of(self._denoised)

    def _mean_and_scatter(self, rows: Floats) -> tuple[Floats, float]:
        """Return the mean of the two runs, and the power that their opposite noises have caused."""
        first, second = np.where(self._is_measured, rows, 0)
        return (first + second) / 2, _power(first - second)

    def _slopes_of(self, rows: Floats) -> Matrix:
        steps = np.diff(rows) * (self._is_measured[:, 1:] & self._is_measured[:, :-1])
        return np.array([np.sum(abs(steps) ** power, dtype=float) + _TINY for power in (1, 2)])

    def _comparison(self, better: Matrix, other: Matrix) -> list[float]:
        """Say how far one set of risks is under another: in standard errors, and in percent."""
        percent = 100 * np.log((other.sum() + _TINY) / (better.sum() + _TINY))
        return list(np.arcsinh([lead(better, other) * (_USUAL_SIZE / len(other)) ** 0.5, percent]))

    def _described(self, fit: Fit, count: int) -> tuple[Floats, Matrix]:
        """Return what so many iterations change, and the features of that change."""
        result, scatter = self._mean_and_scatter(fit.results[count])
        change = result - self._denoised
        power = _power(change)
        blur = _power(np.where(self._is_measured, fit.blurred_twice[0], 0) - self._denoised)
        emptied = self._lit[result < _HOLE * self._lit].sum() / (self._lit.sum() + _TINY)
        ratios = [
            count,
            *(self._slopes_of(result) / self._slopes),
            power / blur,
            power / scatter,
            scatter / self._noise,
            power / (self._denoised.var() + _TINY),
            _power(result) / _power(self._denoised),
            _power(change.clip(max=0)) / power,
            emptied + 0.003,
        ]
        return change, np.r_[np.log(ratios), self._comparison(self._risks, fit.risks[count])]

    def features(self, fit: Fit, narrowings: int, narrower: Fit | None = None) -> Floats:
        """Return [count, feature], for a fit whose PSF has been narrowed so many times.

        The last features are zero unless a `narrower` fit is given.
        """
        described = {count: self._described(fit, count) for count in fit.risks}
        best, enough, channel = fit.best, fit.enough, fit.channel
        half, ten = (min(described, key=lambda n: abs(n - aim)) for aim in (enough / 2, 10))
        whole = np.r_[
            np.concatenate([described[count][1] for count in (enough, half, ten)]),
            np.log(len(best) / _USUAL_SIZE),
            len(channel.psf) > 1,
            channel.has_glow,
            channel.is_clipped,
        ]
        rival = narrower or fit
        aim, rival_features = self._described(rival, rival.enough)
        compared = np.r_[1, rival_features, self._comparison(rival.best, best)]

        def distances(change: Floats) -> Matrix:
            return np.log([_power(each) / _power(aim) + 0.01 for each in (change - aim, change)])

        rows = [
            np.r_[
                narrowings,
                narrowings > 0,
                own,
                own - described[enough][1],
                self._comparison(best, fit.risks[count]),
                whole,
                np.r_[compared, distances(change), distances(described[enough][0])]
                * (narrower is not None),
            ]
            for count, (change, own) in described.items()
        ]
        return np.array(rows, np.float32)

    def __call__(self, fit: Fit, narrowings: int, narrower: Fit | None = None) -> Advice:
        scores = forward(_weights(), self.features(fit, narrowings, narrower), np.tanh)
        counts = list(fit.risks)
        narrowing, giving_up = scores[counts.index(count := fit.enough), 1:]
        if counts[scores[:, 0].argmax()] != count:
            # Where the judge is unsure, its likeliest count may be extreme. Its median is not.
            chances = np.cumsum(np.exp(scores[:, 0] - scores[:, 0].max()))
            count = counts[np.searchsorted(chances, chances[-1] / 2)]
        return Advice(0 if giving_up > 0 else count, bool(narrowing > 0))


def forward(weights: Mapping[str, Any], features: Any, tanh: Callable[[Any], Any]) -> Any:
    """Return three scores for each row: of its count, for narrowing, and for giving up.

    The fit runs this on PyTorch's tensors.
    """
    values = (features.clip(weights["lowest"], weights["highest"]) - weights["mean"]) / weights[
        "sd"
    ]
    for layer in ("first", "second"):
        values = tanh(values @ weights[layer] + weights[f"{layer} bias"])
    return values @ weights["last"] + weights["last bias"]


@cache
def _weights() -> dict[str, Floats]:
    with files(__package__).joinpath("weights.npz").open("rb") as file, np.load(file) as stored:
        return dict(stored)
