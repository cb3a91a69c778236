"""BM3D on each frequency along the stack, for samples that hardly move; and on each plane."""

import numpy as np

from ..._simd import Floats, Matrix
from ..bm3d import BM3D, Profile
from ..method import PlaneNoise
from ..tiles import TileMap, in_turn
from .shared_noise import frequency_variances, transformed

_PLANES = BM3D(Profile())
_FREQUENCIES = BM3D(Profile(wiener_variance=1.2))  # most of them hold little but noise


def _each_plane(
    method: BM3D, volume: Floats, sigmas: Matrix, noise: PlaneNoise, tile_map: TileMap, out: Floats
) -> Floats:
    def denoise(z: int) -> None:
        sigma = np.float32(sigmas[z])
        np.multiply(method(volume[:, z] / sigma, noise, in_turn), sigma, out=out[:, z])

    list(tile_map(denoise, range(len(sigmas))))
    return out


def filter_planes(noisy: Floats, noise: PlaneNoise, along: Matrix, tile_map: TileMap) -> Floats:
    """Denoise (channel, z, y, x) plane by plane, in one pass."""
    sigmas = np.ones(noisy.shape[1])
    return _each_plane(_PLANES, noisy, sigmas, noise, tile_map, np.empty_like(noisy))


def filter_window(noisy: Floats, noise: PlaneNoise, along: Matrix, tile_map: TileMap) -> Floats:
    """Denoise (channel, z, y, x) in three passes. `along` is the noise's covariance by lag in z."""
    spectra = transformed(noisy, np.empty_like(noisy), tile_map)
    sigmas = np.sqrt(frequency_variances(along, noisy.shape[1]))
    _each_plane(_FREQUENCIES, spectra, sigmas, noise, tile_map, spectra)
    return transformed(spectra, spectra, tile_map, inverse=True)
