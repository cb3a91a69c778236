"""Give each cell its own brightness back in each plane.

Filtering along a movie takes a faint change of a whole cell for noise. So what was removed from a
plane is regressed, place by place, on the cells that the whole movie shows, and that part goes
back. It costs the noise of one number for each cell.
"""

from typing import Any

import numpy as np

from .._arrays import Floats
from .._methods import TileMap
from .._simd import smoothed

# In pixels. A wider window costs less noise, and mixes a cell with its neighbours.
_WINDOW, _WIDEST_CELL, _NEIGHBOURHOOD = 4.2, 21, 12.0
_FAINT = 0.2  # in variances: a cell with this much contrast over the window gets half of it back
# Where cells flicker no more than their noise does, this share goes back. All of it would cost a
# still sample 0.9 dB, and none would lose a lone, faint event.
_AT_REST = 0.62
# Over the noise's variance: from chance to certainty, and on to what only motion or depth gives.
_FLICKER = 0.15, 0.35, 20, 50


def _blurred(values: Floats, width: float) -> Floats:
    reach = int(3 * width + 0.5)
    weights = np.exp(-0.5 * (np.arange(-reach, reach + 1) / width) ** 2)
    return smoothed(np.asarray(values, np.float32), weights)


def _cells(movie: Floats) -> Floats:
    """Return what stands above its surroundings, on average or while it is active."""
    from scipy.ndimage import grey_opening  # slow to import

    mean = movie.mean(axis=1)
    variance = sum(np.square(plane - mean) for plane in movie.swapaxes(0, 1)) / movie.shape[1]
    picture = _blurred(mean + np.sqrt(variance), 0.7)
    ground = grey_opening(picture, (1, _WIDEST_CELL, _WIDEST_CELL))
    return np.asarray(np.maximum(picture - _blurred(ground, 3), 0))


def refit_cells(noisy: Floats, denoised: Floats, tile_map: TileMap) -> None:
    """Correct `denoised` (channel, z, y, x), in one pass. `noisy` is overwritten."""
    cells, usual = _cells(denoised), noisy.mean(axis=1)
    usually_removed = usual - denoised.mean(axis=1)
    energy = _blurred(cells * cells, _WINDOW) + _FAINT
    times = np.linspace(-1, 1, noisy.shape[1], dtype=np.float32)
    times /= np.linalg.norm(times)

    def regress(z: int) -> Any:
        removed = noisy[:, z] - denoised[:, z] - usually_removed
        change = _blurred(cells * (noisy[:, z] - usual), _WINDOW)
        noisy[:, z] = _blurred(cells * removed, _WINDOW)
        return np.array([change * change, change * times[z], removed * removed])

    flicker, trend, noise = sum(tile_map(regress, range(len(times))), np.zeros((3, *cells.shape)))
    flicker -= trend * trend  # such as bleaching, which no filter loses
    chance = _blurred(cells * cells * noise, _WINDOW / 2**0.5) / (4 * np.pi * _WINDOW**2)
    flicker, chance = (_blurred(each / energy, _NEIGHBOURHOOD) for each in (flicker, chance))
    shares = np.interp(flicker / (chance + 1e-9) - 1, _FLICKER, (_AT_REST, 1, 1, _AT_REST))
    noisy *= (cells * shares / energy).astype(np.float32)[:, None]
    denoised += noisy
