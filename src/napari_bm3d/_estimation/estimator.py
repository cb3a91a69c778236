"""Estimate a noise model from a sample of an image."""

from collections.abc import Iterable

import numpy as np

from .._noise import NoiseModel
from .across_channels import measure_together
from .flat_blocks import SIDE, Values
from .one_channel import measure_channel


def estimate(channels: Iterable[Values], count: int) -> NoiseModel:
    """Estimate from each of `count` channels' pieces (piece, y, x)."""
    noises, colours = [], []
    for pieces in channels:
        noise, blocks = measure_channel(pieces)
        noises.append(noise)
        if count == 3 and blocks is not None and noise.line.at(noise.level) > 0:
            colours.append(blocks)
    correlation = None
    if len(colours) == 3:
        noises, correlation = measure_together(noises, colours)
    spectra = [np.ones((SIDE, SIDE)) if n.spectrum is None else n.spectrum for n in noises]
    return NoiseModel(
        [noise.line.gain for noise in noises],
        [noise.line.constant for noise in noises],
        read_noise=[noise.read_noise for noise in noises],
        level=[noise.level for noise in noises],
        spectrum=spectra if any(noise.spectrum is not None for noise in noises) else None,
        correlation=correlation,
    )
