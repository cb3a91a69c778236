"""Restore the brightness of each biological cell in each frame of a movie.

Filtering along time takes a faint change of a whole cell for noise. So each frame's residual is
regressed locally on the cells' footprints, which the whole movie shows, and the fit is added back.
That costs the noise of one coefficient for each cell.
"""

from typing import Any

import numpy as np

from .._arrays import Floats
from .._methods import TileMap
from .._simd import gaussian_smoothed

# The standard deviation in pixels of the regression's Gaussian window. A wider window lets less
# noise back in, but mixes a cell with its neighbours.
_WINDOW = 4.2
_WIDEST_CELL = 21  # pixels; anything wider counts as background
_NEIGHBOURHOOD = 12.0  # the standard deviation in pixels of the area over which flicker is averaged
_RIDGE = 0.2  # in noise variances; a cell with this mean squared contrast gets half of its fit back
# Where cells flicker no more than noise would, this share of the fit goes back. All of it would
# leave a still specimen noisier, and none would lose a lone, faint event.
_STILL_SHARE = 0.75
# Four values of flicker / (what noise alone gives) - 1. Between the first two, the share of the fit
# that goes back rises to one. Between the last two, which only motion or a change of depth reaches,
# it falls to `_STILL_SHARE` again.
_FLICKER = 0.08, 0.25, 20, 50


def _cell_footprints(movie: Floats) -> Floats:
    """Return each pixel's height above the background, on average or while its cell is active."""
    from scipy.ndimage import grey_opening  # slow to import

    mean = movie.mean(axis=1)
    variance = sum(np.square(plane - mean) for plane in movie.swapaxes(0, 1)) / movie.shape[1]
    summary = gaussian_smoothed(mean + np.sqrt(variance), 0.7)
    background = grey_opening(summary, (1, _WIDEST_CELL, _WIDEST_CELL))
    return np.asarray(np.maximum(summary - gaussian_smoothed(background, 3), 0))


def refit_cells(noisy: Floats, denoised: Floats, tile_map: TileMap) -> None:
    """Correct `denoised` (channel, z, y, x) in place. `noisy` is overwritten as scratch space."""
    cells, mean = _cell_footprints(denoised), noisy.mean(axis=1)
    mean_residual = mean - denoised.mean(axis=1)
    energy = gaussian_smoothed(cells * cells, _WINDOW) + _RIDGE
    # A linear ramp of unit length, to measure the trend over time.
    times = np.linspace(-1, 1, noisy.shape[1], dtype=np.float32)
    times /= np.linalg.norm(times)

    def regress(z: int) -> Any:
        """Store frame z's fit in `noisy`; return its terms of the flicker, trend and noise."""
        residual = noisy[:, z] - denoised[:, z] - mean_residual
        change = gaussian_smoothed(cells * (noisy[:, z] - mean), _WINDOW)
        noisy[:, z] = gaussian_smoothed(cells * residual, _WINDOW)
        return np.array([change * change, change * times[z], residual * residual])

    flicker, trend, noise = sum(tile_map(regress, range(len(times))), np.zeros((3, *cells.shape)))
    flicker -= trend * trend  # discount a steady trend, such as bleaching, which no filter loses
    # The flicker that noise alone would give.
    chance = gaussian_smoothed(cells * cells * noise, _WINDOW / 2**0.5) / (4 * np.pi * _WINDOW**2)
    flicker, chance = (
        gaussian_smoothed(power / energy, _NEIGHBOURHOOD) for power in (flicker, chance)
    )
    shares = np.interp(flicker / (chance + 1e-9) - 1, _FLICKER, (_STILL_SHARE, 1, 1, _STILL_SHARE))
    noisy *= (cells * shares / energy).astype(np.float32)[:, None]
    denoised += noisy
