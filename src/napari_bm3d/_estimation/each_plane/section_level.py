"""Measure one plane of a section against a model that says that its noise is uneven."""

import numpy as np

from ..._simd import Flags, Floats, Matrix
from ..._unit_noise import CELL, SectionNoise
from ..block_bands import SIDE, bands, block_rows
from ..sample_blocks import BLOCKS_FOR_SPECTRUM, LEAST_BLOCKS, blocks_of
from ..scattered_gaps import without_scattered_gaps
from .flat_blocks import FlatBlocks
from .level_map import CELL_BLOCKS, cell_levels
from .own_spectrum import own_spectrum

_STRIDE = CELL // CELL_BLOCKS
_SLACK = 1.2  # for the scatter of one coefficient


def measure_section(plane: Floats, missing: Flags, spectrum: Matrix, uneven: str) -> SectionNoise:
    """Return the noise of a plane that by the model has this spectrum, and a variance of one."""
    as_modelled = SectionNoise(np.ones((1, 1)), spectrum)
    if min(plane.shape) < SIDE:
        return as_modelled
    pieces = plane[None].astype(float)
    if missing.any():
        pieces[0, missing] = np.nan
        pieces = without_scattered_gaps(pieces, ~missing[None])
    blocks = blocks_of(block_rows(pieces, _STRIDE))
    if blocks.usable.sum() < LEAST_BLOCKS:
        return as_modelled
    # Shifting a plane by part of a pixel, or refocusing it, changes its noise's spectrum too.
    if uneven != "field" and np.ptp(spectrum) and blocks.usable.sum() >= BLOCKS_FOR_SPECTRUM:
        own = own_spectrum(FlatBlocks(blocks))
        # The model has the coarsest noise of all planes, so whatever is coarser still is texture.
        own = np.minimum(own, spectrum * (own @ bands(spectrum)[:, 1:]).max() * _SLACK)
        if uneven == "planes":
            return SectionNoise(np.sqrt(own.mean()).reshape(1, 1), own / own.mean())
        spectrum = own / own.mean()
    cells = cell_levels(
        blocks.powers @ bands(spectrum), blocks.usable, is_white=not np.ptp(spectrum)
    )
    logarithms = cells.of_pieces() if uneven == "planes" else cells.smoothed()
    return SectionNoise(np.exp(logarithms[0] / 2), spectrum)
