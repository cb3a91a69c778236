"""Scenes on which to fit the third stage, many with objects near the edge of visibility."""

from typing import NamedTuple

import numpy as np
from _chance import Image, between, one_of, smooth_field, stretched
from _drawings import grating
from _faint_things import FAINT_THINGS, gaussians, places, spot_width
from _scenes import Scenes, blurred
from numpy.random import Generator
from scipy import ndimage, signal

SIDE = 168
SHAPE = SIDE, SIDE


class Scene(NamedTuple):
    """Arrays (plane, channel, y, x), in photons if `are_photons`, and otherwise in sigmas."""

    truth: Image
    #: The drawn objects that are part of `truth`, in sigmas.
    objects: Image
    are_photons: bool
    #: In photons.
    read_noise: float = 0.0


def _only(scenes: Scenes, *kinds: str) -> Scenes:
    return Scenes([source for source in scenes.sources if source.kind in kinds])


def _region(rng: Generator) -> Image:
    inside = smooth_field(rng, SHAPE, between(rng, 12, 50)) - rng.uniform(-0.8, 0.8)
    return np.asarray(np.clip(between(rng, 2, 30) * inside, 0, 1))


def photograph(scenes: Scenes, rng: Generator) -> Image:
    """A picture from 0 to 1. Some get a patch of woven cloth, of which the pictures have little."""
    picture = _only(scenes, "photo").picture(rng, SHAPE)[..., 0]
    if rng.random() < 0.3:
        picture = _only(scenes, "photo", "render", "texture", "text").picture(rng, SHAPE)[..., 0]
    if rng.random() < 0.3:  # a lens or a film that is softer than the pictures'
        picture = blurred(picture, rng.uniform(0.4, 0.9))
    if rng.random() < 0.15:
        cloth = grating(rng, SHAPE)
        picture = picture + between(rng, 0.02, 0.2) * _region(rng) * cloth / cloth.std()
    return picture


def micrograph(scenes: Scenes, rng: Generator) -> Image:
    kinds = ("fluo",) if rng.random() < 0.75 else ("brightfield", "em", "histology", "medical")
    picture = _only(scenes, *kinds).picture(rng, SHAPE)[..., 0]
    if rng.random() < 0.6:
        picture = blurred(picture, between(rng, 0.5, 2.5))
    if rng.random() < 0.3:  # haze from other planes
        picture = picture + between(rng, 0.3, 3) * blurred(picture, between(rng, 4, 12))
    return stretched(picture)


def _plain_ground(rng: Generator) -> Image:
    if (choice := rng.random()) < 0.5:
        return np.zeros(SHAPE)
    if choice < 0.75:
        return stretched(smooth_field(rng, SHAPE, between(rng, 20, 100)))
    return blurred(_region(rng), between(rng, 1, 5))


def _lit(ground: Image, rng: Generator, contrast: float, photon_share: float) -> Scene:
    """Give a ground from 0 to 1 a span of about `contrast` sigmas."""
    if rng.random() > photon_share:
        return Scene(contrast * ground, np.zeros_like(ground), are_photons=False)
    background = between(rng, 0.005, 3) if rng.random() < 0.35 else between(rng, 1, 150)
    read_noise = between(rng, 0.1, 2.5) if rng.random() < 0.6 else 0.0
    peak = contrast * (background + read_noise**2) ** 0.5 + contrast**2 / 4
    return Scene(background + peak * ground.clip(0), np.zeros_like(ground), True, read_noise)


def _with_objects(scene: Scene, objects: Image, rng: Generator) -> Scene:
    """Add `objects`, which are in sigmas."""
    if not scene.are_photons:
        objects = objects if rng.random() < 0.8 else -objects
        return scene._replace(truth=scene.truth + objects, objects=scene.objects + objects)
    variance = scene.truth + scene.read_noise**2
    sigma = np.sqrt(variance.mean() if rng.random() < 0.5 else variance)
    # In the dark, an object's own photons are most of the noise.
    light = objects * (sigma + 0.25 * min(float(np.quantile(objects, 0.998)), 4))
    if rng.random() < 0.08:
        light = -0.98 * scene.truth * np.tanh(light / scene.truth)
    return scene._replace(truth=scene.truth + light, objects=scene.objects + objects)


def _objects(rng: Generator) -> Image:
    significance = between(rng, 2.8, 9) if rng.random() < 0.7 else between(rng, 2, 40)
    objects = one_of(rng, FAINT_THINGS)(rng, SHAPE, significance)
    return objects * _region(rng) if rng.random() < 0.2 else objects


def _plane(scenes: Scenes, rng: Generator, kind: str, faintness: float = 1.0) -> Scene:
    """Return a scene whose arrays are (y, x). All its contrasts are divided by `faintness`."""
    if kind == "photograph":
        return _lit(photograph(scenes, rng), rng, between(rng, 2.5, 35) / faintness, 0.1)
    if kind == "anything":
        return _lit(scenes.grey(rng, SHAPE), rng, between(rng, 1.5, 100) / faintness, 0.4)
    if kind == "micrograph" or (kind == "objects" and rng.random() < 0.35):
        scene = _lit(micrograph(scenes, rng), rng, between(rng, 1, 40) / faintness, 0.75)
    else:
        scene = _lit(_plain_ground(rng), rng, between(rng, 0.3, 12) / faintness, 0.7)
    for _ in range(rng.choice([1, 1, 1, 2]) if kind == "objects" else 0):
        scene = _with_objects(scene, _objects(rng) / faintness, rng)
    return scene


_KINDS = {"photograph": 33, "anything": 7, "micrograph": 21, "objects": 34, "empty": 5}


def plane(scenes: Scenes, rng: Generator) -> Scene:
    scene = _plane(scenes, rng, one_of(rng, _KINDS))
    return scene._replace(truth=scene.truth[None, None], objects=scene.objects[None, None])


def colour(scenes: Scenes, rng: Generator) -> Scene:
    picture = np.moveaxis(scenes.colour(rng, SHAPE), -1, 0)[None]
    return _lit(picture, rng, between(rng, 2.5, 35), 0.2)


def _particles(rng: Generator, planes: int) -> Image:
    """Return (plane, y, x): spots that diffuse, blink or come into focus."""
    width, step = spot_width(rng), rng.choice([0, between(rng, 0.2, 4)])
    start = places(rng, SHAPE, width)
    tracks = start + np.cumsum(step * rng.normal(size=(planes, *start.shape)), axis=0)
    lifetime = between(rng, 0.3, 30 if step else 4)
    times = (np.arange(planes)[:, None] - rng.integers(planes, size=len(start))) / lifetime
    levels = between(rng, 2.5, 16) * np.exp(0.3 * rng.normal(size=len(start)) - 0.5 * times**2)
    widths = np.full(start.shape, width)
    return np.array([gaussians(SHAPE, c, widths, z) for c, z in zip(tracks, levels, strict=True)])


def _with_firing_cells(scene: Scene, rng: Generator) -> Scene:
    """Add cells that show in the mean of a stack, and that each brighten now and then."""
    radius, planes = between(rng, 2.5, 10), len(scene.truth)
    seeds = rng.random(SHAPE) < between(rng, 0.02, 0.15) / radius**2
    seeds[0, 0] = True
    distance, nearest = ndimage.distance_transform_edt(~seeds, return_indices=True)
    onsets = rng.random((planes, *SHAPE)) < between(rng, 0.03, 0.2)
    courses = signal.lfilter([1], [1, -rng.choice([0, rng.uniform(0.5, 0.9)])], onsets, axis=0)
    cells = np.clip(radius - distance, 0, 1)
    changes = between(rng, 1, 8) / (1.8 * radius) * courses[:, *nearest] * cells
    resting = ndimage.gaussian_filter(between(rng, 0.5, 6) * cells, width := between(rng, 0.6, 1.5))
    scene = scene._replace(truth=_with_objects(scene, resting, rng).truth)
    return _with_objects(scene, ndimage.gaussian_filter(changes, width, axes=(1, 2)), rng)


def stack(scenes: Scenes, rng: Generator) -> Scene:
    """A scene that stands, drifts, wobbles or turns into another, with or without brief events."""
    planes = int(between(rng, 6, 32))
    scene = _plane(scenes, rng, one_of(rng, _KINDS), faintness=planes ** rng.uniform(0, 0.5))
    both, times = np.array([scene.truth, scene.objects]), np.arange(planes)
    frames = np.repeat(both[None], planes, axis=0)
    if (choice := rng.random()) < 0.45:
        flow = np.array([smooth_field(rng, SHAPE, between(rng, 15, 200)) for _ in range(2)])
        speed, grid = between(rng, 0.05, 1.5), np.indices(SHAPE)
        for t in times:
            moved = grid + speed * (t - planes / 2) * flow
            frames[t] = [ndimage.map_coordinates(a, moved, order=1, mode="mirror") for a in both]
    elif choice < 0.65:
        shares = 0.5 + 0.5 * np.cos(between(rng, 0.1, 0.8) * times)[:, None, None, None]
        frames = frames + shares * (np.rot90(both, 1, (1, 2)) - both)
    scene = scene._replace(truth=frames[:, 0], objects=frames[:, 1])
    if (choice := rng.random()) < 0.3:
        scene = _with_objects(scene, _particles(rng, planes), rng)
    elif choice < 0.45:
        scene = _with_firing_cells(scene, rng)
    elif choice < 0.6:
        events = np.array([_objects(rng) * (rng.random() < 0.4) for _ in times])
        scene = _with_objects(scene, events, rng)
    return scene._replace(truth=scene.truth[:, None], objects=scene.objects[:, None])
