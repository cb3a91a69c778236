"""Simulate what the noise network is shown, and work out what it should answer."""

from collections.abc import Callable, Iterator, Mapping
from functools import partial
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from _chance import Image, Shape, between, one_of, stretched
from _colour_noises import COLOUR_NOISES, mosaic
from _drawings import points
from _noises import Exposure, dark_frame, expose, expose_raw, without_noise
from _scenes import Scenes, blurred, film
from numpy.random import Generator
from scipy import fft

from napari_bm3d._estimation.across_channels import (
    as_opponents,
    roles_of,
    surroundings_as_opponents,
)
from napari_bm3d._estimation.channel_input import without_other_colours
from napari_bm3d._noise import (
    COARSE_PERIODS,
    COLUMN_FREQUENCY,
    ROW_FREQUENCY,
    block_rows,
    measure_blocks,
    stride_for,
)
from napari_bm3d._noise_network import features, network, statistics
from napari_bm3d._noise_network.features import Role
from napari_bm3d._noise_network.patches import Patches, cut_patches
from napari_bm3d._stages import measure_dim_counts
from napari_bm3d._stages.missing_data import without_scattered_gaps
from napari_bm3d._stages.mosaics import longest_multiple, sub_planes, without_pattern

PATCHES = 144  # of each example
_LEAST_PATCHES = 4
_SCORED = 24  # of those patches, whose true spectra are kept to tell what an estimate would erase
KINDS = {
    "grey": 64,
    "crowded": 22,
    "stack": 14,
    "crowded stack": 3,
    "colour": 12,
    "crowded colour": 0.7,
    "mosaic": 5,
    "clean": 4,
    "spots": 3,
    "dark": 2,
    "crops": 1.5,
}
Example = dict[str, Image]


class Shot(NamedTuple):
    exposure: Exposure
    #: "grey", "stack", "colour" or "mosaic".
    kind: str
    period: int = 0


def _shape(rng: Generator, planes: int = 1) -> Shape:
    side = between(rng, 150, 300) if rng.random() < 0.87 else between(rng, 24, 150)
    side /= planes**0.4
    return max(int(side * rng.uniform(0.85, 1.15)), 24), max(
        int(side * rng.uniform(0.85, 1.15)), 24
    )


def shoot(scenes: Scenes, rng: Generator, kinds: Mapping[str, float] = KINDS) -> Shot:
    kind = one_of(rng, kinds)
    draw = scenes.crowded if "crowded" in kind else scenes.grey
    record = expose_raw if "crowded" in kind and rng.random() < 0.85 else expose
    if "stack" in kind:
        planes = int(rng.integers(2, 6))
        return Shot(record(film(draw, rng, _shape(rng, planes), planes), rng), "stack")
    shape = _shape(rng)
    if kind == "crowded colour":
        stains, tints = np.array([draw(rng, shape) for _ in range(2)]), rng.random((3, 2)) ** 2
        return Shot(record(np.einsum("cs,syx->cyx", tints, stains), rng), "colour")
    if kind == "spots":  # bright, on next to nothing
        return Shot(expose_raw(stretched(points(rng, shape))[None], rng), "grey")
    if kind == "colour":
        return Shot(one_of(rng, COLOUR_NOISES)(scenes.colour(rng, shape), rng), kind)
    if kind == "mosaic":
        period = int(rng.choice([2, 2, 2, 2, 3, 4, 4, 5, 6, 6, 6]))
        return Shot(
            mosaic(scenes.colour(rng, (shape[0] + 24, shape[1] + 24)), rng, period), kind, period
        )
    if kind == "dark":
        return Shot(dark_frame((1, *shape), rng), "grey")
    if kind == "clean":
        scene = scenes.drawn(rng, shape)
        scene = blurred(scene, between(rng, 0.5, 2)) if rng.random() < 0.3 else scene
        return Shot(without_noise(scene[None], rng), "grey")
    exposure = record(draw(rng, shape)[None], rng)
    if kind == "crops":
        side = rng.integers(8, 20)
        exposure = _each(
            exposure,
            lambda a: np.array(np.split(a[0, : shape[0] // side * side], shape[0] // side)),
        )
    return Shot(exposure, "grey")


def _each(exposure: Exposure, change: Callable[[Image], Image]) -> Exposure:
    field = (
        None
        if exposure.field is None
        else change(np.broadcast_to(exposure.field, exposure.noisy.shape))
    )
    noisy, truth, noise = map(change, exposure[:3])
    return exposure._replace(noisy=noisy, truth=truth, noise=noise, field=field)


def variances_at(knots: Image, signal: Image, squares: Image, exposure: Exposure) -> Image:
    """Return the true variance at the knots, from each pixel's signal and squared noise."""
    if exposure.form in ("none", "constant"):
        return np.full(len(knots), squares.mean() + 1e-30)
    edges = np.r_[
        1.5 * knots[0] - knots[1] / 2, (knots[1:] + knots[:-1]) / 2, 1.5 * knots[-1] - knots[-2] / 2
    ]
    bins = np.searchsorted(edges, signal.ravel())
    counts, signals, sums = (
        np.bincount(bins, each).astype(float) for each in (None, signal.ravel(), squares.ravel())
    )
    shown = counts >= min(200, counts.max())
    counts, signals, variances = (
        counts[shown],
        signals[shown] / counts[shown],
        sums[shown] / counts[shown] + 1e-30,
    )
    if exposure.form == "curve":
        return np.asarray(np.interp(knots, signals, variances))
    weights = counts / np.maximum(variances, 0.1 * exposure.gain**2) ** 2
    constant = np.average(variances - exposure.gain * signals, weights=weights)
    return np.asarray(
        np.maximum(
            exposure.gain * knots + constant, max(variances.min() / 2, 0.01 * exposure.gain**2)
        )
    )


def _costs(
    truth: Image, variances: Image, shape: Image, places: Image
) -> tuple[Image, Image, float]:
    """Return how much each coefficient and each knot matters, and what an ideal filter leaves."""
    signal = np.square(statistics.block_coefficients(truth)[1, :, 1].reshape(len(shape), -1).T)
    noise = variances[:, None] * shape
    errors = signal * noise / (signal + noise) + 1e-30
    by_band = errors.sum(axis=0) / errors.sum() + shape / shape.sum()
    by_band[0] *= 0.3
    by_knot = np.bincount(places, errors.sum(axis=1), len(features.KNOTS))
    left = np.log(errors.sum() / noise.sum() + 0.01)
    return by_band / by_band.sum(), by_knot / by_knot.sum(), float(left)


def _coarse_levels(noise: Image) -> Image:
    """Return the density of noise (plane, y, x) in each coarse band, over its mean."""
    powers = np.square(fft.dctn(np.nan_to_num(noise), axes=(1, 2))).mean(axis=0) + 1e-30
    down, across = (np.arange(side) / side / 2 for side in powers.shape)
    periods = 1 / (np.hypot(down[:, None], across) + 1e-9)
    powers[0, 0], edges = powers[1:].mean(), [*COARSE_PERIODS, 4 * COARSE_PERIODS[-1]]
    # A band that a small plane lacks takes the level of the one before.
    levels = [float(powers.mean())]
    for shortest, longest in pairwise(edges):
        band = powers[(periods > shortest) & (periods <= longest)]
        levels.append(float(band.mean()) if len(band) else levels[-1])
    return np.asarray(np.divide(levels[1:], levels[0]))


class Shown(NamedTuple):
    """What the network is shown: the arguments of `extract_features`."""

    patches: Patches
    surroundings: Image
    role: Role
    companions: Image | None


class Hidden(NamedTuple):
    """What it is not shown."""

    #: Its arrays hold the patches.
    cut: Exposure
    #: What the variance is a function of, in each patch.
    signal: Image
    #: The noise of the whole planes.
    noise: Image
    #: In a stack, the part of the companions that is noise.
    changed_noise: Image | None = None


def _leaks(picture: Image, variances: Image, sigma: float) -> Image:
    """Return [patch, order]: the power of the picture's finite differences, over `variances`."""
    picture = statistics.centred(picture, sigma)
    details = [statistics.separable(matrix, picture) for matrix in statistics.DIFFERENCES]
    return np.transpose([np.square(detail).mean(axis=(0, 1)) / variances for detail in details])


def example_of(rng: Generator, shown: Shown, hidden: Hidden) -> Example:
    rows, unit, knots = features.extract_features(*shown)
    patches, cut, signal = shown.patches, hidden.cut, hidden.signal
    noise, field = np.nan_to_num(cut.noise), np.ones((1, 1, 1)) if cut.field is None else cut.field
    is_there = np.isfinite(cut.noise)
    variances = variances_at(knots, signal[is_there], (noise**2 / field)[is_there], cut)
    local = np.interp(patches.brightness, knots, variances) * field.mean(axis=(1, 2))
    shape, coarse = np.ones(64), np.ones(len(COARSE_PERIODS))
    if not cut.is_white:
        coarse = _coarse_levels(hidden.noise)
        shape = statistics.block_powers(
            statistics.block_coefficients(
                (noise.transpose(1, 2, 0) / np.sqrt(local)).astype(np.float32, "C")
            )
        ).mean(axis=1)
        shape = shape / shape.mean() + 1e-5
    factor, coarse = shape[1:].mean() / unit, coarse / shape[1:].mean()
    shape = shape / shape[1:].mean()
    truth = statistics.centred(cut.truth, unit**0.5)
    places = np.searchsorted((knots[1:] + knots[:-1]) / 2, patches.brightness)
    by_band, by_knot, left = _costs(truth, local * factor, shape, places)
    expected = (
        local / unit
        if cut.form != "line"
        else np.maximum(local, np.interp(signal.mean(axis=(1, 2)), knots, variances)) / unit
    )
    leaks = _leaks(patches.pixels - noise, expected, unit**0.5)  # with what clipping does
    change_leaks = np.full(leaks.shape, np.nan)
    if shown.companions is not None and (changed := hidden.changed_noise) is not None:
        # Noise that the planes share is missing from their differences.
        has_both = np.isfinite(changed) & is_there
        bias = abs(np.mean(changed[has_both] ** 2) / np.mean(noise[has_both] ** 2) - 1)
        change_leaks = _leaks(shown.companions - changed, expected, unit**0.5) + bias
    leaks = np.nan_to_num(np.hstack([leaks, change_leaks]), nan=np.inf)
    chosen = np.resize(rng.permutation(len(rows)), PATCHES)
    scored = chosen[:_SCORED]
    true_powers = statistics.block_powers(statistics.block_coefficients(truth[..., scored])).T
    indices = np.interp(patches.brightness[scored], knots, range(len(knots)))
    values = {
        "rows": rows[chosen],
        "local": np.log(local * factor)[chosen],
        "leaks": np.log(np.clip(leaks + 0.01, 0, 3))[chosen],
        "powers": np.log(true_powers + 1e-12),
        "knot_shares": np.maximum(1 - abs(indices[:, None] - np.arange(len(knots))), 0),
        "coarse": np.log(coarse).clip(-5),
        "levels": np.log(variances * factor),
        "shape": np.log(shape),
        "floor": np.log(shape[ROW_FREQUENCY + COLUMN_FREQUENCY >= 9].mean()),
        "gain": np.log(max(cut.gain, 1e-30) * factor * unit**0.5),
        "by_band": by_band,
        "by_knot": by_knot,
        "benefit": left,
        "form": network.FORMS.index(cut.form),
        "is_white": cut.is_white,
        "is_dim": cut.is_dim,
    }
    return {
        name: np.asarray(each, np.float16 if name in ("rows", "powers") else np.float32)
        for name, each in values.items()
    }


def _can_be_counted(noisy: Image, exposure: Exposure) -> bool:
    """Tell whether the steps of single photons give about the true gain."""
    law = measure_dim_counts(block_rows(noisy, stride_for(noisy)), measure_blocks(noisy))
    return law is not None and 0.7 < law.gain / exposure.gain < 1.35


def _channel(
    rng: Generator,
    exposure: Exposure,
    role: Role,
    companions: Callable[[Patches, Image], Image | None] = lambda *_: None,
    remove_pattern: Callable[[Patches], Patches] = lambda patches: patches,
) -> Iterator[Example]:
    noisy = exposure.noisy
    if role == Role.ALONE and rng.random() < 0.03:
        is_finite = rng.random(noisy.shape) > between(rng, 0.005, 0.3)
        noisy = without_scattered_gaps(np.where(is_finite, noisy, np.nan), is_finite)
    patches = cut_patches(noisy, 1.25 * PATCHES)
    if len(patches.pixels) >= _LEAST_PATCHES:
        exposure = exposure._replace(is_dim=exposure.is_dim and _can_be_counted(noisy, exposure))
        cut, surroundings = _each(exposure, patches.of), patches.surroundings(noisy)
        shown = Shown(remove_pattern(patches), surroundings, role, companions(patches, noisy))
        changed = companions(patches, exposure.noise) if role == Role.STACK else None
        yield example_of(rng, shown, Hidden(cut, cut.truth, exposure.noise, changed))


def _opponents(rng: Generator, exposure: Exposure) -> Iterator[Example]:
    """The law that they are divided by is the true one, made as wrong as a first prediction is."""
    patches = cut_patches(exposure.noisy[:1], 1.25 * PATCHES)
    if len(patches.pixels) < _LEAST_PATCHES:
        return
    noisy, truth, noise = (
        np.array([patches.of(plane[None]) for plane in each]) for each in exposure[:3]
    )
    sigmas = []
    for means, signal, own in zip(noisy.mean(axis=(2, 3)), truth, noise, strict=True):
        knots = np.quantile(means, features.KNOTS)
        errors = rng.normal(0, 0.15) + rng.normal(0, 0.08, len(knots)).cumsum()
        sigmas.append(
            np.interp(means, knots, variances_at(knots, signal, own**2, exposure) * np.exp(errors))
            ** 0.5
        )
    scales = np.array(sigmas) * np.exp(rng.normal(0, 0.2))
    if not scales.min() > 0:  # too few photons to measure
        return
    noisy, truth = as_opponents(noisy, scales), as_opponents(truth, scales)
    noise = surroundings_as_opponents(noise, scales)
    cells = np.array([patches.surroundings(plane[None]) for plane in exposure.noisy])
    cells = surroundings_as_opponents(cells, scales)
    planes = surroundings_as_opponents(exposure.noise[:, None], scales.mean(axis=1, keepdims=True))
    for index in (0, rng.integers(1, 3)):
        own = patches.with_pixels(noisy[index])
        cut = Exposure(noisy[index], truth[index], noise[index], "curve", exposure.is_white)
        signal = np.broadcast_to(own.brightness[:, None, None], own.pixels.shape)
        shown = Shown(own, cells[index], *roles_of(noisy)[index])
        yield example_of(rng, shown, Hidden(cut, signal, planes[index]))


def examples_of(shot: Shot, rng: Generator) -> Iterator[Example]:
    exposure, kind, period = shot
    if kind == "grey":
        yield from _channel(rng, exposure, Role.ALONE)
    elif kind == "stack":
        count = rng.integers(1, len(exposure.noisy) + 2)

        def changes(patches: Patches, planes: Image) -> Image:
            return patches.of((np.array([*planes[1:], planes[-2]]) - planes)[:count]) / 2**0.5

        yield from _channel(rng, exposure, Role.STACK, changes)
    elif period == 2:
        yield from _channel(rng, _each(exposure, sub_planes), Role.SUB_PLANES)
    elif period:
        remove_pattern = partial(without_pattern, period=longest_multiple(period))
        yield from _channel(rng, exposure, Role.MOSAIC, remove_pattern=remove_pattern)
    else:
        index = int(rng.integers(3))

        def show(patches: Patches, _: Image) -> Image:
            others = np.delete(exposure.noisy, index, axis=0)
            return without_other_colours(
                patches.pixels, [patches.of(each[None]) for each in others]
            )

        own = _each(exposure, lambda planes: planes[index, None])
        yield from _channel(rng, own, Role.CHANNEL, show)
        if rng.random() < 0.25:  # as a grey picture, or one channel of it
            yield from _channel(rng, own, Role.ALONE)
        if not exposure.is_white or rng.random() < 0.5:
            yield from _opponents(rng, exposure)


def simulate(scenes: Scenes, seed: int, count: int) -> Example:
    """Return this many examples, stacked."""
    rng, examples = np.random.default_rng([0, seed]), list[Example]()
    while len(examples) < count:
        shot = shoot(scenes, rng)
        ranges = np.ptp(shot.exposure.noisy, axis=(1, 2))
        if (ranges if shot.kind == "colour" else ranges[0]).min() > 0:
            with np.errstate(over="ignore", divide="ignore", invalid="ignore"):
                found = list(examples_of(shot, rng))
            examples += [e for e in found if all(np.isfinite(each).all() for each in e.values())]
    return {name: np.array([each[name] for each in examples[:count]]) for name in examples[0]}
