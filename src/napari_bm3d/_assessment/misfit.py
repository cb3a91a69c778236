"""Compare the noise model that a denoiser is given with an estimate from the image."""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from .._arrays import Matrix
from .._estimation import estimate
from .._findings import Finding, Kind, Setting, TooSmall, collected_findings
from .._noise import Law, NoiseHints, NoiseModel, laws_of
from .._pipeline import Sample
from .._simd import binned

_QUANTILES = np.r_[np.arange(0.05, 1, 0.1), 0.99]  # the brightness quantiles to compare sigmas at
# A given sigma that differs from the estimate by more than these factors is reported as a misfit.
# The estimate is rarely that far off, and smaller errors cost under 1 dB.
_OVERALL_TOLERANCE = 1.4  # for the median ratio over all brightnesses
_LOCAL_TOLERANCE = 1.7  # for the ratio at over a quarter of the brightnesses, or at low frequencies
_UNSURE_SLACK = 1.25  # multiplies both tolerances if the estimate is unsure
_COARSE = np.s_[:3, :3]  # the low frequencies of a spectrum


def _brightnesses(pieces: Matrix) -> Matrix:
    """Return quantiles of the local means, leaving out constant areas such as padding."""
    with np.errstate(invalid="ignore", over="ignore"):
        means = binned(pieces[:, ::2, ::2], (4, 4))
        is_noisy = binned(1.0 * (pieces != np.roll(pieces, 1, 2))[:, ::2, ::2], (4, 4)) > 0
    means = means[np.isfinite(means) & is_noisy]
    return np.quantile(means, _QUANTILES) if len(means) else np.zeros(0)


def _coarseness(law: Law) -> float:
    """Return the noise's amplitude at low frequencies over its overall sigma: 1 for white noise."""
    return (
        1.0 if law.spectrum is None else (law.spectrum[_COARSE].mean() / law.spectrum.mean()) ** 0.5
    )


def _factor_range(low: float, high: float) -> str:
    first, last = (f"{float(f'{factor:.2g}'):g}" for factor in (low, high))
    return last if high < 1.3 * low else f"{first} to {last}"


def _misfit(given: Law, estimated: Law, signals: Matrix, slack: float) -> Finding | None:
    if not estimated.has_noise:
        return Finding(Kind.NO_NOISE_FOR_MODEL) if given.has_noise else None
    # Without a floor, the ratios would blow up in the dark.
    floor = 3 / 8 * estimated.gain**2 + 1e-3 * estimated.variances(signals).max()
    ratios = np.sqrt((given.variances(signals) + floor) / (estimated.variances(signals) + floor))
    median, coarse = float(np.median(ratios)), _coarseness(given) / _coarseness(estimated)
    over, under = (
        np.mean(factors > _LOCAL_TOLERANCE * slack) > 0.25 for factors in (ratios, 1 / ratios)
    )
    over = over or median > _OVERALL_TOLERANCE * slack
    under = under or median < 1 / (_OVERALL_TOLERANCE * slack)
    if over or under:
        effect = "too strong in places and too weak in others"
        effect = effect if over and under else "too strong" if over else "too weak"
        quoted = np.sqrt(given.variances(signals) / np.maximum(estimated.variances(signals), floor))
        return Finding(
            Kind.MISFIT, {"times": _factor_range(quoted.min(), quoted.max()), "effect": effect}
        )
    if max(median * coarse, 1 / (median * coarse)) > _LOCAL_TOLERANCE * slack:
        return Finding(Kind.OTHER_GRAIN, {"grain": "finer" if coarse > 1 else "coarser"})
    return None


def estimate_for_comparison(sample: Sample, given: NoiseModel) -> NoiseModel | None:
    """Estimate the noise without warnings, or return None if the image is too small.

    If the image's fine grain may be either texture or correlated noise, follow the `given` model.
    """
    hints = NoiseHints("auto", given.hot_pixels, given.stripes)
    with collected_findings(), suppress(TooSmall):
        estimated = estimate(sample, hints)
        if not estimated.unsure or given.unsure:
            return estimated
        assume = "white" if given.spectrum is None else "correlated"
        return replace(estimate(sample, replace(hints, assume=assume)), unsure=True)
    return None


def misfits(sample: Sample, given: NoiseModel, estimated: NoiseModel | None) -> dict[int, Finding]:
    """Return, by channel, how the `given` model at a strength of one differs from the estimate."""
    if estimated is None or estimated is given:
        return {}
    findings, slack = {}, _UNSURE_SLACK if estimated.unsure else 1
    pairs = zip(laws_of(given, sample.channels), laws_of(estimated, sample.channels), strict=True)
    for channel, (given_law, estimated_law) in enumerate(pairs):
        signals = _brightnesses(sample.channel(channel, estimated_law.marks))
        if len(signals) and (finding := _misfit(given_law, estimated_law, signals, slack)):
            findings[channel] = finding
    return findings


def wrong_strength(model: NoiseModel) -> Finding | None:
    if 1 / _OVERALL_TOLERANCE <= model.strength <= _OVERALL_TOLERANCE:
        return None
    effect = "too strong" if model.strength > 1 else "too weak"
    return Finding(
        Kind.STRENGTH, {"times": model.strength, "effect": effect}, (Setting("strength", 1),)
    )
