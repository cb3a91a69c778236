"""A noise model in words that fit in a methods section."""

from typing import TYPE_CHECKING

import numpy as np

from .spectra import pixel_covariances, power_density

if TYPE_CHECKING:
    from .model import NoiseModel

UNEVEN = {
    "field": "uneven over the field",
    "planes": "uneven from plane to plane",
    "both": "uneven over the field and from plane to plane",
}
PATTERNS = {"bayer": "a Bayer mosaic", "repeated": "enlarged by repeating pixels"}


def _law(model: "NoiseModel", channel: int) -> list[str]:
    gain, variance, level = model.gain[channel], model.variance[channel], model.level[channel]
    if model.curve is not None and model.curve[channel]:
        signals, sigmas = np.array(model.curve[channel]).T
        ends = sorted({0, int(sigmas.argmax()), len(sigmas) - 1})
        points = ", ".join(f"{sigmas[i]:.3g} at {signals[i]:.4g}" for i in ends)
        return [f"sigma follows a curve of the signal ({points})"]
    if not gain:
        return [f"Gaussian, sigma {variance**0.5:.4g}"]
    sign = "-" if variance < 0 else "+"
    parts = [f"Poisson-Gaussian, variance = {gain:.4g} * signal {sign} {abs(variance):.4g}"]
    read, typical = model.read_noise[channel], gain * level + variance
    if typical > 1.001 * read**2:
        parts.append(f"sigma {typical**0.5:.3g} at signal {level:.4g}")
    if read:
        parts.append(f"read noise {read:.3g}")
    return parts


def _channel(model: "NoiseModel", channel: int) -> str:
    if not model.gain[channel] and not model.variance[channel]:
        return "no noise"
    if model.spectrum is None or np.ptp(model.spectrum[channel]) == 0:
        return ", ".join([*_law(model, channel), "white"])
    lags = pixel_covariances(power_density(np.array(model.spectrum[channel])), 2)
    down, across = lags[1, 0] / lags[0, 0], lags[0, 1] / lags[0, 0]
    correlation = f"neighbours correlate {down:.2f} in y and {across:.2f} in x"
    return ", ".join([*_law(model, channel), correlation])


def _faults(model: "NoiseModel") -> list[str]:
    lines = []
    if model.hot_pixels:
        lines.append("hot pixels replaced")
    elif "hot_pixels" in model.suspected:
        lines.append("seems to have hot pixels: hot_pixels=True replaces them")
    if model.stripes is not None:
        lines.append(f"stripes removed from {model.stripes.replace('both', 'rows and columns')}")
    left = [
        each
        for each in ("rows", "columns")
        if each in model.suspected and model.stripes not in (each, "both")
    ]
    if left:
        option = "both" if len(left) > 1 or model.stripes else left[0]
        lines.append(f"seems to have striped {' and '.join(left)}: stripes={option!r} removes that")
    return lines


def describe(model: "NoiseModel") -> str:
    lines = [_channel(model, channel) for channel in range(len(model.gain))]
    if len(lines) > 1:
        lines = [f"channel {channel}: {line}" for channel, line in enumerate(lines)]
    traits = []
    if model.correlation is not None:
        traits.append("correlated between channels")
    if model.uneven is not None:
        traits.append(UNEVEN[model.uneven])
    if model.pattern is not None:
        traits.append(PATTERNS[model.pattern])
    if model.unsure:
        traits.append("unsure whether its grain is noise or texture")
    if traits:
        lines.append(", ".join(traits))
    lines += _faults(model)
    if model.strength != 1:
        lines.append(f"denoised at {model.strength:.3g} times this strength")
    if len(model.gain) == 1:
        return f"NoiseModel({', '.join(lines)})"
    return "NoiseModel(\n" + "".join(f"  {line}\n" for line in lines) + ")"
