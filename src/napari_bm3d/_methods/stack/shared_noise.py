"""Noise that planes share, and the transform along a stack that sets it apart."""

from dataclasses import dataclass

import numpy as np

from ..._noise import dct_matrix
from ..._simd import Floats, Matrix
from ..bm3d import BM3D, Profile
from ..method import PlaneNoise
from ..tiles import TileMap

_LEAST_VARIANCE = 0.01  # cutting the covariances off can leave less than nothing
_BAND_VOXELS = 1 << 17


def frequency_variances(along: Matrix, length: int) -> Matrix:
    """Return the variance of each DCT coefficient, from the covariances by lag."""
    basis, planes = dct_matrix(length), np.arange(length)
    covariances = np.pad(along, (0, length))[abs(planes[:, None] - planes)]
    variances = np.einsum("kb,kb->k", np.einsum("ka,ab->kb", basis, covariances), basis)
    return np.asarray(np.maximum(variances, _LEAST_VARIANCE))


def transformed(volume: Floats, out: Floats, tile_map: TileMap, *, inverse: bool = False) -> Floats:
    """Put the orthonormal DCT along z of (..., z, y, x) into `out`, which may be `volume`."""
    from scipy.fft import dct, idct  # slow to import

    step = max(1, _BAND_VOXELS * volume.shape[-2] // volume.size)

    def band(top: int) -> None:
        rows = np.s_[..., top : top + step, :]
        out[rows] = (idct if inverse else dct)(volume[rows], axis=-3, norm="ortho")

    list(tile_map(band, range(0, volume.shape[-2], step)))
    return out


@dataclass(frozen=True)
class SharedNoise:
    """In variances of the modelled noise. The default is noise that is new in every plane."""

    #: The part that is the same in all planes: a camera's fixed pattern.
    pattern: float = 0.0
    #: The part that changes.
    changing: float = 1.0
    #: Its correlation between planes that are 0, 1, 2... apart.
    along: tuple[float, ...] = (1.0,)

    def remove_pattern(self, volume: Floats, noise: PlaneNoise, tile_map: TileMap) -> None:
        """Take the pattern out of (channel, z, y, x), and bring what is left to unit noise.

        The mean of the planes holds all of the pattern, and little else of the noise.
        """
        if self.pattern:
            count, mean = volume.shape[1], volume.mean(axis=1)
            left = self.changing * frequency_variances(np.array(self.along), count)[0] / count
            sigma = np.float32(np.sqrt(self.pattern + left))
            removed = mean - BM3D(Profile())(mean / sigma, noise, tile_map) * sigma
            volume -= removed[:, None] * np.float32(self.pattern / (self.pattern + left))
        if self.changing != 1:
            volume /= np.float32(self.changing**0.5)
