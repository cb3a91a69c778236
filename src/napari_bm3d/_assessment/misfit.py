"""Compare the noise that a denoiser is told with what the image itself shows."""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from .._arrays import Matrix
from .._estimation import estimate
from .._findings import Finding, Kind, Setting, TooSmall, collected_findings
from .._noise import Law, NoiseHints, NoiseModel, laws_of
from .._pipeline import Sample
from .._simd import binned

_RANKS = np.r_[np.arange(0.05, 1, 0.1), 0.99]  # of the brightnesses that are compared
# Sigma may be off by these factors: over the whole image, and in a quarter of its brightnesses.
# The estimate itself rarely is, and less costs under a dB.
_OVERALL, _IN_PART, _IF_UNSURE = 1.4, 1.7, 1.25
_COARSE = np.s_[:3, :3]  # of a spectrum


def _brightnesses(pieces: Matrix) -> Matrix:
    with np.errstate(invalid="ignore", over="ignore"):
        means = binned(pieces[:, ::2, ::2], (4, 4))
        is_noisy = binned(1.0 * (pieces != np.roll(pieces, 1, 2))[:, ::2, ::2], (4, 4)) > 0
    means = means[np.isfinite(means) & is_noisy]
    return np.quantile(means, _RANKS) if len(means) else np.zeros(0)


def _coarseness(law: Law) -> float:
    return (
        1.0 if law.spectrum is None else (law.spectrum[_COARSE].mean() / law.spectrum.mean()) ** 0.5
    )


def _times(low: float, high: float) -> str:
    first, last = (f"{float(f'{each:.2g}'):g}" for each in (low, high))
    return last if high < 1.3 * low else f"{first} to {last}"


def _misfit(given: Law, found: Law, signals: Matrix, slack: float) -> Finding | None:
    if not found.has_noise:
        return Finding(Kind.NO_NOISE_FOR_MODEL) if given.has_noise else None
    floor = 3 / 8 * found.gain**2 + 1e-3 * found.variances(signals).max()  # as in the dark
    ratios = np.sqrt((given.variances(signals) + floor) / (found.variances(signals) + floor))
    middle, coarse = float(np.median(ratios)), _coarseness(given) / _coarseness(found)
    over, under = (np.mean(each > _IN_PART * slack) > 0.25 for each in (ratios, 1 / ratios))
    over, under = over or middle > _OVERALL * slack, under or middle < 1 / (_OVERALL * slack)
    if over or under:
        effect = "too strong in places and too weak in others"
        effect = effect if over and under else "too strong" if over else "too weak"
        plain = np.sqrt(given.variances(signals) / np.maximum(found.variances(signals), floor))
        return Finding(Kind.MISFIT, {"times": _times(plain.min(), plain.max()), "effect": effect})
    if max(middle * coarse, 1 / (middle * coarse)) > _IN_PART * slack:
        return Finding(Kind.OTHER_GRAIN, {"grain": "finer" if coarse > 1 else "coarser"})
    return None


def estimate_for_comparison(sample: Sample, given: NoiseModel) -> NoiseModel | None:
    """Estimate quietly. What the image leaves open is settled as the `given` model has it."""
    known = NoiseHints("auto", given.hot_pixels, given.stripes)
    with collected_findings(), suppress(TooSmall):
        found = estimate(sample, known)
        if not found.unsure or given.unsure:
            return found
        assume = "white" if given.spectrum is None else "correlated"
        return replace(estimate(sample, replace(known, assume=assume)), unsure=True)
    return None


def misfits(sample: Sample, given: NoiseModel, found: NoiseModel | None) -> dict[int, Finding]:
    """Return by channel how the `given` model, at a strength of one, is unlike the estimate."""
    if found is None or found is given:
        return {}
    findings, slack = {}, _IF_UNSURE if found.unsure else 1
    pairs = zip(laws_of(given, sample.channels), laws_of(found, sample.channels), strict=True)
    for channel, (told, shown) in enumerate(pairs):
        signals = _brightnesses(sample.channel(channel, shown.marks))
        if len(signals) and (finding := _misfit(told, shown, signals, slack)):
            findings[channel] = finding
    return findings


def wrong_strength(model: NoiseModel) -> Finding | None:
    if 1 / _OVERALL <= model.strength <= _OVERALL:
        return None
    effect = "too strong" if model.strength > 1 else "too weak"
    return Finding(
        Kind.STRENGTH, {"times": model.strength, "effect": effect}, (Setting("strength", 1),)
    )
