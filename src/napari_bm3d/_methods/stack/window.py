"""BM3D on each frequency along the stack, for samples that hardly move; and on each plane."""

import numpy as np

from ..._simd import Floats, Matrix
from ..bm3d import BM3D, Profile
from ..method import PlaneNoise
from ..tiles import TileMap, in_turn
from .shared_noise import frequency_variances, transformed

_BM3D = BM3D(Profile())


def _each_plane(
    volume: Floats, sigmas: Matrix, noise: PlaneNoise, tile_map: TileMap, out: Floats
) -> Floats:
    def denoise(z: int) -> None:
        sigma = np.float32(sigmas[z])
        np.multiply(_BM3D(volume[:, z] / sigma, noise, in_turn), sigma, out=out[:, z])

    list(tile_map(denoise, range(len(sigmas))))
    return out


def filter_planes(noisy: Floats, noise: PlaneNoise, along: Matrix, tile_map: TileMap) -> Floats:
    """Denoise (channel, z, y, x) plane by plane, in one pass."""
    return _each_plane(noisy, np.ones(noisy.shape[1]), noise, tile_map, np.empty_like(noisy))


def filter_window(noisy: Floats, noise: PlaneNoise, along: Matrix, tile_map: TileMap) -> Floats:
    """Denoise (channel, z, y, x) in three passes. `along` is the noise's covariance by lag in z."""
    spectra = transformed(noisy, np.empty_like(noisy), tile_map)
    sigmas = np.sqrt(frequency_variances(along, noisy.shape[1]))
    _each_plane(spectra, sigmas, noise, tile_map, spectra)
    return transformed(spectra, spectra, tile_map, inverse=True)
