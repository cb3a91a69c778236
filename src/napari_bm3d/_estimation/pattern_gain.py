"""Find the gain under a fine pattern, whose troughs and crests no block's mean shows."""

import numpy as np

from .._simd import Matrix
from .block_bands import DCT, RADIUS, SIDE, block_rows, neighbour_mean
from .flat_blocks import FlatBlocks
from .sample_blocks import stride_for
from .variance_law import Law

_MOST_BLOCKS = 4096
_PLAIN = 1.5  # times the noise; a frequency or a region that holds more has texture
_LEAST_FREQUENCIES = 12
_SURE = 6  # standard errors
_LEAST_CHANGE = 0.1  # of the variance, over one deviation of the signal
_ROUNDS = 4


def gain_within(pattern: Matrix, flat: FlatBlocks) -> Law | None:
    """Regress each pixel's squared white noise on its signal. `flat` is without the pattern."""
    blocks, is_noise = flat.blocks, (RADIUS >= 3) & (flat.spectrum < _PLAIN * flat.white)
    if is_noise.sum() < _LEAST_FREQUENCIES:
        return None
    usable = np.argwhere(blocks.usable)
    chosen = tuple(usable[:: len(usable) // _MOST_BLOCKS + 1].T)
    pixels = block_rows(pattern, stride_for(pattern)).swapaxes(2, 3)[chosen].reshape(-1, SIDE**2)
    basis = np.kron(DCT, DCT)[is_noise]
    mixing = (basis.T @ basis) ** 2  # how much of each pixel's variance reaches each other one
    squares = (blocks.spectra[chosen][:, is_noise] @ basis) ** 2 / mixing.sum(0)
    signals = (pixels - pixels.mean(1, keepdims=True)) @ (mixing / mixing.sum(0))
    signals += blocks.means[chosen][:, None]
    around = neighbour_mean(blocks.powers @ is_noise, blocks.usable)[chosen]
    expected = np.full(squares.shape, squares.mean())
    for _ in range(_ROUNDS):
        roughness = around / expected.mean(1)
        weights = (roughness <= _PLAIN * np.quantile(roughness, 0.3))[:, None] / expected**2
        centre, level = (np.average(each, weights=weights) for each in (signals, squares))
        spread = np.sum(weights * (signals - centre) ** 2)
        gain = np.sum(weights * (signals - centre) * squares) / spread
        law = Law(float(gain), float(level - gain * centre))
        expected = np.maximum(law.at(signals), 0.2 * level)
    is_sure = gain > _SURE * np.sqrt(2 * SIDE**2 / is_noise.sum() / spread)
    return law if is_sure and gain * signals.std() > _LEAST_CHANGE * level else None
