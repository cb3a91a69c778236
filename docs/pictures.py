"""Draw the pictures on movies, stacks, dim light, detector faults and cameras, by simulation."""

from pathlib import Path
from typing import Any

import imageio.v3 as iio
import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import gaussian_filter, map_coordinates

from napari_bm3d import Camera, denoise_bm3d, denoise_stack, estimate_noise

IMAGES = Path(__file__).parent / "images"
SIDE = 300
random = np.random.default_rng(0)


def cell() -> NDArray[Any]:
    """A body with a nucleus, fibres and vesicles, from 0 to about 1."""
    y, x = np.indices((SIDE, SIDE)) / SIDE - 0.5
    body = np.hypot(y, x) < 0.38 + 0.06 * np.sin(3 * np.arctan2(y, x))
    nucleus = np.hypot(y + 0.05, 1.3 * (x - 0.08)) < 0.13
    fibres = np.cos(45 * (y + 0.6 * x + x * x)) > 0.9
    vesicles = gaussian_filter(1.0 * (random.random(y.shape) < 0.0006), 2) * 18
    inside = np.where(nucleus, 0.75, 0.2 + 0.4 * fibres + vesicles)
    return np.asarray(gaussian_filter(body * inside, 1.2) + 0.03)


def save(name: str, *panels: NDArray[Any]) -> None:
    row = np.hstack([np.pad(each, [(0, 0), (0, 6)], constant_values=1) for each in panels])[:, :-6]
    iio.imwrite(IMAGES / f"{name}.png", (255 * row.clip(0, 1) ** 0.8).astype(np.uint8))


truth = cell()
counts = random.poisson(0.5 * truth)
blurs = (gaussian_filter(2.0 * counts, width) for width in np.geomspace(1, 10, 20))
best = min(blurs, key=lambda blur: float(np.std(blur - truth)))
save("dim-light", 2 * counts, best, 2 * denoise_bm3d(counts))

sound = truth + random.normal(0, 0.1, truth.shape)
faults: dict[str, tuple[NDArray[Any], dict[str, Any]]] = {
    "hot-pixels": (sound + 3 * (random.random(truth.shape) < 1 / 300), {"hot_pixels": True}),
    "stripes": (sound + random.normal(0, 0.05, (SIDE, 1)), {"stripes": "rows"}),
}
for name, (image, option) in faults.items():
    save(name, image, denoise_bm3d(image), denoise_bm3d(image, estimate_noise(image, **option)))

read_noise = np.sqrt(5 + (random.random(truth.shape) < 0.1) * random.lognormal(3.5, 1, truth.shape))
offset = random.normal(100, 1, truth.shape)
dim = 2 * random.poisson(5 * truth) + random.normal(offset, read_noise)
camera = Camera.from_frames(random.normal(offset, read_noise, (200, SIDE, SIDE)))
save("camera", *((each - 100) / 10 for each in (dim, denoise_bm3d(dim), denoise_bm3d(dim, camera))))

movie = random.poisson(3 * truth, (40, SIDE, SIDE))
save("movie", truth, *(each[20] / 3 for each in (movie, denoise_bm3d(movie), denoise_stack(movie))))

z, y, x = np.ogrid[:150, :64, :SIDE]
volume = np.full((150, 64, SIDE), 0.05)
for depth, place, radius in ((45, 50, 34), (100, 120, 40), (55, 195, 30), (105, 255, 33)):
    distance = np.sqrt((z - depth) ** 2 + (y - 32) ** 2 + (x - place) ** 2)
    volume += 0.2 * (distance < radius) + 0.6 * (abs(distance - radius) < 2)
volume = gaussian_filter(volume, 1.2)
stack = random.poisson(4 * volume)
sides = (each[:, 32] / 4 for each in (stack, denoise_bm3d(stack), denoise_stack(stack)))
save("z-stack", volume[:, 32], *sides)

grid = np.indices((SIDE, SIDE))
places = (
    grid + random.normal(0, 3, (2, 1, 1)) + 3 * np.sin(t / 2) * np.sin(grid / 60) for t in range(48)
)
moving = np.array([map_coordinates(truth, each, order=1, mode="nearest") for each in places])
movie = random.poisson(6 * moving)
versions = 6 * moving, movie, denoise_bm3d(movie), denoise_stack(movie)
gap = np.full((6, SIDE), 6)
save("moving", *(np.vstack([v[20], gap, v[:, 130].repeat(2, axis=0)]) / 6 for v in versions))
