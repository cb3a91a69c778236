"""Many scenes times many kinds of noise, and real frames, in a half to fit on and one to report."""

import zlib
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import _degradations as degrade
import imageio.v3 as iio
import numpy as np
import skimage
from _common import Image, between, channel_axis, image_files, real_pair
from _crowded_scenes import CROWDED_KINDS
from _degradations import Case
from _sharp_scenes import SHARP_SCENES
from _textures import textures
from numpy.random import Generator
from scipy import ndimage, signal

HALVES = "fit", "report"
_SIDE = 384
_GREY = "camera grass gravel brick page text moon cell coins clock".split()  # noqa: SIM905
_COLOUR = "astronaut coffee chelsea rocket immunohistochemistry hubble_deep_field".split()  # noqa: SIM905


class Entry(NamedTuple):
    half: str
    kind: str
    scene: str
    build: Callable[[], Case]


def long_average(path: Path, dark: float = 5) -> Image:
    """Free an average of its last noise, and make `dark` percent of it empty."""
    image = ndimage.gaussian_filter(iio.imread(path).astype(float), 0.8)
    image = np.maximum(image - np.percentile(image, dark), 0)
    return np.asarray(image / np.percentile(image, 99.9))


def head(side: int = 256) -> Image:
    phantom, texture = (
        skimage.transform.resize(image, (side, side), anti_aliasing=True)
        for image in (skimage.data.shepp_logan_phantom(), skimage.data.moon())
    )
    return np.asarray(np.sqrt(np.maximum(phantom, 0)) * (0.4 + texture))


def _middle(image: Image, side: int = _SIDE) -> Image:
    top, left = (max(0, (length - side) // 2) for length in image.shape[:2])
    return image[top : top + side, left : left + side]


def _filtered(process: Callable[[Image, Generator], Image]) -> Callable[[Image, Generator], Case]:
    """The frame and its truth get a generator in the same state, and so the same processing."""

    def build(x: Image, rng: Generator) -> Case:
        seed, photons = rng.integers(1 << 30), between(rng, 10, 300)
        return degrade.processed(x, rng, lambda a: process(a, np.random.default_rng(seed)), photons)

    return build


def _rounded(case: Case) -> Case:
    return case._replace(noisy=case.noisy.round())


def _disc(x: Image) -> Image:
    x = _middle(x, min(*x.shape, 256))
    return np.asarray(x * (np.hypot(*np.indices(x.shape) - len(x) / 2) < 0.47 * len(x)))


def _flat_fielded(x: Image, rng: Generator) -> Case:
    down, across = np.meshgrid(*(np.linspace(-1, 1, n) for n in x.shape), indexing="ij")
    light = between(rng, 2, 5) ** -((down - rng.uniform(-0.3, 0.3)) ** 2 + across**2)
    rate = between(rng, 30, 300) * (x + 0.1)
    return Case(rng.poisson(rate * light) / light, rate)


def _with_gaps(x: Image, rng: Generator) -> Case:
    case = degrade.white(x, rng, between(rng, 8, 30))
    case.noisy[rng.random(x.shape) < between(rng, 0.01, 0.2)] = np.nan
    return case


def _with_marks(x: Image, rng: Generator) -> Case:
    """Gaps and bad pixels at the type's largest value, or seams or dropped rows of zeros."""
    down, across = np.indices(x.shape)
    tile, kind = rng.integers(40, 130), rng.integers(3)
    where = [
        (down % tile < 8) | (rng.random(x.shape) < 0.001),
        (down % tile == tile - 1) | (across % tile == tile - 1),
        (rng.random(len(x)) < 0.03)[down],
    ][kind]
    case = degrade.recorded(between(rng, 10, 300) * x + 2, rng)
    return degrade.marked(case, where, 0 if kind else 65535)


def _jpeg(case: Case, rng: Generator) -> Case:
    return degrade.compressed(
        case.noisy, case.truth, int(rng.integers(75, 96)), int(rng.integers(8))
    )


def _grainy(x: Image, rng: Generator) -> Case:
    grain = ndimage.gaussian_filter(rng.normal(size=x.shape), between(rng, 0.5, 2))
    return Case(255 * x + grain * between(rng, 4, 25) / grain.std(), 255 * x)


def _movie(kind: str) -> Callable[[Image, Generator], Case]:
    """Film a scene that drifts by up to a pixel a frame."""

    def build(x: Image, rng: Generator) -> Case:
        seed, drift = rng.integers(1 << 30), rng.integers(2)
        frames = []
        for t in range(4):
            stream = np.random.default_rng(seed)  # the same strength, but another draw of the noise
            scene = np.roll(_middle(x, 192), t * drift, 1)
            blur = 0 if kind == "white" else between(stream, 0.6, 1.5)
            frames.append(degrade.smoothed(scene, rng, blur, between(stream, 30, 3000)))
        return Case(np.array([f.noisy for f in frames]), np.array([f.truth for f in frames]))

    return build


_GREY_KINDS: dict[str, Callable[[Image, Generator], Case]] = {
    "white, faint": lambda x, r: degrade.white(x, r, between(r, 3, 7)),
    "white": lambda x, r: degrade.white(x, r, between(r, 8, 50)),
    "photons": lambda x, r: degrade.counts(x, r, between(r, 10, 100)),
    "photons, bright": lambda x, r: degrade.counts(x, r, between(r, 200, 2000)),
    "white, nearly clean": lambda x, r: degrade.white(x, r, between(r, 2, 3)),
    "scattered NaN": _with_gaps,
    "marked": _with_marks,
    "grain": _grainy,
    "smoothed": lambda x, r: degrade.smoothed(x, r, between(r, 0.6, 2.5), between(r, 8, 100)),
    "stretched": lambda x, r: degrade.enlarged(
        x, r, r.permutation([between(r, 1.5, 6), 1]), 1, between(r, 10, 200)
    ),
    "enlarged": lambda x, r: _rounded(
        degrade.enlarged(
            x, r, [between(r, 1.5, 6)] * 2, r.choice([0, 1, 3, 3]), between(r, 10, 200)
        )
    ),
    "rotated": _filtered(
        lambda a, r: ndimage.rotate(a, r.uniform(2, 45), reshape=False, order=1, mode="reflect")
    ),
    "sharpened": _filtered(lambda a, r: 2 * a - ndimage.gaussian_filter(a, r.uniform(0.8, 2))),
    "slow detector": _filtered(lambda a, r: signal.lfilter([1], [1, -r.uniform(0.3, 0.8)], a)),
    "CT": lambda x, r: degrade.ct_slice(
        _disc(x), r, r.choice(["ramp", "cosine", "hann"]), between(r, 2000, 30000)
    ),
    "JPEG": lambda x, r: _jpeg(degrade.white(0.1 + 0.8 * x, r, between(r, 5, 20)), r),
    "inverted": lambda x, r: degrade.inverted(x, r, between(r, 20, 300)),
    "tone-mapped": lambda x, r: degrade.tone_mapped(x, r, between(r, 50, 500), r.uniform(0.2, 1.5)),
    "speckle": lambda x, r: degrade.speckle(x, r, r.choice([1, 2, 4, 8, 30])),
    "saturated": lambda x, r: degrade.saturated(x, r, between(r, 3, 30)),
    "uneven": lambda x, r: degrade.uneven(x, r, between(r, 2, 5), r.uniform(-0.7, 0.7, 2)),
    "flat-fielded": _flat_fielded,
    "bleach-corrected": lambda x, r: degrade.bleach_corrected(
        _middle(x, 192), r, between(r, 2, 15), 4
    ),
    "registered": lambda x, r: degrade.registered(_middle(x, 192), r, 4),
    "movie": _movie("white"),
    "movie, smoothed": _movie("smoothed"),
}
_COLOUR_KINDS: dict[str, Callable[[Image, Generator], Case]] = {
    "colour, faint": lambda x, r: degrade.white(x, r, between(r, 3, 7)),
    "colour": lambda x, r: degrade.white(x, r, between(r, 8, 50)),
    "colour camera": lambda x, r: degrade.developed(x, r, between(r, 100, 2000)),
    "colour camera, JPEG": lambda x, r: _jpeg(degrade.developed(x, r, between(r, 100, 1000)), r),
    "Bayer": lambda x, r: degrade.bayer(x, r, between(r, 50, 2000)),
    "X-Trans": lambda x, r: degrade.mosaic(x, r, degrade.X_TRANS, between(r, 50, 3000)),
}
_SHARP_KINDS: dict[str, Callable[[Image, Generator], Case]] = {
    "sharp, nearly clean": lambda x, r: degrade.white(x, r, between(r, 0.4, 3)),
    "sharp, white": lambda x, r: degrade.white(x, r, between(r, 3, 20)),
    "sharp, clipped": lambda x, r: degrade.clipped(x.clip(0, 1), r, between(r, 3, 20)),
    "sharp, camera": lambda x, r: degrade.recorded(
        between(r, 200, 10000) * x + between(r, 1, 50), r
    ),
}


def _stains(three: list[Image], rng: Generator) -> Case:
    return degrade.fluorophores(three, rng, [between(rng, 10, 1000) for _ in three])


def _seeded(kind: Callable[[Any, Generator], Case], scene: Any, name: str) -> Case:
    return kind(scene, np.random.default_rng(zlib.crc32(name.encode())))


def _real(path: Path) -> Case:
    truth, noisy = real_pair(path)
    return Case(noisy, truth, channel_axis(noisy))


def entries(data: Path) -> Iterator[Entry]:
    """Scenes take turns between the halves; the channels of one specimen stay together."""

    def photographs(names: list[str], *folders: str) -> list[tuple[str, Image]]:
        files = [path for folder in folders for path in image_files(data / folder)]
        images = {name: getattr(skimage.data, name)() for name in names}
        images |= {path.stem: iio.imread(path) for path in files if path.stem != "01"}  # camera
        return [(name, _middle(image / 255)) for name, image in images.items()]

    def cross(half: str, kinds: dict[str, Any], name: str, scene: Any) -> Iterator[Entry]:
        for kind, build in kinds.items():
            yield Entry(half, kind, name, partial(_seeded, build, scene, kind + name))

    for i, (name, scene) in enumerate(photographs(_GREY, "set12", "bsd-grey")):
        yield from cross(HALVES[i % 2], _GREY_KINDS, name, scene)
    for i, (name, scene) in enumerate(photographs(_COLOUR, "bsd-colour", "ipol-colour")):
        yield from cross(HALVES[i % 2], _COLOUR_KINDS, name, scene)
    specimens = [("fit", "fmd", "Confocal"), ("fit", "w2s", "081"), ("report", "w2s", "085")]
    for half, folder, name in specimens:
        paths = sorted((data / folder / "gt").glob(f"{name}*"))
        three = [_middle(long_average(path)) for path in paths]
        for i, (path, scene) in enumerate(zip(paths, three, strict=True)):
            yield from cross(half, _GREY_KINDS, path.stem, scene)
            yield from cross(half, {"fluorophores": _stains}, path.stem, three[i:] + three[:i])
    for folder in ("fmd", "w2s", "cc15", "polyu", "oct"):
        for i, path in enumerate(image_files(data / folder / "noisy")):
            half = {"fmd": "fit", "w2s": HALVES[i // 3 % 2]}.get(folder, HALVES[i % 2])
            yield Entry(half, f"real: {folder}", path.stem, partial(_real, path))
    dense = ["classic-grey/fingerprint.png", "classic-colour/image_Baboon512rgb.png"]
    for seed, half in enumerate(HALVES):
        photograph = np.atleast_3d(iio.imread(data / dense[seed])).mean(axis=2) / 255
        scenes = textures(_SIDE, seed) | {Path(dense[seed]).stem: _middle(photograph)}
        for name, scene in scenes.items():
            yield from cross(half, _GREY_KINDS, name, scene)
    for i, path in enumerate(image_files(data / "cc15" / "noisy")):
        for draw in "ab":
            build = partial(_seeded, _jpeg, _real(path), path.stem + draw)
            yield Entry(HALVES[i % 2], "real: cc15, JPEG", path.stem, build)
    for seed, half in enumerate(HALVES * 2):
        light = ndimage.gaussian_filter(np.random.default_rng(seed).normal(size=(_SIDE,) * 2), 60)
        yield from cross(half, _GREY_KINDS, f"empty field {seed}", 0.3 + light / np.ptp(light) / 20)
    for seed, half in enumerate(HALVES * 3):
        for name, paint in SHARP_SCENES.items():
            yield from cross(
                half, _SHARP_KINDS, f"{name} {seed}", paint(np.random.default_rng(seed))
            )
    for seed, half in enumerate(HALVES * 12):
        for kind, record in CROWDED_KINDS.items():
            build = partial(_seeded, lambda record, rng: record(rng), record, f"{kind} {seed}")
            yield Entry(half, kind, f"draw {seed}", build)


def sampled(chosen: list[Entry]) -> list[Entry]:
    """Take one case in eight, and always the same, as CI has time for."""
    return [each for each in chosen if zlib.crc32((each.scene + each.kind).encode()) % 8 == 0]
