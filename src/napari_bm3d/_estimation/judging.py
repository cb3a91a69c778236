"""Choose how hard to filter, and say when the result should not be relied on.

The judge is a second, smaller network. It was fitted on what denoising really did to simulated
images, with the models that the reader found for them.
"""

from dataclasses import replace

import numpy as np

from .._arrays import Floats
from .._findings import Finding, Kind, Setting, warn
from .._noise import GRAIN_REMEDIES, NoiseModel, pixel_covariances, power_density
from .._noise_network import judge
from .one_channel import ChannelNoise

_LIKELY = 0.35  # from this risk on, there is a warning
# A caution whose logarithm is under the first is the judge's own scatter, and would cost the other
# methods more than it gains BM3D. From the second on, it is taken as it is.
_SCATTER = 0.11, 0.16
_ALL_GRAIN = 0.7  # of an image's variance: nothing is then left to tell noise from a sample by
# The relative rise of the variance over one sigma, as with four photons a grain; and the
# correlation of neighbours in a spot of 1.4 pixels at half its height.
_LUMPY, _ROUND = 0.5, 0.45
#: The place of that trait.
IS_WHITE = 13


def choices(model: NoiseModel) -> list[NoiseModel]:
    """Following an uneven level does harm where it follows texture."""
    return [model] if model.uneven is None else [model, replace(model, uneven=None)]


def traits_of(model: NoiseModel, noises: list[ChannelNoise]) -> Floats:
    """Return [channel, trait], for the channels that have noise."""
    whole = [
        min(model.binning) > 1,
        np.log(np.prod(model.binning)) / 2,
        model.correlation is not None and len(noises) == 3,
        len(noises) == 3,
        *(model.uneven in (each, "both") for each in ("field", "planes")),
        *(model.pattern == each for each in ("bayer", "mosaic")),
    ]
    traits = []
    for noise in noises:
        if noise.traits is not None:
            spreads = np.tanh(noise.unevenness) * 3
            left = spreads * (model.uneven is None)
            traits.append(
                np.r_[
                    whole, spreads, left, noise.is_counted, noise.law.spectrum is None, noise.traits
                ]
            )
    return np.array(traits, np.float32)


def doubt_about(model: NoiseModel) -> Finding:
    return Finding(Kind.DOUBTFUL, {"taken": max(model.sigma)}, GRAIN_REMEDIES)


def _steadied(caution: float, model: NoiseModel) -> float:
    if caution > 1 and model.spectrum is not None:  # such noise needs even a little more
        return caution
    return float(caution ** np.interp(abs(np.log(caution)), _SCATTER, (0, 1)))


def _is_all_grain(noise: ChannelNoise) -> bool:
    return noise.law.spectrum is not None and not noise.is_counted and noise.share > _ALL_GRAIN


def is_a_crowd(noise: ChannelNoise) -> bool:
    """Tell an image that is nothing but lumpy grain: smoothed photons, or more likely beads."""
    if noise.law.spectrum is None or not _is_all_grain(noise):
        return False
    lags = pixel_covariances(power_density(noise.law.spectrum), 2)
    sigma = float(noise.law.variances(noise.law.level)) ** 0.5
    rise = noise.law.variances(noise.law.level + sigma / 2) - noise.law.variances(
        noise.law.level - sigma / 2
    )
    return bool(rise > _LUMPY * sigma**2 and min(lags[0, 1], lags[1, 0]) > _ROUND * lags[0, 0])


def judged(model: NoiseModel, noises: list[ChannelNoise], assume: str) -> NoiseModel:
    """Warn once at the most."""
    if is_crowded := any(noise.is_crowded for noise in noises):
        warn(Finding(Kind.CROWDED, remedy=(Setting("assume", "correlated"),)))
    if all(noise.is_negligible for noise in noises):
        if not (is_crowded or all(noise.is_constant for noise in noises)):
            warn(Finding(Kind.NO_NOISE, remedy=(Setting("assume", "correlated"),)))
        return replace(model, uneven=None)
    verdicts = [(each, judge(traits_of(each, noises))) for each in choices(model)]
    model, verdict = min(verdicts, key=lambda pair: pair[1].loss)
    is_erased = min(model.binning) > 1 and any(map(_is_all_grain, noises))
    is_unsure = (verdict.risk > _LIKELY or is_erased) and assume == "auto"
    if is_unsure and not is_crowded:
        warn(doubt_about(model))
    return replace(model, caution=_steadied(verdict.caution, model), unsure=is_unsure)
