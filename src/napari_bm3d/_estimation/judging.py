"""Choose how hard to filter, and warn when the result should not be relied on.

The judge is a second, smaller network, whose input features are called traits. It was fitted on the
true errors of simulated images, denoised with the models that the noise network gave for them. It
returns a caution (a factor on sigma), whether to doubt the model, and the expected loss in dB.
"""

from dataclasses import replace

import numpy as np

from .._arrays import Floats
from .._findings import Finding, Kind, Setting, warn
from .._noise import GRAIN_REMEDIES, NoiseModel, with_variances
from .._noise_network import judge
from .._stages import MAP_TRAITS
from .one_channel import ChannelNoise

# Limits on |log(caution)|. Under the first (about 8 %) a caution is ignored: it is within the
# judge's error, and would make a channel's result depend on the others. From the second on it
# counts in full.
_DEAD_ZONE = 0.08, 0.12
#: The indices of the traits that say whether channels share the noise, whether it is white, and
#: whether its law is a curve.
IS_SHARED, IS_WHITE, IS_CURVE = 2, 13, 17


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
            mapped = np.zeros(MAP_TRAITS) if noise.mapped is None else noise.mapped
            traits.append(
                np.r_[
                    model_traits,
                    spreads,
                    ignored_spreads,
                    noise.is_counted,
                    noise.law.spectrum is None,
                    noise.traits,
                    mapped * (model.uneven is None),
                    mapped * (model.uneven is not None),
                ]
            )
    return np.array(traits, np.float32)


def doubt_about(model: NoiseModel) -> Finding:
    return Finding(Kind.DOUBTFUL, {"taken": max(model.sigma)}, GRAIN_REMEDIES)


def _with_dead_zone(caution: float, noises: list[ChannelNoise]) -> float:
    # Correlated noise needs even a small rise.
    if caution > 1 and all(noise.law.spectrum is not None for noise in noises):
        return caution
    # The steps of single photons are a measurement, which the judge's doubt cannot lower.
    if caution < 1 and all(noise.is_counted for noise in noises):
        return 1.0
    return float(caution ** np.interp(abs(np.log(caution)), _DEAD_ZONE, (0, 1)))


def _with_own_cautions(model: NoiseModel, noises: list[ChannelNoise]) -> NoiseModel:
    """Lower the noise of the doubtful channels, in place of a caution that would weaken all."""
    traits, laws = iter(traits_of(model, noises)), []
    for noise in noises:
        caution = 1.0 if noise.traits is None else judge(next(traits)[None]).caution
        laws.append(noise.law.times(_with_dead_zone(min(caution, 1), [noise]) ** 2))
    return replace(with_variances(model, laws), caution=1.0)


def judged(model: NoiseModel, noises: list[ChannelNoise], assume: str) -> NoiseModel:
    """Return the best candidate, with its `caution` and `unsure` set. Warn if it has no noise."""
    if all(noise.is_negligible for noise in noises):
        if not all(noise.is_constant for noise in noises):
            warn(Finding(Kind.NO_NOISE, remedy=(Setting("assume", "correlated"),)))
        return replace(model, uneven=None)
    is_shared = model.correlation is not None or len(noises) == 1
    verdicts = [
        (candidate, judge(traits_of(candidate, noises), is_shared=is_shared))
        for candidate in candidate_models(model)
    ]
    model, verdict = min(verdicts, key=lambda pair: pair[1].loss)
    is_unsure = verdict.is_doubtful and assume == "auto"
    model = replace(model, caution=_with_dead_zone(verdict.caution, noises), unsure=is_unsure)
    return model if is_shared or model.caution >= 1 else _with_own_cautions(model, noises)
