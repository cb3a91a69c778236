"""What users measure, on recordings whose right answer is known. A figure of 1 is right."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from _common import Image
from numpy.random import Generator
from scipy import ndimage

from napari_bm3d import denoise_bm3d, denoise_stack

Measure = Callable[[Image], dict[str, float]]
GAIN, OFFSET = 2, 100


class Measured(NamedTuple):
    noisy: Image
    truth: Image
    measure: Measure
    #: Of what is measured, in pixels: a user's `conserve`.
    width: float
    function: Callable[..., Any] = denoise_bm3d
    channel_axis: int | None = None

    def denoised(self, **options: Any) -> Image:
        return np.asarray(self.function(self.noisy, None, self.channel_axis, **options))

    def gain(self, result: Image) -> float:
        """Return the dB by which the error has fallen."""
        before, after = (np.mean((each - self.truth) ** 2) for each in (self.noisy, result))
        return float(10 * np.log10(before / after))


def camera(photons: Image, rng: Generator) -> tuple[Image, Image]:
    """Return a frame and its truth."""
    noisy = GAIN * rng.poisson(photons) + rng.normal(OFFSET, 2.5, photons.shape)
    return noisy, GAIN * photons + OFFSET


def scattered(side: int, pitch: int, jitter: float, rng: Generator) -> Image:
    grid = np.mgrid[pitch // 2 : side : pitch, pitch // 2 : side : pitch].reshape(2, -1).T
    return np.asarray(grid + rng.uniform(-jitter, jitter, grid.shape))


def _relative(measure: Measure, truth: Image) -> Measure:
    true = measure(truth)
    return lambda image: {name: value / true[name] for name, value in measure(image).items()}


def spots(
    rng: Generator,
    fluxes: Sequence[float] = (50, 100, 200, 400),
    background: Image | float = 20,
    side: int = 768,
) -> Measured:
    """Single molecules, by the sum in a circle less the ring around it."""
    size, centres = 1.3, scattered(side, 24, 2, rng)
    ground = np.broadcast_to(background, (side, side))
    photons, weights = 1.0 * ground, {each: np.zeros((side, side)) for each in fluxes}
    for centre, flux in zip(centres, rng.permutation(np.resize(fluxes, len(centres))), strict=True):
        box = tuple(slice(int(each) - 9, int(each) + 10) for each in centre)
        radii = np.hypot(*(np.mgrid[box] - centre[:, None, None]))
        photons[box] += flux * np.exp(-0.5 * (radii / size) ** 2) / (2 * np.pi * size**2)
        circle, ring = radii < 3 * size, (radii > 6) & (radii < 9)
        weights[flux][box] += circle - ring * circle.sum() / ring.sum()
    noisy, truth = camera(photons, rng)

    def sums(image: Image) -> dict[str, float]:
        above = image - GAIN * ground
        return {f"Spots of {f:g} photons": float(np.sum(above * w)) for f, w in weights.items()}

    return Measured(noisy, truth, _relative(sums, truth), 6 * size)


def ratios(rng: Generator, true_ratio: float) -> Measured:
    """A faint reporter, in nuclei that a channel of two photons outlines."""
    points = np.zeros((512, 512))
    points[tuple(scattered(512, 32, 5, rng).astype(int).T)] = 1
    distances = np.asarray(ndimage.distance_transform_edt(points == 0))
    nuclei = ndimage.gaussian_filter(1.0 * (distances < 9), 1.2)
    noisy, truth = camera(2 * (np.stack([nuclei, true_ratio * nuclei]) + 0.1), rng)

    def ratio(image: Image) -> dict[str, float]:
        above = image[:, distances < 9].mean(1) - image[:, distances > 15].mean(1)
        return {f"A ratio of {true_ratio} in dim nuclei": above[1] / above[0]}

    return Measured(noisy, truth, _relative(ratio, truth), 16, channel_axis=0)


def _firing(
    rng: Generator,
    name: str,
    changes: Sequence[float],
    photons: float,
    decay: float,
    radius: float,
    resting: float = 1,
) -> Measured:
    """The height of the mean response of cells, over the frames before it."""
    time, movie, events = np.arange(128), np.full((128, 128, 128), 2.0), []
    for i, centre in enumerate(scattered(128, 16, 2, rng)):
        cell = np.hypot(*(np.indices((128, 128)) - centre[:, None, None])) < radius
        change, onsets = changes[i % len(changes)], np.array([24, 64, 104]) + rng.integers(-8, 8, 3)
        course = np.sum([(time >= t) * np.exp(-np.maximum(time - t, 0) / decay) for t in onsets], 0)
        light = photons * (resting + change * course)
        movie += ndimage.gaussian_filter(1.0 * cell, 0.7) * light[:, None, None]
        events += [(change, cell, t) for t in onsets]
    noisy, truth = camera(movie, rng)

    def height(image: Image, change: float) -> float:
        traces = [image[t - 8 : t + 1, cell].mean(1) for c, cell, t in events if c == change]
        return float(np.mean(traces, 0)[-1] - np.mean(traces, 0)[:4].mean())

    def heights(image: Image) -> dict[str, float]:
        return {name.format(each): height(image, each) for each in changes}

    return Measured(noisy, truth, _relative(heights, truth), 2 * radius, denoise_stack)


def transients(rng: Generator) -> Measured:
    return _firing(rng, "Calcium transients of {:.0%}", (0.2, 0.5, 1.5), 5, 6, 4)


def spikes(rng: Generator) -> Measured:
    """A whole cell brightens by a little, for one frame."""
    return _firing(rng, "Voltage spikes of {:.0%}", (0.05, 0.1, 0.2), 80, 0.01, 6)


def silent_cells(rng: Generator) -> Measured:
    return _firing(
        rng, "Cells that are dark at rest, and fire at {:g} a pixel", (1, 2.5), 1, 6, 4, 0
    )


def colocalisation(rng: Generator, scene: Image) -> Measured:
    """Three stains of one cell, with spots in the first alone. Their leak should be 0."""
    cell, points = 100 * scene[:384, :384] + 5, np.zeros((384, 384))
    points[tuple(scattered(384, 32, 6, rng).astype(int).T)] = 1
    dots = 25 * ndimage.gaussian_filter(points, 1.5) * 2 * np.pi * 1.5**2
    noisy, truth = camera(np.stack([cell + dots, cell, cell]), rng)

    def found(image: Image) -> dict[str, float]:
        own, *others = np.sum((image - truth[1]) * dots, (1, 2)) / (GAIN * np.sum(dots**2))
        return {"Spots in one of three stains": own, "Their leak into the others": max(others)}

    return Measured(noisy, truth, found, 8, channel_axis=0)
