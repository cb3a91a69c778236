"""Options, data, scoring and timing for the benchmarks."""

import argparse
import time
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import Any

import imageio.v3 as iio
import numpy as np
from numpy.typing import NDArray
from skimage import color, data

from napari_bm3d import denoise_bm3d

Image = NDArray[Any]
#: Real frames with ground truth: folder, files, and the least PSNR of a blind call.
REAL_SETS = {
    "fmd, three confocal frames": ("fmd", "Confocal*", 37.2),
    "fmd, the widefield RGB frame": ("fmd", "WideField*", 28.04),
    "w2s": ("w2s", "*", 36.0),
    "cc15": ("cc15", "*", 37.73),
}


def parser(description: str | None, *, needs_data: bool = False) -> argparse.ArgumentParser:
    arguments = argparse.ArgumentParser(description=description)
    if needs_data:
        arguments.add_argument(
            "--data", type=Path, required=True, help="the folder that docs/benchmarks.md describes"
        )
    arguments.add_argument("--check", action="store_true", help="fail if a floor is missed")
    arguments.add_argument("--floors", action="store_true", help="measure only what has a floor")
    arguments.add_argument("--save", type=Path, metavar="FILE", help="write the tables there too")
    return arguments


def between(rng: np.random.Generator, low: float, high: float) -> float:
    """Draw evenly on a logarithmic scale."""
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))


def psnr(truth: Image, image: Image) -> float:
    return float(10 * np.log10(255**2 / np.mean((truth - np.asarray(image, float)) ** 2)))


def channel_axis(image: Image) -> int | None:
    return -1 if image.ndim == 3 else None


def normal(image: Image, sigma: float) -> Image:
    return np.asarray(denoise_bm3d(image, sigma, channel_axis(image)))


def image_files(folder: Path) -> list[Path]:
    files = sorted(path for path in folder.iterdir() if path.suffix in (".png", ".tif", ".JPG"))
    if not files:
        raise SystemExit(f"{folder} holds no images. See docs/benchmarks.md.")
    return files


def with_noise(clean: Image, sigma: float, seed: int = 0) -> Image:
    return clean + np.random.default_rng(seed).normal(0, sigma, clean.shape)


def synthetic_pairs(folder: Path, sigma: float) -> Iterator[tuple[str, Image, Image]]:
    """Yield (name, truth, noisy); the i-th file in name order gets the noise of seed i."""
    for seed, path in enumerate(image_files(folder)):
        truth = iio.imread(path).astype(float)
        yield path.stem, truth, with_noise(truth, sigma, seed)


def mean_psnr(denoise: Callable[[Image, float], Image], folder: Path, sigma: float) -> float:
    pairs = synthetic_pairs(folder, sigma)
    return float(np.mean([psnr(truth, denoise(noisy, sigma)) for _, truth, noisy in pairs]))


def real_pair(path: Path) -> tuple[Image, Image]:
    """Return (truth, noisy) for a file in a folder `noisy`, beside which lies a folder `gt`."""
    folder = path.parent.parent
    noisy, truth = iio.imread(path), iio.imread(folder / "gt" / path.name).astype(float)
    if folder.name == "w2s":  # its frames and averages are on different scales
        truth = np.polyval(np.polyfit(truth.ravel(), noisy.ravel(), 1), truth)
    return truth, noisy


def real_pairs(folder: Path, pattern: str = "*") -> Iterator[tuple[Image, Image]]:
    return (real_pair(path) for path in image_files(folder / "noisy") if path.match(pattern))


def blind_psnr(denoise: Callable[..., Image], folder: Path, pattern: str) -> float:
    pairs = real_pairs(folder, pattern)
    return float(np.mean([psnr(truth, denoise(z, None, channel_axis(z))) for truth, z in pairs]))


def photograph(side: int = 512, *, rgb: bool = False) -> Image:
    """Return scikit-image's astronaut, cropped or repeated to a square, with noise of sigma 25."""
    clean = data.astronaut() if rgb else color.rgb2gray(data.astronaut()) * 255
    repeats = (-(-side // 512),) * 2 + (1,) * rgb
    return with_noise(np.tile(clean, repeats)[:side, :side], 25).astype(np.float32)


def frames(count: int, photons: float = 20) -> Image:
    """Return planes of 512 x 512 as a camera gives them, with up to six times so many photons."""
    rates = np.broadcast_to(photons * (1 + data.camera() / 51), (count, 512, 512))
    return (100 + 3 * np.random.default_rng(0).poisson(rates)).astype(np.uint16)


def dim_frame(folder: Path) -> Image:
    """Return a confocal scene of 512 x 512, with two photons on its background."""
    truth = iio.imread(next((folder / "fmd/gt").glob("Confocal_BPAE_G.*")))
    return np.asarray(100 + 2 * np.random.default_rng(0).poisson(truth / 4 + 2), np.uint16)


def best_times(calls: Mapping[str, Callable[[], object]], rounds: int = 5) -> dict[str, float]:
    """Alternate the calls, so that a busy machine slows all alike, and keep each one's best."""
    best = dict.fromkeys(calls, np.inf)
    for _ in range(rounds):
        for name, call in calls.items():
            spent, count = 0.0, 0
            while spent < 0.3 and count < 20:  # a quick call is easily disturbed, so repeat it
                start = time.perf_counter()
                call()
                elapsed = time.perf_counter() - start
                best[name], spent, count = min(best[name], elapsed), spent + elapsed, count + 1
    return best
