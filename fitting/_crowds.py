"""Drawn scenes whose fine structure fills the field, and so can be taken for correlated noise."""

import numpy as np
from _chance import Image, Shape, between, one_of, smooth_field, stretched
from numpy.random import Generator
from scipy import fft, ndimage, signal


def _frequencies(rng: Generator, shape: Shape) -> Image:
    """Return each FFT bin's frequency in cycles per pixel. Some fields are drawn out at a slant."""
    down, across = fft.fftfreq(shape[0])[:, None], fft.fftfreq(shape[1])
    angle = rng.choice([0, np.pi / 2, rng.uniform(0, np.pi)])
    stretch = rng.choice([1, 1, 1, between(rng, 1, 1.6), between(rng, 1.5, 8)])
    cosine, sine = np.cos(angle), np.sin(angle)
    return np.asarray(
        np.hypot(stretch * (cosine * down + sine * across), cosine * across - sine * down)
    )


def _filtered(image: Image, response: Image) -> Image:
    return np.asarray(fft.ifft2(fft.fft2(image) * response))


def _through_a_lens(fine: Image, rng: Generator, least: float = 0.3) -> Image:
    """Blur a scene of twice the size, and sum it over pixels."""
    width = between(rng, least, 0.8) if rng.random() < 0.55 else between(rng, 0.7, 2.2)
    blurred = ndimage.gaussian_filter(fine, 2 * width)
    if rng.random() < 0.2:  # the wings of a star, or light that is out of focus
        blurred += between(rng, 0.1, 2) * ndimage.gaussian_filter(fine, 6 * width)
    rows = blurred[::2] + blurred[1::2]
    return np.asarray(rows[:, ::2] + rows[:, 1::2])


def _envelope(rng: Generator, shape: Shape) -> Image:
    """Return how strong the structure is in each place: even, shaded, in a cluster or in cells."""
    if (choice := rng.random()) < 0.5:
        return np.ones(shape)
    field = smooth_field(rng, shape, between(rng, 10, 70))
    if choice < 0.7:
        return np.asarray(np.exp(between(rng, 0.03, 0.7) * field))
    if choice < 0.85:
        down, across = (np.arange(side) - side * rng.uniform(0.3, 0.7) for side in shape)
        radii = np.hypot(down[:, None], across) / between(rng, 20, 150)
        return np.asarray((1 + radii ** rng.choice([1, 2])) ** -rng.uniform(0.7, 3.5))
    inside = np.clip(between(rng, 2, 20) * (field + rng.uniform(-0.3, 1.5)), 0, 1)
    return np.asarray(inside + rng.choice([0, between(rng, 0.05, 1)]))


def spots(rng: Generator, shape: Shape) -> Image:
    """Molecules, beads or stars, up to one in every other pixel."""
    envelope, fine = _envelope(rng, shape), np.zeros((2 * shape[0], 2 * shape[1]))
    is_denser = rng.random() < 0.5  # within the envelope, and otherwise brighter
    chances = (envelope / (envelope.mean() + 1e-9)).repeat(2, 0).repeat(2, 1) if is_denser else 1
    is_spot = rng.random(fine.shape) < between(rng, 0.004, 0.7) / 4 * chances
    spread = rng.choice([0, rng.uniform(0, 0.6), rng.uniform(0.3, 1.7)])
    fine[is_spot] = rng.lognormal(0, spread, is_spot.sum())
    return np.asarray(_through_a_lens(fine, rng) * (1 if is_denser else envelope))


def granules(rng: Generator, shape: Shape) -> Image:
    """A Gaussian texture, as it is or as brightfield, phase contrast or DIC show it."""
    frequencies, width = _frequencies(rng, shape), between(rng, 0.55, 2.6)
    response = np.exp(-2 * (np.pi * width * frequencies) ** 2)
    if (choice := rng.random()) < 0.25:
        response *= frequencies ** rng.choice([1, 2])
    elif choice < 0.35:
        response = response * 1j * np.sin(2 * np.pi * fft.fftfreq(shape[1]))
    elif choice < 0.55:  # a power law, up to the edge of the lens's passband
        passband = np.maximum(1 - frequencies / between(rng, 0.2, 0.8), 0) ** 1.5
        response = passband * (frequencies + 0.02) ** -rng.uniform(0, 1)
    texture = _filtered(rng.normal(size=shape), response).real
    texture /= texture.std() + 1e-12
    contrast, envelope = between(rng, 0.05, 0.6), _envelope(rng, shape)
    if rng.random() < 0.25:  # on an even ground
        return np.asarray(texture * envelope)
    texture = np.exp(contrast * texture) if rng.random() < 0.3 else 1 + contrast * texture
    return np.asarray(texture.clip(0) * envelope)


def coherent_speckle(rng: Generator, shape: Shape) -> Image:
    """Speckle that is the signal, as in diffraction and in measurements of flow or strain."""
    frequencies = _frequencies(rng, shape) / between(rng, 0.05, 0.3)
    pupil = frequencies < 1 if rng.random() < 0.5 else np.exp(-(frequencies**2))
    modes = [
        _filtered(rng.normal(size=shape) + 1j * rng.normal(size=shape), pupil)
        for _ in range(rng.choice([1, 1, 1, 2, 4]))
    ]
    return np.asarray(np.square(np.abs(modes)).sum(axis=0) * _envelope(rng, shape))


def packed(rng: Generator, shape: Shape) -> Image:
    """Beads, bacteria or small cells that touch each other, or the walls between them."""
    fine, pitch = (2 * shape[0], 2 * shape[1]), 2 * between(rng, 2.5, 14)
    grid = np.indices([int(side / pitch / 0.8) + 1 for side in fine]).astype(float)
    grid[1] += grid[0] % 2 / 2
    grid[0] *= 0.87
    centres = (pitch * (grid + between(rng, 0.03, 0.5) * rng.normal(size=grid.shape))).astype(int)
    levels = np.zeros(fine)
    levels[centres[0] % fine[0], centres[1] % fine[1]] = rng.lognormal(
        0, rng.uniform(0, 0.5), grid[0].shape
    )
    distances, nearest = ndimage.distance_transform_edt(levels == 0, return_indices=True)
    cells = levels[tuple(nearest)]
    shapes = [cells * (distances < pitch * rng.uniform(0.25, 0.55)), distances**2, cells]
    return np.asarray(_through_a_lens(shapes[rng.integers(3)], rng) * _envelope(rng, shape))


def mesh(rng: Generator, shape: Shape) -> Image:
    """A felt of short fibres."""
    sides, length = (2 * shape[0], 2 * shape[1]), int(between(rng, 8, 120))
    count = int(between(rng, 0.04, 0.6) * (size := sides[0] * sides[1]) / length)
    angles = rng.uniform(0, np.pi) + between(rng, 0.1, 4) * rng.normal(size=(count, 1))
    angles = angles + rng.normal(0, between(rng, 0.002, 0.03), (count, 1)) * np.arange(length)
    down, across = (
        (rng.uniform(0, side, (count, 1)) + step(angles).cumsum(axis=1)).astype(int) % side
        for side, step in zip(sides, (np.sin, np.cos), strict=True)
    )
    weights = rng.lognormal(0, 0.4, count).repeat(length)
    fine = np.bincount((down * sides[1] + across).ravel(), weights, size).reshape(sides)
    return np.asarray(_through_a_lens(fine, rng, 0.4) * _envelope(rng, shape))


def line_scan(rng: Generator, shape: Shape) -> Image:
    """One line over time, or a spectrum along a slit, whose rows really differ in brightness."""
    profiles = ndimage.gaussian_filter1d(rng.normal(size=(3, shape[1])), between(rng, 0.6, 6))
    profiles = abs(profiles) if rng.random() < 0.5 else stretched(profiles) ** between(rng, 1, 5)
    courses = ndimage.gaussian_filter1d(rng.normal(size=(3, shape[0])), between(rng, 0.2, 1.5))
    courses = (1 + between(rng, 0.03, 0.6) * courses / courses.std()).clip(0.05)
    count = rng.integers(1, 4)
    image = courses[:count].T @ profiles[:count]
    if rng.random() < 0.3:  # blood flows along the line
        slant = (np.arange(shape[0])[:, None] * rng.uniform(-2, 2)).astype(int)
        image = np.take_along_axis(image, (np.arange(shape[1]) + slant) % shape[1], 1)
    return np.asarray(image)


def traces(rng: Generator, shape: Shape) -> Image:
    """A row for each cell or track, with events that rise at once and then decay."""
    rates = between(rng, 0.004, 0.15) * rng.lognormal(0, rng.uniform(0, 1), (shape[0], 1))
    events = (rng.random(shape) < rates) * rng.lognormal(0, rng.uniform(0, 0.8), shape)
    decay = np.exp(-1 / between(rng, 1.5, 15))
    return np.asarray(signal.lfilter([1], [1, -decay], events))


def fringes(rng: Generator, shape: Shape) -> Image:
    """Structured light, a hologram or a chequerboard, near the finest that pixels can show."""
    down, across = np.indices(shape)
    if rng.random() < 0.2:
        sides = rng.choice([1, 2, 3, rng.uniform(1, 4)]) * np.array([1, rng.choice([1, 1, 2])])
        pattern = (down // sides[0] + across // sides[1]) % 2
    else:
        angles, period = rng.uniform(0, np.pi, rng.integers(1, 4)), between(rng, 2.05, 7)
        bend = rng.choice([0, 0, between(rng, 0.3, 6)]) * smooth_field(rng, shape, 30)
        waves = [np.cos(angle) * across + np.sin(angle) * down + bend for angle in angles]
        pattern = np.mean(np.cos(2 * np.pi / period * np.array(waves)), axis=0) / 2 + 0.5
    return np.asarray((pattern + between(rng, 0.03, 1)) * _envelope(rng, shape))


_CROWDS = {
    spots: 9,
    granules: 9,
    coherent_speckle: 4,
    packed: 3,
    mesh: 2,
    line_scan: 2,
    traces: 4,
    fringes: 4,
}


def crowd(rng: Generator, shape: Shape) -> Image:
    """Return one of these scenes, from 0 to 1."""
    draw = one_of(rng, _CROWDS)
    image = stretched(draw(rng, shape) if rng.random() < 0.5 else draw(rng, shape[::-1]).T)
    return 1 - image if rng.random() < 0.08 else image
