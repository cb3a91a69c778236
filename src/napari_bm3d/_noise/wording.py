"""Describe a noise model in words, for its `repr` and for a methods section."""

import numpy as np

from .._findings import PYTHON, Kind, Vocabulary
from .parts import Diagnosis, Law, NoiseParts
from .spectra import pixel_covariances

UNEVEN = {
    "field": "uneven over the field",
    "planes": "uneven from plane to plane",
    "both": "uneven over the field and from plane to plane",
}
PATTERNS = {
    "bayer": "a Bayer mosaic",
    "mosaic": "a mosaic of 3 x 3 to 6 x 6 pixels",
    "repeated": "enlarged by repeating pixels",
}


def _variance_phrases(law: Law) -> list[str]:
    gain, variance, level, read = law.gain, law.variance, law.level, law.read_noise
    if law.curve:
        signals, sigmas = np.array(law.curve).T
        ends_and_peak = sorted({0, int(sigmas.argmax()), len(sigmas) - 1})
        points = ", ".join(f"{sigmas[i]:.3g} at {signals[i]:.4g}" for i in ends_and_peak)
        return [f"sigma follows a curve of the signal ({points})"]
    if not gain:
        return [f"Gaussian, sigma {variance**0.5:.4g}"]
    sign = "-" if variance < 0 else "+"
    phrases = [f"Poisson-Gaussian, variance = {gain:.4g} * signal {sign} {abs(variance):.4g}"]
    # The typical sigma is left out if it would only repeat the read noise.
    if (typical := gain * level + variance) > 1.001 * read**2:
        phrases.append(f"sigma {typical**0.5:.3g} at signal {level:.4g}")
    if read:
        phrases.append(f"read noise {read:.3g}")
    return phrases


def _channel_phrase(law: Law) -> str:
    if not law.has_noise:
        return "no noise"
    if (density := law.density) is None:
        return ", ".join([*_variance_phrases(law), "white"])
    covariances = pixel_covariances(density, 2)
    down, across = covariances[1, 0] / covariances[0, 0], covariances[0, 1] / covariances[0, 0]
    return ", ".join(
        [*_variance_phrases(law), f"neighbours correlate {down:z.2f} in y and {across:z.2f} in x"]
    )


def _marks_phrase(law: Law) -> str:
    values = " or ".join(" to ".join(f"{end:.10g}" for end in np.ravel(mark)) for mark in law.marks)
    return f", pixels of {values} are no measurements and stay" if values else ""


def _lines(noise: NoiseParts, words: Vocabulary) -> list[str]:
    (uneven, pattern, _), (strength, _, hot_pixels, stripes) = noise.arrangement, noise.treatment
    findings = {finding.kind: finding.worded(words) for finding in noise.findings}
    lines: list[str | None] = [_channel_phrase(law) + _marks_phrase(law) for law in noise.laws]
    if len(lines) > 1:
        lines = [f"channel {channel}: {line}" for channel, line in enumerate(lines)]
    traits = [
        None if noise.correlation is None else "correlated between channels",
        uneven and UNEVEN[uneven],
        pattern and PATTERNS[pattern],
        findings.get(Kind.UNSURE),
    ]
    lines += [
        ", ".join(filter(None, traits)),
        "hot pixels replaced" if hot_pixels else findings.get(Kind.HOT_PIXELS),
        stripes and f"stripes removed from {'rows and columns' if stripes == 'both' else stripes}",
        findings.get(Kind.STRIPES),
        None if strength == 1 else f"denoised at {strength:.3g} times this strength",
    ]
    return list(filter(None, lines))


def describe(noise: NoiseParts, words: Vocabulary = PYTHON) -> str:
    lines = _lines(noise, words)
    if len(noise.laws) == 1:
        return f"NoiseModel({', '.join(lines)})"
    return "NoiseModel(\n" + "".join(f"  {line}\n" for line in lines) + ")"


def summary(noise: NoiseParts) -> str:
    """Describe the noise and its treatment in one line, without doubts or advice."""
    return "; ".join(_lines(noise._replace(diagnosis=Diagnosis()), PYTHON))
