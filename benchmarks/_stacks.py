"""Volumes and time-lapses, each with a way to score a result."""

from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Literal, NamedTuple

import numpy as np
import skimage
import tifffile
from _common import Image, psnr
from _corpus import long_average
from numpy.random import Generator
from scipy import ndimage

#: The least PSNR of each clean stack, under a sigma of 20.
CLEAN = {
    "brain_mri": 29.4,
    "carphone": 33.3,
    "dividing_nuclei": 34.9,
    "mobile": 30.4,
    "pollen": 32.4,
    "skull_ct": 35.6,
    "stefan": 30.6,
}


class Stack(NamedTuple):
    noisy: Image
    score: Callable[[Image], float]
    sigma: float | None = None
    channel_axis: int | None = None


Builder = Callable[[Generator], Stack]


def clean_stack(path: Path) -> Image:
    stack = tifffile.imread(path)
    if stack.dtype == np.uint8:
        return stack.astype(float)
    return np.asarray(255.0 * (stack - stack.min()) / np.ptp(stack))


def synthetic(truth: Image, random: Generator) -> Stack:
    noisy = truth + random.normal(0, 20, truth.shape)
    return Stack(noisy, lambda result: psnr(truth, result), 20, -1 if truth.ndim == 4 else None)


def gain_over(truth: Image, noisy: Image) -> Stack:
    return Stack(noisy, lambda result: psnr(truth, result) - psnr(truth, noisy))


def halved(counts: Image, random: Generator) -> Stack:
    """Deal real photons to two halves, which share no noise: one is denoised, the other scores."""
    half = random.binomial(counts.astype(int), 0.5)
    other = counts - half
    noise = other.mean()
    return Stack(half, lambda r: float(10 * np.log10(noise / (np.mean((r - other) ** 2) - noise))))


def low_light(movie: Image, random: Generator, photons: float, dark: float = 0.5) -> Stack:
    above = movie - 1.0 * movie.min()
    rates = photons * above / np.percentile(above, 99.9) + dark
    return gain_over(rates, random.poisson(rates))


def under_noise(truth: Image, random: Generator, sigma: float = 1, pattern: float = 0) -> Stack:
    noise = random.normal(size=truth.shape) + random.normal(0, pattern, truth.shape[1:])
    return gain_over(truth, truth + sigma * noise)


def moved(scene: Image, shifts: Image) -> Image:
    return np.array([ndimage.shift(scene[170:342, 170:342], s)[22:150, 22:150] for s in shifts])


def breathing(scene: Image, random: Generator) -> Image:
    grid = np.mgrid[192:320, 192:320]
    swell = np.sin(grid[::-1] / 35 + grid / 50)
    places = (grid + random.normal(0, 2, (2, 1, 1)) + 3 * np.sin(t) * swell for t in range(32))
    return np.array([ndimage.map_coordinates(scene, each) for each in places])


def odd_frame(still: Image, random: Generator, odd: Image) -> Stack:
    """The score is the gain in the one frame that is unlike the others."""
    truth = np.concatenate([still[:16], [odd], still[17:]])
    noisy = truth + random.normal(size=truth.shape)
    return Stack(noisy, lambda result: psnr(odd, result[16]) - psnr(odd, noisy[16]))


def shuffled_tiles(scene: Image, random: Generator) -> Image:
    return random.permutation(scene.reshape(4, 128, 4, 128).swapaxes(1, 2).reshape(16, 128, 128))


def flashes(scene: Image, random: Generator, height: float) -> Stack:
    """Spots that last one frame. The score is the percentage of them that is kept."""
    still = np.stack([scene[160:352, 160:352]] * 32)
    spots = np.zeros(still.shape)
    rows, columns = np.mgrid[8:192:16, 8:192:16]
    spots[random.integers(0, 32, rows.shape), rows, columns] = 1
    spots = ndimage.gaussian_filter(spots, (0, 1.3, 1.3))
    spots *= height / spots.max()
    noisy = still + spots + random.normal(size=still.shape)
    return Stack(noisy, lambda r: float(100 * np.sum((r - still) * spots) / np.sum(spots**2)))


def interpolated(volume: Image, random: Generator, factor: int, order: Literal[0, 1]) -> Stack:
    noisy = volume + random.normal(0, 20, volume.shape)
    return gain_over(*(ndimage.zoom(each, (factor, 1, 1), order=order) for each in (volume, noisy)))


def moving_pattern(scene: Image, random: Generator) -> Stack:
    """A registered movie, in which a camera's pattern drifts and is three times the other noise."""
    truth, pattern = np.stack([scene[100:196, 200:296]] * 40), random.normal(0, 15, (96, 96))
    noise = np.array([np.roll(pattern, t // 5, 1) for t in range(40)])
    return gain_over(truth, truth + noise + random.normal(0, 5, truth.shape))


def particles(random: Generator, step: float, background: float) -> Stack:
    rates, places = np.zeros((30, 128, 128)), random.uniform(0, 128, (30, 2))
    for plane in rates:
        places = (places + random.normal(0, step, places.shape)) % 128
        plane[*places.astype(int).T] = 300
    rates = ndimage.gaussian_filter(rates, (0, 1.5, 1.5)) + background
    return gain_over(rates, random.poisson(rates))


def dim_and_still(data: Path) -> Iterator[Stack]:
    """Yield ten draws each of five scenes that bleach, at a few photons."""
    corners = {"B": [190], "G": [60, 190], "R": [60, 190]}
    for channel, corner in ((c, at) for c, places in corners.items() for at in places):
        scene = long_average(data / f"fmd/gt/Confocal_BPAE_{channel}.tif")[corner:, corner:]
        rates = 1 + 6 * scene[:160, :160].clip(0) * np.geomspace(1, 0.4, 24)[:, None, None]
        for random in map(np.random.default_rng, range(10)):
            yield gain_over(rates, random.normal(random.poisson(rates), 1.25))


def with_floors(data: Path) -> list[tuple[str, float, Builder]]:
    """List blind cases, in dB gained over the input or in percent, and a colour video's PSNR."""
    folder, actin = data / "stacks", 8 * long_average(data / "fmd/gt/Confocal_BPAE_G.tif")
    still = moved(actin, np.zeros((32, 2)))
    drift = moved(actin, np.arange(32)[:, None] * [0.2, 0.3])

    def read(name: str) -> Image:
        return tifffile.imread(folder / f"{name}.tif")

    return [
        ("bus, in colour, sigma 20", 30.6, lambda r: synthetic(1.0 * read("colour/bus"), r)),
        ("Real counts, cell1", 19.2, lambda r: halved(read("counts/cell1"), r)),
        ("Real counts, cell4", 16.4, lambda r: halved(read("counts/cell4"), r)),
        ("Calcium, 10 photons", 12.7, lambda r: low_light(read("raw/calcium"), r, 10)),
        ("Still", 21.0, lambda r: under_noise(still, r)),
        ("Drift", 19.5, lambda r: under_noise(drift, r)),
        ("Jitter", 19.5, lambda r: under_noise(moved(actin, r.normal(0, 2, (32, 2))), r)),
        ("Jitter and breathing", 17.0, lambda r: under_noise(breathing(actin, r), r)),
        ("Fixed pattern of 0.3 sigma", 18.3, lambda r: under_noise(still, r, pattern=0.3)),
        ("Fixed pattern of 0.6 sigma", 16.4, lambda r: under_noise(still, r, pattern=0.6)),
        ("Unrelated planes", 13.1, lambda r: under_noise(shuffled_tiles(actin, r), r)),
        ("Kept of one-frame spots of 3 sigma, %", 70, lambda r: flashes(actin, r, 3)),
        ("Kept of one-frame spots of 5 sigma, %", 80, lambda r: flashes(actin, r, 5)),
    ]


def hard_cases(data: Path) -> list[tuple[str, Builder]]:
    """List stacks whose neighbouring planes help little, or mislead."""
    mri, pollen, skull, video = (
        clean_stack(data / f"stacks/clean/{name}.tif")
        for name in ("brain_mri", "pollen", "skull_ct", "stefan")
    )
    photograph = 1.0 * skimage.data.astronaut()[..., 1]
    actin = 8 * long_average(data / "fmd/gt/Confocal_BPAE_G.tif")
    still = moved(actin, np.zeros((32, 2)))
    blurred = ndimage.gaussian_filter(still[0], 3)
    return [
        ("A dark frame, in that frame", lambda r: odd_frame(still, r, 0 * blurred)),
        ("A blurred frame, in that frame", lambda r: odd_frame(still, r, blurred)),
        ("Two planes", lambda r: under_noise(skull[:2], r, 20)),
        ("Three frames of quick motion", lambda r: under_noise(video[:3], r, 20)),
        ("Every fourth plane, faint noise", lambda r: under_noise(pollen[::4], r, 8)),
        ("Interpolated 3 times along z", lambda r: interpolated(pollen[:14], r, 3, 1)),
        ("Each plane repeated 4 times", lambda r: interpolated(mri[:10], r, 4, 0)),
        ("A volume under a fixed pattern", lambda r: under_noise(skull, r, 15, 0.6)),
        ("A strong pattern that drifts", lambda r: moving_pattern(photograph, r)),
        ("Unrelated, 1 photon", lambda r: low_light(shuffled_tiles(photograph, r), r, 1, 0)),
        ("Diffusing particles", lambda r: particles(r, 2, 3)),
        ("Diffusing particles in the dark", lambda r: particles(r, 2, 0.02)),
        ("Blinking molecules", lambda r: particles(r, 100, 10)),
        ("Kept of one-frame spots of 1.5 sigma, %", lambda r: flashes(actin, r, 1.5)),
    ]
