"""Choose the simplest noise model that a sample of one channel supports."""

from dataclasses import dataclass

import numpy as np

from .flat_blocks import RADIUS, SIDE, Blocks, Values, bin_by_intensity, measure_blocks
from .flat_spectra import HIGH, MIDDLE, FlatSpectra, with_mean_coefficient
from .variance_line import Line, fit_gain, fit_read_noise, gain_from_skew

_LEAST_BLOCKS = 8


@dataclass(frozen=True)
class ChannelNoise:
    line: Line = Line(0.0, 0.0)  # noqa: RUF009  # immutable
    read_noise: float = 0.0
    level: float = 0.0
    spectrum: Values | None = None
    #: The part of the high band that white noise leaves to texture.
    texture_share: float = 0.0


def _white(blocks: Blocks, flat: FlatSpectra, level: float) -> ChannelNoise:
    levels = flat.white_levels()
    texture = np.maximum(flat.band(MIDDLE) / flat.band(HIGH) - 1, 0)
    errors = np.sqrt(2 / (flat.picked * HIGH.sum()) + 0.02**2 + (0.25 * texture) ** 2)
    variance = float(np.average(levels, weights=flat.trust(1.0) / flat.population / errors**2))
    share = float(flat.trust() @ (1 - levels / flat.band(HIGH)))
    if line := gain_from_skew(blocks, variance):
        return ChannelNoise(line, level=level, texture_share=share)
    if line := fit_gain(flat.intensity, levels, errors):
        return ChannelNoise(line, fit_read_noise(blocks, line), level, texture_share=share)
    return ChannelNoise(Line(0.0, variance), level=level, texture_share=share)


def _coloured(flat: FlatSpectra, level: float) -> ChannelNoise:
    levels = flat.band(RADIUS >= 2.5)
    spectrum = with_mean_coefficient(flat.trust() @ (flat.power / levels[:, None]))
    variances = levels * spectrum.mean()
    errors = np.sqrt(0.2 / flat.picked + 0.05**2)
    line = fit_gain(flat.intensity, variances, errors) or Line(0.0, flat.trust(1.0) @ variances)
    return ChannelNoise(line, level=level, spectrum=spectrum / spectrum.mean())


def measure_channel(pieces: Values) -> tuple[ChannelNoise, Blocks | None]:
    """Return the noise of pieces (piece, y, x), and their blocks if there is any."""
    finite = np.isfinite(pieces)
    if not np.any(pieces != pieces.flat[finite.argmax()], where=finite):
        return ChannelNoise(), None
    blocks = measure_blocks(pieces) if min(pieces.shape[1:]) >= SIDE else None
    if blocks is None or blocks.finite_count < _LEAST_BLOCKS:
        raise ValueError(
            f"The image is too small to estimate its noise: that takes {_LEAST_BLOCKS} "
            f"blocks of {SIDE} x {SIDE} pixels with none missing. "
            "Pass sigma, or a NoiseModel from a larger image."
        )
    if blocks.usable.sum() < _LEAST_BLOCKS // 2:  # a drawing or a mask: edges between constants
        return ChannelNoise(), None
    bins = bin_by_intensity(blocks.means, blocks.roughness, blocks.usable)
    flat = FlatSpectra(blocks.spectra, blocks.usable, bins)
    level = float(blocks.means[blocks.usable].mean())
    return _coloured(flat, level) if flat.is_coloured() else _white(blocks, flat, level), blocks
