"""The three methods for stacks, and their weighted mean.

"cubes" filters groups of similar 3-D blocks (BM4D). "window" takes one long DCT along z, and runs
BM3D on each frequency. "planes" runs BM3D on each plane alone. All expect noise of variance one.
A pass is one call of `tile_map`, which runs in threads and advances the progress bar.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Literal

import numpy as np

from .._arrays import Floats, Matrix
from .._methods import BM3D, PlaneNoise, Profile, TileMap, serial_map
from .._section import bundles
from .._stages import ThirdStage
from .brief_events import filtered_sigmas, lost_shapes, lost_spots
from .cell_brightness import refit_cells
from .cubes import HARD, filter_cubes
from .motion import Motion
from .registration import measure_motion
from .shared_noise import SharedNoise, dct_along_z, frequency_variances

_PLANE_BM3D = BM3D(Profile())
# Filters harder than usual, as most frequencies along z hold little but noise.
_FREQUENCY_BM3D = BM3D(Profile(wiener_variance=1.2))


def _denoise_planes(
    method: BM3D, volume: Floats, sigmas: Matrix, noise: PlaneNoise, tile_map: TileMap, out: Floats
) -> Floats:
    """Denoise each plane of (channel, z, y, x) with its own sigma, into `out`."""

    def denoise(z: slice) -> None:
        sigma = sigmas[z, None, None].astype(np.float32)
        np.multiply(
            method.denoise_bundle(volume[:, z] / sigma, noise, serial_map), sigma, out[:, z]
        )

    list(tile_map(denoise, bundles(len(sigmas), volume[0, 0].size)))
    return out


def filter_planes(
    noisy: Floats, noise: PlaneNoise, z_correlation: Matrix, tile_map: TileMap
) -> Floats:
    """Denoise (channel, z, y, x) plane by plane, in one pass. `z_correlation` is not needed."""
    sigmas = np.ones(noisy.shape[1])
    return _denoise_planes(_PLANE_BM3D, noisy, sigmas, noise, tile_map, np.empty_like(noisy))


def filter_window(
    noisy: Floats, noise: PlaneNoise, z_correlation: Matrix, tile_map: TileMap
) -> Floats:
    """Denoise (channel, z, y, x) in three passes: a DCT along z, BM3D, and the inverse DCT."""
    spectra = dct_along_z(noisy, np.empty_like(noisy), tile_map)
    sigmas = np.sqrt(frequency_variances(z_correlation, noisy.shape[1]))
    _denoise_planes(_FREQUENCY_BM3D, spectra, sigmas, noise, tile_map, spectra)
    return dct_along_z(spectra, spectra, tile_map, inverse=True)


#: Each method's number of passes, in running order. Cubes go first, as they need the most memory.
METHODS = {"cubes": 2, "window": 3, "planes": 1}
_Filter = Callable[[Floats, PlaneNoise, Matrix, TileMap], Floats]


@dataclass(frozen=True)
class StackMethod:
    """Denoises consecutive finite float32 planes (channel, y, x) together."""

    #: The weights of some of the `METHODS`. They add up to one.
    weights: dict[str, float]
    shared: SharedNoise = field(default_factory=SharedNoise)
    #: Whether to restore shapes and changes of a cell's brightness that last one plane. Doing so
    #: hardly changes the error of a whole stack. Spots are restored in either case.
    restores_events: bool = True
    #: How many planes before and after its own a cube looks for matches.
    plane_reach: int = HARD.plane_reach
    #: What to line the planes up for: any motion, even a slow "drift", or only "jumps".
    follows: Literal["drift", "jumps"] | None = "drift"

    @property
    def uses_neighbours(self) -> bool:
        return list(self.weights) != ["planes"]

    @property
    def third_stage(self) -> ThirdStage:
        if self.uses_neighbours:
            return ThirdStage("stack", self.shared.sigma_of_mean)
        return ThirdStage("normal")

    @property
    def passes(self) -> int:
        filtering = sum(METHODS[name] for name in self.weights)
        # One pass mixes the results, two remove a fixed pattern, and one refits the cells.
        return 1 + 2 * bool(self.shared.pattern) + filtering + self.uses_neighbours

    def motion_of(self, movie: Floats, noise: PlaneNoise, tile_map: TileMap) -> Motion | None:
        if self.follows is None or not self.uses_neighbours:
            return None
        return measure_motion(
            movie, noise.densities[0], tile_map, has_window=self.follows == "drift"
        )

    def __call__(
        self, planes: Sequence[Floats], noise: PlaneNoise, tile_map: TileMap
    ) -> Sequence[Floats]:
        if len(planes) == 1:
            return [BM3D(Profile())(planes[0], noise, tile_map)]
        noisy = np.stack(planes, axis=1)
        self.shared.remove_pattern(noisy, noise, tile_map)  # it stays with the sensor
        extra_map = partial(tile_map, is_extra=True)
        if (motion := self.motion_of(noisy[0], noise, extra_map)) is None:
            results = self._filtered(noisy, noise, tile_map)
        else:
            results, lined_up = noisy, motion.lined_up(noisy, noise, extra_map)
            lined_up = lined_up._replace(frames=self._filtered(lined_up.frames, noise, tile_map))
            motion.undo(lined_up, results, extra_map)
        return list(results.swapaxes(0, 1))

    def _filtered(self, noisy: Floats, noise: PlaneNoise, tile_map: TileMap) -> Floats:
        """Denoise (channel, z, y, x), which is overwritten as scratch space."""
        noisy /= (scales := self.shared.changing_sigmas(noisy))
        cubes = partial(filter_cubes, plane_reach=self.plane_reach)
        filters: dict[str, _Filter] = {
            "cubes": cubes,
            "window": filter_window,
            "planes": filter_planes,
        }
        estimates = [
            (
                np.float32(self.weights[name]),
                filters[name](noisy, noise, np.array(self.shared.z_correlation), tile_map),
            )
            for name in METHODS
            if name in self.weights
        ]
        sigmas = [filtered_sigmas(density) for density in noise.densities]
        results = estimates[0][1]  # overwritten with the mix, to save memory

        def finish(z: slice) -> None:
            result = results[:, z]
            result[:] = sum(weight * estimate[:, z] for weight, estimate in estimates)
            if self.uses_neighbours:
                result += self._lost_events(noisy[:, z] - result, noise, sigmas)

        list(tile_map(finish, bundles(noisy.shape[1], noisy[0, 0].size)))
        if self.uses_neighbours and self.restores_events:
            refit_cells(noisy, results, tile_map)
        results *= scales
        return results

    def _lost_events(
        self, residual: Floats, noise: PlaneNoise, sigmas: list[list[float]]
    ) -> Floats:
        """Return what to add back to planes: at each pixel, the stronger of spot and shape."""
        cubes_weight = self.weights.get("cubes", 0)
        spots = np.array(
            [
                lost_spots(channel, channel_sigmas, cubes_weight)
                for channel, channel_sigmas in zip(residual, sigmas, strict=True)
            ]
        )
        if not self.restores_events:
            return spots
        shapes = lost_shapes(residual, noise)
        return np.where(abs(shapes) > abs(spots), shapes, spots)
