"""Take a periodic pattern out of a sample: a grating or a lattice is never noise.

In blocks, one that fills the image looks like correlated noise. In the spectrum of a whole piece it
is a few sharp peaks, or hills if it wanders, while that of noise is smooth.
"""

from dataclasses import replace

import numpy as np

from .._simd import Matrix
from .block_bands import ACROSS, DOWN, RADIUS, SIDE, block_rows, block_spectra
from .flat_blocks import FlatBlocks
from .sample_blocks import LARGEST, stride_for

_PATCH = 16  # the side of a patch of frequencies, whose median is their background
_PEAK = 20  # times that median's power; noise gets there at one frequency in a million
_FOOT = 2  # where a hill ends, in the same unit
_RINGS = 12  # in one cycle per pixel
_LONGEST = 24  # pixels; the picture itself has peaks at longer periods
_BUMP, _BARE = 4, 4  # what is worth a look: see `_may_be_periodic`
# How far the flattest blocks' power must fall; further if some pattern is left, as of a
# fingerprint. With only its peaks cut off, that would look all the more like noise.
_LEAST_FALLS = 1.5, 8
_FINE, _STANDS_OUT = np.flatnonzero(RADIUS >= 4), 3  # lower, a detector's smear does too


def _ground(sizes: Matrix, frequencies: Matrix) -> Matrix:
    """Level what rises in (piece, v, u), both on the way out from zero and above its own ring.

    Noise falls outwards, or rises in all directions.
    """
    level = np.where(frequencies < 1 / _LONGEST, sizes, 0)
    while True:  # each place gets the lowest point of its highest path from zero
        around = np.maximum.reduce([level, np.roll(level, 1, 1), np.roll(level, -1, 1)])
        around[..., 1:] = np.maximum(around[..., 1:], level[..., :-1])
        around[..., :-1] = np.maximum(around[..., :-1], level[..., 1:])
        if not ((higher := np.minimum(around, sizes)) > level).any():
            break
        level = higher
    rings = (frequencies * _RINGS).astype(int)
    for ring in np.unique(rings):
        own = rings == ring
        level[:, own] = np.maximum(level[:, own], np.median(sizes[:, own], 1, keepdims=True))
    return level


def _peak_shares(sizes: Matrix, frequencies: Matrix) -> Matrix:
    """Return the share of each magnitude of (piece, v, u) that belongs to a peak or a hill."""
    count, height, width = sizes.shape
    padded = np.pad(sizes, [(0, 0), (0, -height % _PATCH), (0, -width % _PATCH)], "symmetric")
    patches = padded.reshape(count, -1, _PATCH, padded.shape[2] // _PATCH, _PATCH)
    medians = np.median(patches, (2, 4))
    ground = _ground(medians, frequencies[::_PATCH, ::_PATCH])
    has_hills = (medians > _PEAK**0.5 * ground).any((1, 2), keepdims=True)
    is_hill = has_hills & (medians > _FOOT**0.5 * ground)
    background, least = (
        each.repeat(_PATCH, 1).repeat(_PATCH, 2)[:, :height, :width]
        for each in (np.where(is_hill, ground, medians), np.where(is_hill, 1, _PEAK**0.5))
    )
    is_peak = (sizes > least * background) & (frequencies > 1 / _LONGEST)
    for axis in np.s_[:, 0], np.s_[:, :, 0]:  # a detector's stripes raise a whole axis evenly
        stands_out = sizes[axis] > _PEAK**0.5 * np.median(sizes[axis], 1, keepdims=True)
        is_peak[axis] &= (is_peak[axis] & stands_out).any(1, keepdims=True)
    return np.where(is_peak, 1 - background / (sizes + 1e-200), 0)


def without_peaks(pieces: Matrix) -> Matrix:
    """Lower the peaks in the spectrum of each piece (piece, y, x) to their background."""
    is_there, (height, width) = abs(pieces) < LARGEST, pieces.shape[1:]
    values = np.where(is_there, pieces, 0)
    counts = np.maximum(is_there.sum((1, 2), keepdims=True), 1)
    spectra = np.fft.rfft2((values - values.sum((1, 2), keepdims=True) / counts) * is_there)
    frequencies = np.hypot(np.fft.fftfreq(height)[:, None], np.fft.rfftfreq(width))
    peaks = spectra * _peak_shares(np.abs(spectra), frequencies)
    return np.asarray(pieces - np.fft.irfft2(peaks, (height, width)))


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


def has_fine_pattern(flat: FlatBlocks) -> bool:
    """Tell whether a fine frequency stands above its ring and the coarsest one in its direction."""
    spectrum = flat.spectrum
    top = _FINE[spectrum[_FINE].argmax()]
    coarse = spectrum[round(DOWN[top] / RADIUS[top]) * SIDE + round(ACROSS[top] / RADIUS[top])]
    ring = np.quantile(spectrum[abs(RADIUS - RADIUS[top]) < 1], 0.25)
    return bool(spectrum[top] > _STANDS_OUT * max(coarse, ring))
