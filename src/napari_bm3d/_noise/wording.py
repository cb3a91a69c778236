"""A noise model in words that fit in a methods section."""

import numpy as np

from .._findings import PYTHON, Kind, Vocabulary
from .parts import Diagnosis, Law, NoiseParts
from .spectra import pixel_covariances, power_density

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


def _size(law: Law) -> list[str]:
    gain, variance, level, read = law.gain, law.variance, law.level, law.read_noise
    if law.curve:
        signals, sigmas = np.array(law.curve).T
        ends = sorted({0, int(sigmas.argmax()), len(sigmas) - 1})
        points = ", ".join(f"{sigmas[i]:.3g} at {signals[i]:.4g}" for i in ends)
        return [f"sigma follows a curve of the signal ({points})"]
    if not gain:
        return [f"Gaussian, sigma {variance**0.5:.4g}"]
    sign = "-" if variance < 0 else "+"
    parts = [f"Poisson-Gaussian, variance = {gain:.4g} * signal {sign} {abs(variance):.4g}"]
    if (typical := gain * level + variance) > 1.001 * read**2:
        parts.append(f"sigma {typical**0.5:.3g} at signal {level:.4g}")
    if read:
        parts.append(f"read noise {read:.3g}")
    return parts


def _channel(law: Law) -> str:
    if not law.has_noise:
        return "no noise"
    if law.spectrum is None or np.ptp(law.spectrum) == 0:
        return ", ".join([*_size(law), "white"])
    lags = pixel_covariances(power_density(law.spectrum), 2)
    down, across = lags[1, 0] / lags[0, 0], lags[0, 1] / lags[0, 0]
    return ", ".join([*_size(law), f"neighbours correlate {down:z.2f} in y and {across:z.2f} in x"])


def _marks(law: Law) -> str:
    values = " or ".join(f"{each:.10g}" for each in law.marks)
    return f", pixels of {values} are no measurements and stay" if values else ""


def _lines(noise: NoiseParts, words: Vocabulary) -> list[str]:
    (uneven, pattern, _), (strength, _, hot_pixels, stripes) = noise.arrangement, noise.treatment
    found = {each.kind: each.worded(words) for each in noise.findings}
    lines: list[str | None] = [_channel(law) + _marks(law) for law in noise.laws]
    if len(lines) > 1:
        lines = [f"channel {channel}: {line}" for channel, line in enumerate(lines)]
    traits = [
        None if noise.correlation is None else "correlated between channels",
        uneven and UNEVEN[uneven],
        pattern and PATTERNS[pattern],
        found.get(Kind.UNSURE),
    ]
    lines += [
        ", ".join(filter(None, traits)),
        "hot pixels replaced" if hot_pixels else found.get(Kind.HOT_PIXELS),
        stripes and f"stripes removed from {'rows and columns' if stripes == 'both' else stripes}",
        found.get(Kind.STRIPES),
        None if strength == 1 else f"denoised at {strength:.3g} times this strength",
    ]
    return list(filter(None, lines))


def describe(noise: NoiseParts, words: Vocabulary = PYTHON) -> str:
    lines = _lines(noise, words)
    if len(noise.laws) == 1:
        return f"NoiseModel({', '.join(lines)})"
    return "NoiseModel(\n" + "".join(f"  {line}\n" for line in lines) + ")"


def summary(noise: NoiseParts) -> str:
    """Say what was done about which noise, without advice."""
    return "; ".join(_lines(noise._replace(diagnosis=Diagnosis()), PYTHON))
