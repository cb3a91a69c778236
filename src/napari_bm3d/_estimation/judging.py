"""Choose how hard to filter, and warn when the result should not be relied on.

The judge is a second, smaller network, whose input features are called traits. It was fitted on the
true errors of simulated images, denoised with the models that the noise network gave for them.
"""

from dataclasses import replace

import numpy as np

from .._arrays import Floats
from .._findings import Finding, Kind, Setting, warn
from .._noise import GRAIN_REMEDIES, NoiseModel, pixel_covariances, power_density
from .._noise_network import judge
from .one_channel import ChannelNoise

_RISK_LIMIT = 0.35  # from this risk on, there is a warning
# Ignore cautions within about 12 % of 1: that is within the judge's error, and would cost the other
# methods more than it gains BM3D. From about 17 % on, they apply in full. These are logarithms.
_DEAD_ZONE = 0.11, 0.16
# Correlated noise above this share of the image's variance cannot be told from structure.
_ALL_GRAIN = 0.7
# Grain is taken for spots if its variance rises by this fraction over one sigma of signal, as with
# four photons a grain, and if neighbours correlate as in spots with a FWHM of 1.4 pixels.
_SPOT_VARIANCE_RISE, _SPOT_CORRELATION = 0.5, 0.45
#: The index of the trait that says whether the noise is white.
IS_WHITE = 13


def candidate_models(model: NoiseModel) -> list[NoiseModel]:
    """Also offer an uneven model as even: a local noise level does harm if it follows texture."""
    return [model] if model.uneven is None else [model, replace(model, uneven=None)]


def traits_of(model: NoiseModel, noises: list[ChannelNoise]) -> Floats:
    """Return [channel, trait], for the channels that have noise."""
    model_traits = [
        min(model.binning) > 1,
        np.log(np.prod(model.binning)) / 2,
        model.correlation is not None and len(noises) == 3,
        len(noises) == 3,
        *(model.uneven in (kind, "both") for kind in ("field", "planes")),
        *(model.pattern == pattern for pattern in ("bayer", "mosaic")),
    ]
    traits = []
    for noise in noises:
        if noise.traits is not None:
            spreads = np.tanh(noise.unevenness) * 3
            ignored_spreads = spreads * (model.uneven is None)
            traits.append(
                np.r_[
                    model_traits,
                    spreads,
                    ignored_spreads,
                    noise.is_counted,
                    noise.law.spectrum is None,
                    noise.traits,
                ]
            )
    return np.array(traits, np.float32)


def doubt_about(model: NoiseModel) -> Finding:
    return Finding(Kind.DOUBTFUL, {"taken": max(model.sigma)}, GRAIN_REMEDIES)


def _with_dead_zone(caution: float, model: NoiseModel) -> float:
    if caution > 1 and model.spectrum is not None:  # correlated noise needs even a small rise
        return caution
    return float(caution ** np.interp(abs(np.log(caution)), _DEAD_ZONE, (0, 1)))


def _is_all_grain(noise: ChannelNoise) -> bool:
    return noise.law.spectrum is not None and not noise.is_counted and noise.share > _ALL_GRAIN


def is_crowd_of_spots(noise: ChannelNoise) -> bool:
    """Detect an image that is nothing but lumpy grain: smoothed photons, or more likely beads."""
    if noise.law.spectrum is None or not _is_all_grain(noise):
        return False
    covariance = pixel_covariances(power_density(noise.law.spectrum), 2)
    sigma = float(noise.law.variances(noise.law.level)) ** 0.5
    rise = noise.law.variances(noise.law.level + sigma / 2) - noise.law.variances(
        noise.law.level - sigma / 2
    )
    return bool(
        rise > _SPOT_VARIANCE_RISE * sigma**2
        and min(covariance[0, 1], covariance[1, 0]) > _SPOT_CORRELATION * covariance[0, 0]
    )


def judged(model: NoiseModel, noises: list[ChannelNoise], assume: str) -> NoiseModel:
    """Return the best candidate, with its `caution` and `unsure` set. Warn at most once."""
    if is_crowded := any(noise.is_crowded for noise in noises):
        warn(Finding(Kind.CROWDED, remedy=(Setting("assume", "correlated"),)))
    if all(noise.is_negligible for noise in noises):
        if not (is_crowded or all(noise.is_constant for noise in noises)):
            warn(Finding(Kind.NO_NOISE, remedy=(Setting("assume", "correlated"),)))
        return replace(model, uneven=None)
    verdicts = [
        (candidate, judge(traits_of(candidate, noises))) for candidate in candidate_models(model)
    ]
    model, verdict = min(verdicts, key=lambda pair: pair[1].loss)
    may_be_erased = min(model.binning) > 1 and any(map(_is_all_grain, noises))
    is_unsure = (verdict.risk > _RISK_LIMIT or may_be_erased) and assume == "auto"
    if is_unsure and not is_crowded:
        warn(doubt_about(model))
    return replace(model, caution=_with_dead_zone(verdict.caution, model), unsure=is_unsure)
