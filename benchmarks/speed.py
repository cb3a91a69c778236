"""How time scales with threads, size and content, and what the first call costs."""

import os
import subprocess
import sys
import tempfile
from collections.abc import Callable
from functools import partial
from pathlib import Path
from unittest.mock import patch

import imageio.v3 as iio
import numpy as np
import tifffile
from _common import best_times, frames, parser, photograph, with_noise
from _tables import Table
from dask.array import from_array
from scipy.ndimage import gaussian_filter
from skimage import data

from napari_bm3d import denoise_bm3d, estimate_noise
from napari_bm3d._methods import BM3D

FIRST_CALL = """
import time, numpy
image = numpy.random.default_rng(0).normal(0, 25, (512, 512))
start = time.perf_counter()
import napari_bm3d
napari_bm3d.denoise_bm3d(image, 25)
print(time.perf_counter() - start)
"""


def threads(table: Table) -> None:
    stack = photograph(1280).reshape(10, 128, 10, 128).swapaxes(1, 2).reshape(100, 128, 128)
    cases = {
        "a 2048 x 2048 plane": (photograph(2048), 1.7),
        "100 planes of 128 x 128": (stack, 1.7),
        "a 256 x 256 plane": (photograph(256), 1.5),
    }
    for name, (image, target) in cases.items():
        times = best_times({str(n): partial(denoise_bm3d, image, 25, workers=n) for n in (1, 2)})
        table.row(
            f"Two threads against one, {name}", times["1"] / times["2"], "x", goal=f">= {target}"
        )


def sizes(table: Table) -> None:
    small, large = photograph(512), photograph(5000)
    # Equal work on both sides: a short call can slip between a shared machine's busy moments.
    repeats = large.size // small.size
    calls: dict[str, Callable[[], object]] = {
        "small": lambda: [denoise_bm3d(small, 25).size for _ in range(repeats)],
        "large": partial(denoise_bm3d, large, 25),
    }
    times = best_times(calls, 3)
    ratio = times["large"] / large.size / (times["small"] / (repeats * small.size))
    table.row("Time per pixel, 5000 x 5000 against 512 x 512", ratio, "x", goal="<= 1.2")


def contents(table: Table) -> None:
    natural = photograph()
    images = {
        "natural": natural,
        "Constant": np.full_like(natural, 100),
        "Saturated": np.minimum(natural, np.quantile(natural, 0.4)),
        "Half-masked": np.ma.masked_array(natural, np.indices(natural.shape)[1] < 256),
    }
    times = best_times({name: partial(denoise_bm3d, image, 25) for name, image in images.items()})
    for name in list(images)[1:]:
        table.row(
            f"{name} against a natural image", times[name] / times["natural"], "x", goal="<= 1.5"
        )


def third_stage(table: Table) -> None:
    call = partial(denoise_bm3d, photograph(), 25, workers=1)
    times = best_times({"three": call, "two": patch.object(BM3D, "third_stage", None)(call)})
    name = "The third stage against the two before it, 512 x 512, sigma given"
    table.row(name, times["three"] / times["two"] - 1, "x", goal="<= 0.2")


def blind(table: Table) -> None:
    random = np.random.default_rng(0)
    images = {
        "white noise": (photograph(), None),
        "white noise, RGB": (photograph(rgb=True), -1),
        "photon noise": (random.poisson(data.camera() / 10) * 10.0, None),
        "correlated noise": (
            data.camera() + gaussian_filter(random.normal(0, 60, (512, 512)), 0.7),
            None,
        ),
    }
    for name, (image, axis) in images.items():
        times = best_times({str(s): partial(denoise_bm3d, image, s, axis) for s in (None, 25)})
        table.row(
            f"Blind against sigma given, {name}", times["None"] / times["25"], "x", goal="<= 1.5"
        )
        large = np.tile(image, (4, 4, 1)[: image.ndim])
        time = best_times({"": partial(estimate_noise, large, axis)})[""] / (3 if axis else 1)
        table.row(
            f"`estimate_noise` on 2048 x 2048, {name}", 1e3 * time, "ms a channel", goal="<= 60"
        )


def through_dask(table: Table) -> None:
    stack = np.stack([photograph()] * 24)
    calls: dict[str, Callable[[], object]] = {
        "direct": partial(denoise_bm3d, stack, 25),
        "dask": lambda: denoise_bm3d(from_array(stack, (1, -1, -1)), 25).compute(),
    }
    times = best_times(calls)
    table.row(
        "Throughput through dask against the direct call",
        100 * times["direct"] / times["dask"],
        "%",
        goal=">= 85",
    )


def photographs(table: Table) -> None:
    noisy = with_noise(np.tile(data.astronaut(), (3, 4, 1)), 10).clip(0, 255).astype(np.uint8)
    jpeg = iio.imread(iio.imwrite("<bytes>", noisy, extension=".jpg", quality=92))
    for name, image in (("raw", noisy), ("from a JPEG", jpeg)):
        times = best_times({str(s): partial(denoise_bm3d, image, s, -1) for s in (None, 10)}, 3)
        name = f"Blind against sigma given, 3 megapixels of RGB, {name}"
        table.row(name, times["None"] / times["10"], "x", goal="<= 1.5")


def small_planes(table: Table) -> None:
    white = with_noise(np.broadcast_to(data.camera(), (16, 512, 512)), 25).astype(np.float32)
    cases = {"white noise": white, "photon noise": frames(16), "dim light": frames(16, 0.3)}
    for kind, large in cases.items():
        small = large.reshape(16, 8, 64, 8, 64).swapaxes(2, 3).reshape(-1, 64, 64)
        calls = {str(len(each)): partial(denoise_bm3d, each, workers=2) for each in (small, large)}
        times = best_times(calls | {"one": partial(denoise_bm3d, small, workers=1)}, 3)
        name = f"Pixel rate on 1024 planes of 64 x 64 against 16 of 512 x 512, blind, {kind}"
        table.row(name, 100 * times["16"] / times["1024"], "%", goal=">= 70")
        table.row(
            "The same: two threads against one", times["one"] / times["1024"], "x", goal=">= 1.7"
        )


def command(table: Table) -> None:
    stack = frames(100)
    with tempfile.TemporaryDirectory() as folder:
        tifffile.imwrite(f"{folder}/in.tif", stack, compression="zlib")
        words = [f"{folder}/in.tif", "-o", f"{folder}/out.tif", "--overwrite", "--quiet"]
        program = Path(sys.executable).with_name("napari-bm3d")
        calls: dict[str, Callable[[], object]] = {
            "function": partial(denoise_bm3d, stack),
            "command": partial(subprocess.run, [program, *words], check=True),
        }
        times = best_times(calls, 4)
    name = "Throughput of the command, start included, on a compressed TIFF of 100 x 512 x 512"
    table.row(name, 100 * times["function"] / times["command"], "%", goal=">= 80")


def first_calls(table: Table) -> None:
    with tempfile.TemporaryDirectory() as cache:
        environment = {**os.environ, "NUMBA_CACHE_DIR": cache}
        for name, limit in (("with an empty cache", 15), ("in a later process", 1.5)):
            command = [sys.executable, "-c", FIRST_CALL]
            printed = subprocess.check_output(command, env=environment, stderr=subprocess.DEVNULL)
            table.row(f"Import and first call {name}", float(printed), "s", goal=f"<= {limit}")


if __name__ == "__main__":
    options = parser(__doc__).parse_args()
    table = Table()
    for measure in (
        sizes,
        threads,
        contents,
        third_stage,
        blind,
        photographs,
        small_planes,
        through_dask,
        command,
        first_calls,
    ):
        measure(table)
    table.finish(options)
