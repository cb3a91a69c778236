"""Choose how hard to filter, and warn when the result should not be relied on.

The judge is a second, smaller network, whose input features are called traits. It was fitted on the
true errors of simulated images, denoised with the models that the noise network gave for them. It
returns a caution (a factor on sigma), the risk of a bad result, and the expected loss in dB.
"""

from dataclasses import replace

import numpy as np

from .._arrays import Floats
from .._findings import Finding, Kind, Setting, warn
from .._noise import GRAIN_REMEDIES, NoiseModel, pixel_covariances, power_density
from .._noise_network import judge
from .one_channel import ChannelNoise

_RISK_LIMIT = 0.35  # above this risk, the estimate is called unsure
# Limits on |log(caution)|. Under the first (about 12 %) a caution is ignored: it is within the
# judge's error, and would cost the other methods more than it gains BM3D. Above the second (about
# 17 %) it applies in full.
_DEAD_ZONE = 0.11, 0.16
# Correlated noise above this share of the image's variance cannot be told from structure.
_ALL_GRAIN = 0.7
# Grain is taken for spots if it exceeds both of the next two limits.
# The relative rise of the variance over one sigma of signal, as with four photons a grain.
_SPOT_VARIANCE_RISE = 0.5
# The correlation of neighbouring pixels, as in spots with a FWHM of 1.4 pixels.
_SPOT_CORRELATION = 0.45
#: The index of the trait that says whether the noise is white.
IS_WHITE = 13


def candidate_models(model: NoiseModel) -> list[NoiseModel]:
    """Return the model and, if it is uneven, an even copy for the judge to choose from.

    A noise level that is measured locally does harm if it follows texture.
    """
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
    """Tell whether what was taken for correlated noise is most of the image's variance."""
    return noise.law.spectrum is not None and not noise.is_counted and noise.share > _ALL_GRAIN


def is_crowd_of_spots(noise: ChannelNoise) -> bool:
    """Detect an image that is all lumpy grain. It may be blurred photons, but is likelier beads."""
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
    # If coarse grain is really the sample, denoising it binned would erase it.
    may_be_erased = min(model.binning) > 1 and any(map(_is_all_grain, noises))
    is_unsure = (verdict.risk > _RISK_LIMIT or may_be_erased) and assume == "auto"
    if is_unsure and not is_crowded:
        warn(doubt_about(model))
    return replace(model, caution=_with_dead_zone(verdict.caution, model), unsure=is_unsure)
