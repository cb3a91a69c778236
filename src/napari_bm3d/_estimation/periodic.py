"""Take a periodic pattern out of a sample: a grating or a lattice is never noise.

In blocks, one that fills the image looks like correlated noise. In the spectrum of a whole piece it
is a few sharp peaks, while that of noise is smooth.
"""

from dataclasses import replace

import numpy as np

from .._simd import Matrix
from .block_bands import RADIUS, block_rows, block_spectra
from .flat_blocks import FlatBlocks
from .sample_blocks import LARGEST, stride_for

_PATCH = 16  # the side of a patch of frequencies, whose median is their background
_PEAK = 20  # times that median; noise gets there at one frequency in a million
_LONGEST = 24  # pixels; the picture itself has peaks at longer periods
_BUMP, _BARE = 4, 4  # what is worth a look: see `_may_be_periodic`
# How far the flattest blocks' power must fall; further if some pattern is left, as of ridges that
# wander. With only their peaks cut off, those would look all the more like noise.
_LEAST_FALLS = 1.5, 8


def without_peaks(pieces: Matrix) -> Matrix:
    """Lower the sharp peaks in the spectrum of each piece (piece, y, x) to their background."""
    is_there = abs(pieces) < LARGEST
    values = np.where(is_there, pieces, 0)
    counts = np.maximum(is_there.sum((1, 2), keepdims=True), 1)
    spectra = np.fft.rfft2((values - values.sum((1, 2), keepdims=True) / counts) * is_there)
    sizes, (count, height, width) = abs(spectra), spectra.shape
    padded = np.pad(sizes, [(0, 0), (0, -height % _PATCH), (0, -width % _PATCH)], "symmetric")
    patches = padded.reshape(count, -1, _PATCH, padded.shape[2] // _PATCH, _PATCH)
    background = np.median(patches, (2, 4)).repeat(_PATCH, 1).repeat(_PATCH, 2)[:, :height, :width]
    frequencies = np.hypot(np.fft.fftfreq(height)[:, None], np.fft.rfftfreq(pieces.shape[2]))
    is_peak = (sizes > _PEAK**0.5 * background) & (frequencies > 1 / _LONGEST)
    shares = np.where(is_peak, 1 - background / (sizes + 1e-200), 0)
    return np.asarray(pieces - np.fft.irfft2(spectra * shares, pieces.shape[1:]))


def _may_be_periodic(flat: FlatBlocks) -> bool:
    """Look for a bump in the spectrum, or for coarse detail with no picture behind it."""
    spectrum = flat.spectrum
    is_bump = spectrum[RADIUS >= 2].max() > _BUMP * spectrum[(RADIUS > 0) & (RADIUS < 2)].min()
    return bool(is_bump or (flat.picture < _BARE and spectrum[1:].max() > _BUMP * flat.white))


def without_pattern(pieces: Matrix, flat: FlatBlocks) -> tuple[Matrix, FlatBlocks] | None:
    """Return the pieces and their blocks without a pattern, if the flattest blocks hold one."""
    if min(pieces.shape[1:]) < 2 * _PATCH or not _may_be_periodic(flat):
        return None
    rest = without_peaks(pieces)
    pixels = block_rows(np.where(abs(rest) < LARGEST, rest, 0), stride_for(pieces))
    blocks = replace(flat.blocks, spectra=block_spectra(np.ascontiguousarray(pixels)))
    plain = FlatBlocks(blocks, flat.variances)
    fall = flat.spectrum[1:].sum() / plain.spectrum[1:].sum()
    return (rest, plain) if fall > _LEAST_FALLS[_may_be_periodic(plain)] else None
