"""Scenes (0 to 1) to put noise on: pictures that may be used for that, and drawings."""

import csv
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import imageio.v3 as iio
import numpy as np
from _chance import Image, Shape, between, one_of, smooth_field, stretched
from _crowds import crowd
from _drawings import DRAWINGS
from numpy.random import Generator
from scipy import ndimage

_HELD_OUT = 11  # one field in so many is kept from the noise network, for the judge
_INSTRUMENTS = "fluo", "brightfield", "em", "medical"  # their finest detail is their own noise


class Source(NamedTuple):
    pixels: Image
    kind: str
    is_held_out: bool

    @property
    def has_own_noise(self) -> bool:
        return self.kind in _INSTRUMENTS


def _listed(folder: Path) -> list[dict[str, str]]:
    """Leave out what the benchmarks use too: scikit-image's pictures, and BPAE cells."""
    with (folder / "files.tsv").open(encoding="utf-8") as table:
        rows = list(csv.DictReader(table, delimiter="\t"))
    return [row for row in rows if "_sk_" not in row["file"] and "_bpae_" not in row["file"]]


def load_sources(folder: Path) -> list[Source]:
    sources = []
    for row in _listed(folder):
        field = Path(row["file"]).stem.rstrip("_0123456789")  # the channels of one are numbered
        pixels = stretched(np.atleast_3d(iio.imread(folder / row["file"])).astype(float))
        is_held_out = zlib.crc32(field.encode()) % _HELD_OUT == 0
        sources.append(Source(pixels, row["kind"], is_held_out))
    return sources


def credits_of(folder: Path) -> str:
    """Return a table of where each picture comes from, and under what terms."""
    columns = "file", "repository", "commit", "path", "licence"
    rows = [columns, *([row[name] for name in columns] for row in _listed(folder))]
    return "".join("\t".join(row) + "\n" for row in rows)


def view(rng: Generator, pixels: Image, shape: Shape, zoom: float) -> Image:
    """Cut a part (y, x, channel) out, at this magnification."""
    pixels = np.rot90(pixels, int(rng.integers(4)))
    for axis, side in enumerate(shape):
        length = pixels.shape[axis]
        places = np.arange(side) / zoom + rng.integers(max(length - side / zoom, 0) + 1)
        places = length - 1 - abs(places % (2 * length - 2) - (length - 1))
        before = np.minimum(places.astype(int), length - 2)
        first, second = (pixels.take(before + step, axis) for step in (0, 1))
        pixels = first + (second - first) * (places - before).reshape(-1, *[1] * (2 - axis))
    return blurred(pixels, 0.4 * zoom) if zoom > 1.3 else pixels


def blurred(pixels: Image, width: float | Image) -> Image:
    return np.asarray(ndimage.gaussian_filter(pixels, width, axes=(0, 1)))


def _with_rough_parts(scene: Image, rng: Generator) -> Image:
    """Give some objects a texture nearly as fine as noise, as grass or fur have."""
    shape = scene.shape[0], scene.shape[1]
    guide = (
        blurred(scene, 2) if rng.random() < 0.5 else smooth_field(rng, shape, between(rng, 15, 60))
    )
    start = rng.uniform(0, 0.8)
    low, high = np.quantile(guide, [start, min(start + rng.uniform(0.15, 0.5), 1)])
    fine = blurred(rng.normal(size=shape), rng.uniform(0.3, 0.8, 2))
    texture = (
        fine
        / fine.std()
        * np.exp(rng.uniform(0.2, 0.6) * smooth_field(rng, shape, between(rng, 1, 6)))
    )
    texture += rng.uniform(0.2, 1) * smooth_field(rng, shape, between(rng, 1, 3))
    return np.asarray(
        scene + between(rng, 0.008, 0.07) * texture * ((guide >= low) & (guide <= high))
    )


def _as_texture(scene: Image, rng: Generator) -> Image:
    """Even out a picture's light and contrast, so that its detail leaves no part plain."""
    detail = scene - blurred(scene, between(rng, 2, 10))
    energy = blurred(detail**2, between(rng, 3, 10))
    return np.asarray(detail / np.sqrt(energy + between(rng, 0.02, 0.3) * energy.mean() + 1e-12))


class Scenes(NamedTuple):
    sources: list[Source]
    #: The share of the pictures that has a film's grain, which a user may count as the picture.
    grainy: float = 0.0

    def picture(self, rng: Generator, shape: Shape, *, in_colour: bool = False) -> Image:
        sources = [each for each in self.sources if each.pixels.shape[2] == 3 or not in_colour]
        source = sources[rng.integers(len(sources))]
        pixels = source.pixels
        if not in_colour:
            pixels = pixels @ rng.dirichlet(np.ones(pixels.shape[2]))[:, None]
        zoom = rng.choice([1, 1, 1, between(rng, 0.5, 1), between(rng, 1, 4)])
        pixels = view(rng, pixels, shape, zoom)
        if source.has_own_noise:
            pixels = blurred(pixels, rng.uniform(0.6, 1.3))
        pixels = stretched(pixels)
        if self.grainy and not in_colour and rng.random() < self.grainy:
            grain = blurred(rng.normal(size=pixels.shape), rng.uniform(0.2, 0.6))
            pixels = stretched(pixels + between(rng, 0.004, 0.02) * grain / grain.std())
        return pixels

    def drawn(self, rng: Generator, shape: Shape) -> Image:
        return stretched(one_of(rng, DRAWINGS)(rng, shape))

    def _one(self, rng: Generator, shape: Shape) -> Image:
        if (choice := rng.random()) < 0.38:
            return self.drawn(rng, shape)
        if choice < 0.89:
            return self.picture(rng, shape)[..., 0]
        return self._texture(rng, shape) if choice < 0.975 else crowd(rng, shape)

    def _texture(self, rng: Generator, shape: Shape) -> Image:
        clean = Scenes([each for each in self.sources if not each.has_own_noise])
        return stretched(_as_texture(clean.picture(rng, shape)[..., 0], rng))

    def crowded(self, rng: Generator, shape: Shape) -> Image:
        """Fine structure from edge to edge, at times on another scene or lighting it."""
        scene = crowd(rng, shape) if rng.random() < 0.92 else self._texture(rng, shape)
        if (choice := rng.random()) < 0.14:
            other = blurred(self._one(rng, shape), between(rng, 0.7, 5))
            other = between(rng, 0.1, 1.2) * other / (other.std() + 1e-9)
            scene = scene + scene.std() * other if choice < 0.07 else scene * (other + 1)
        return stretched(scene)

    def grey(self, rng: Generator, shape: Shape) -> Image:
        if rng.random() < 0.05:  # an empty field
            return 0.5 + between(rng, 0.001, 0.1) * smooth_field(rng, shape, between(rng, 25, 100))
        scene = self._one(rng, shape)
        if (choice := rng.random()) < 0.1:
            scene = scene + between(rng, 0.03, 1) * self._one(rng, shape)
        elif choice < 0.2:  # objects on a plain ground
            inside = smooth_field(rng, shape, between(rng, 5, 40)) - rng.uniform(-1, 1.3)
            scene = (scene + rng.uniform(0, 1)) * np.clip(between(rng, 1, 20) * inside, 0, 1)
        if rng.random() < 0.18:
            scene = blurred(scene, between(rng, 0.4, 2.5))
        elif rng.random() < 0.13:
            scene = _with_rough_parts(scene, rng)
        scene = stretched(-scene if rng.random() < 0.15 else scene)
        if rng.random() < 0.12:  # a background that is truly dark
            scene = stretched(np.maximum(scene, np.quantile(scene, rng.uniform(0.03, 0.7))))
        return np.asarray(scene ** between(rng, 0.6, 2.5) if rng.random() < 0.3 else scene)

    def colour(self, rng: Generator, shape: Shape) -> Image:
        if rng.random() < 0.08:  # separate stains
            return np.dstack([self.grey(rng, shape) for _ in range(3)])
        scene = self.picture(rng, shape, in_colour=True)[..., rng.permutation(3)]
        if (choice := rng.random()) < 0.15:
            scene = stretched(scene * (between(rng, 0.2, 3) + self.drawn(rng, shape)[..., None]))
        elif choice < 0.22:
            scene = stretched(rng.random(3) + self.drawn(rng, shape)[..., None] * rng.random(3))
        elif choice < 0.32:
            scene = stretched(0.3 * scene + 0.1 * _as_texture(scene.mean(axis=2), rng)[..., None])
        elif choice < 0.37:
            scene = stretched(rng.random(3) + crowd(rng, shape)[..., None] * rng.uniform(0.3, 1, 3))
        return blurred(scene, between(rng, 0.4, 2)) if rng.random() < 0.3 else scene


def film(
    draw: Callable[[Generator, Shape], Image], rng: Generator, shape: Shape, planes: int
) -> Image:
    """Return (plane, y, x): a scene that stands, drifts, flickers or turns into another."""
    first, last = draw(rng, shape), draw(rng, shape)
    change = rng.choice([0, 0, between(rng, 0.01, 1)]) * np.linspace(0, 1, planes)
    drift = rng.choice([0, between(rng, 0.1, 6)]) * rng.normal(size=2)
    frames = [first + share * (last - first) for share in change]
    if drift.any():
        drift = drift.round() if rng.random() < 0.5 else drift
        frames = [ndimage.shift(f, t * drift, order=1, mode="mirror") for t, f in enumerate(frames)]
    if rng.random() < 0.12:
        frames = [first, last, *(draw(rng, shape) for _ in range(planes - 2))]
    return np.array(frames)
