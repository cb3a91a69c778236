"""Drawn scenes to fit on. They have no noise of their own. The benchmarks draw other kinds."""

import numpy as np
from _chance import Image, Shape, between, smooth_field, stretched
from numpy.random import Generator
from PIL import Image as Picture
from PIL import ImageDraw
from scipy import ndimage


def grating(rng: Generator, shape: Shape) -> Image:
    """Stripes or a lattice, straight or wandering, over all or part of the field."""
    down, across = np.indices(shape)
    period, first = between(rng, 2.2, 24), rng.choice([0, np.pi / 4, *rng.uniform(0, np.pi, 2)])
    count, reach = rng.choice([1, 1, 2, 2, 3]), rng.choice([0, between(rng, 0.3, 5)])
    period = round(period + 0.5) if rng.random() < 0.25 else period
    image = np.zeros(shape)
    for angle in first + np.pi / count * np.arange(count):
        shift = reach * smooth_field(rng, shape, between(rng, 10, 40)) + rng.uniform(0, period)
        image += np.cos(
            2 * np.pi * (np.cos(angle) * across + np.sin(angle) * down + shift) / period
        )
    if period > 5 and rng.random() < 0.5:
        image = np.tanh(between(rng, 1, 5) * (image - rng.uniform(-0.7, 0.7) * count))
    if rng.random() < 0.4:
        image = (image + rng.choice([0, count])) * stretched(smooth_field(rng, shape, 30))
    return image


def points(rng: Generator, shape: Shape) -> Image:
    """Specks between the pixels, from a few to a crowd."""
    image = np.zeros((2 * shape[0], 2 * shape[1]))
    places = rng.integers(image.size, size=1 + int(between(rng, 2e-4, 0.06) * image.size / 4))
    image.flat[places] = np.exp(rng.normal(0, rng.uniform(0.05, 1), len(places)))
    image = image.reshape(shape[0], 2, shape[1], 2)[:, 0, :, 0] + image[1::2, 1::2]
    if rng.random() < 0.5:
        image = ndimage.shift(image, rng.uniform(0, 0.5, 2), order=1)
    return np.asarray(ndimage.gaussian_filter(image, between(rng, 0.35, 2.5)))


def terraces(rng: Generator, shape: Shape) -> Image:
    """Flat regions with sharp edges."""
    regions = np.zeros(shape, int)
    for _ in range(rng.integers(1, 4)):
        limits = np.sort(rng.normal(size=rng.integers(1, 4)))
        regions = 4 * regions + np.digitize(smooth_field(rng, shape, between(rng, 1.2, 25)), limits)
    return np.asarray(rng.random(64)[regions])


def contours(rng: Generator, shape: Shape) -> Image:
    """Thin lines that wind and cross."""
    image, width = np.zeros(shape), between(rng, 0.5, 2.5)
    for _ in range(rng.integers(1, 6)):
        field = smooth_field(rng, shape, between(rng, 4, 40))
        distances = (field - rng.normal(0, 0.6)) / (np.hypot(*np.gradient(field)) + 1e-3)
        image += rng.uniform(0.3, 1) * np.exp(-0.5 * np.minimum((distances / width) ** 2, 1000))
    return image


def figures(rng: Generator, shape: Shape) -> Image:
    """Boxes, rings and scribbles, with or without smooth edges."""
    fine, size = int(rng.choice([1, 2, 2])), between(rng, 3, 40)
    picture = Picture.new("L", (fine * shape[1], fine * shape[0]))
    pen, is_ink = ImageDraw.Draw(picture), rng.random() < 0.5
    tools = rng.choice(3, 2)
    for _ in range(1 + int(min(between(rng, 0.05, 1.5) * shape[0] * shape[1] / size**2, 1200))):
        corners = fine * (rng.random(2) * shape[::-1] + size * rng.random((4, 2)))
        box = [*corners.min(axis=0), *corners.max(axis=0)]
        grey, tool = 255 if is_ink else int(rng.integers(256)), tools[rng.integers(2)]
        if tool == 0:
            pen.line(corners.ravel().tolist(), grey, fine)
        else:
            (pen.ellipse if tool == 1 else pen.rectangle)(box, None if is_ink else grey, grey, fine)
    cells = np.asarray(picture, float).reshape(shape[0], fine, shape[1], fine)
    return np.asarray(cells.mean(axis=(1, 3)))


def clouds(rng: Generator, shape: Shape) -> Image:
    """Texture that is nearly as Gaussian as noise, at one scale or at many."""
    width, fall = between(rng, 1, 6), rng.uniform(0.3, 1.3)
    image = sum(
        2 ** (fall * octave) * smooth_field(rng, shape, width * 2**octave)
        for octave in range(rng.integers(1, 5))
    )
    if rng.random() < 0.4:
        down, across = np.indices(shape)
        slant, drawn_out = rng.uniform(-1.5, 1.5), between(rng, 2, 8)
        places = np.array([down + slant * across, across / drawn_out])
        image = ndimage.map_coordinates(np.asarray(image), places, order=2, mode="mirror")
    return np.asarray(np.exp(rng.uniform(0.01, 0.7) * image / np.std(image)))


def shading(rng: Generator, shape: Shape) -> Image:
    return smooth_field(rng, shape, between(rng, 15, 80))


DRAWINGS = {grating: 7, points: 10, terraces: 4, contours: 3, figures: 5, clouds: 4, shading: 2}
