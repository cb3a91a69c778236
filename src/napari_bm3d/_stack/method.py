"""The three methods for stacks (cubes, a long window, plane by plane), and their weighted mean."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import partial

import numpy as np

from .._arrays import Floats, Matrix
from .._methods import BM3D, PlaneNoise, Profile, TileMap, serial_map
from .brief_events import filtered_sigmas, lost_shapes, lost_spots
from .cell_brightness import refit_cells
from .cubes import HARD, filter_cubes
from .shared_noise import SharedNoise, frequency_variances, transformed

_PLANES = BM3D(Profile())
_FREQUENCIES = BM3D(Profile(wiener_variance=1.2))  # most of them hold little but noise


def _each_plane(
    method: BM3D, volume: Floats, sigmas: Matrix, noise: PlaneNoise, tile_map: TileMap, out: Floats
) -> Floats:
    def denoise(z: int) -> None:
        sigma = np.float32(sigmas[z])
        np.multiply(method(volume[:, z] / sigma, noise, serial_map), sigma, out=out[:, z])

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


#: Each with the number of its passes. Cubes need the most memory, so they go first.
METHODS = {"cubes": 2, "window": 3, "planes": 1}
_Filter = Callable[[Floats, PlaneNoise, Matrix, TileMap], Floats]


@dataclass(frozen=True)
class StackMethod:
    """Denoises finite float32 planes (channel, y, x) together, which it is given in their order."""

    #: Of some `METHODS`; they add up to one.
    weights: dict[str, float]
    shared: SharedNoise = field(default_factory=SharedNoise)
    #: Shapes and cells that last one plane. They hardly change the error of a whole stack.
    restores_events: bool = True
    #: How far along the stack cubes look for their matches.
    plane_reach: int = HARD.plane_reach

    @property
    def uses_neighbours(self) -> bool:
        return list(self.weights) != ["planes"]

    @property
    def passes(self) -> int:
        own = sum(METHODS[name] for name in self.weights)
        return 1 + 2 * bool(self.shared.pattern) + own + self.uses_neighbours

    def __call__(
        self, planes: Sequence[Floats], noise: PlaneNoise, tile_map: TileMap
    ) -> Sequence[Floats]:
        if len(planes) == 1:
            return [BM3D(Profile())(planes[0], noise, tile_map)]
        noisy = np.stack(planes, axis=1)
        self.shared.remove_pattern(noisy, noise, tile_map)
        cubes = partial(filter_cubes, plane_reach=self.plane_reach)
        filters: dict[str, _Filter] = {
            "cubes": cubes,
            "window": filter_window,
            "planes": filter_planes,
        }
        estimates = [
            (
                np.float32(self.weights[name]),
                filters[name](noisy, noise, np.array(self.shared.along), tile_map),
            )
            for name in METHODS
            if name in self.weights
        ]
        sigmas = [filtered_sigmas(density) for density in noise.densities]
        results = estimates[0][1]

        def finish(z: int) -> None:
            result = results[:, z]
            result[:] = sum(weight * estimate[:, z] for weight, estimate in estimates)
            if self.uses_neighbours:
                result += self._lost_events(noisy[:, z] - result, noise, sigmas)

        list(tile_map(finish, range(len(planes))))
        if self.uses_neighbours and self.restores_events:
            refit_cells(noisy, results, tile_map)
        results *= np.float32(self.shared.changing**0.5)
        return list(results.swapaxes(0, 1))

    def _lost_events(self, removed: Floats, noise: PlaneNoise, sigmas: list[list[float]]) -> Floats:
        cubes = self.weights.get("cubes", 0)
        spots = np.array(
            [lost_spots(plane, own, cubes) for plane, own in zip(removed, sigmas, strict=True)]
        )
        if not self.restores_events:
            return spots
        shapes = lost_shapes(removed, noise)
        return np.where(abs(shapes) > abs(spots), shapes, spots)
