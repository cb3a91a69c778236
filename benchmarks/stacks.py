"""Quality and speed of `denoise_stack`, beside `denoise_bm3d` and, if it is installed, `bm4d`."""

import importlib.util
import os
import subprocess
import sys
import tempfile
import time
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path
from statistics import fmean

import dask.array as da
import numpy as np
import skimage
from _common import Image, best_times, parser, with_noise
from _stacks import CLEAN, Stack, clean_stack, dim_and_still, hard_cases, synthetic, with_floors
from _tables import Table
from scipy import ndimage

from napari_bm3d import denoise_bm3d, denoise_stack

FIRST_CALL = """
import numpy as np, napari_bm3d
napari_bm3d.denoise_stack(np.random.default_rng(0).normal(size=(16, 64, 64)))
"""


def scored(stack: Stack, denoise: Callable[..., Image]) -> float:
    return stack.score(np.asarray(denoise(stack.noisy, stack.sigma, stack.channel_axis), float))


def floors(data: Path, table: Table, *, with_planes: bool) -> None:
    def row(name: str, floor: float, stacks: list[Stack], scores: list[float]) -> None:
        planes = fmean(scored(stack, denoise_bm3d) for stack in stacks) if with_planes else None
        table.row(
            name, fmean(scores), "" if "%" in name else "dB", floor=f">= {floor}", beside=planes
        )

    paths = (data / f"stacks/clean/{name}.tif" for name in CLEAN)
    clean = [synthetic(clean_stack(path), np.random.default_rng(0)) for path in paths]
    scores = [scored(stack, denoise_stack) for stack in clean]
    for (name, floor), stack, score in zip(CLEAN.items(), clean, scores, strict=True):
        row(f"{name}, sigma 20", floor, [stack], [score])
    row("Mean of these seven stacks", 32.75, clean, scores)
    for name, floor, build in with_floors(data):
        stack = build(np.random.default_rng(0))
        row(name, floor, [stack], [scored(stack, denoise_stack)])


def leads(data: Path, table: Table) -> None:
    for name, build in hard_cases(data):
        stack = build(np.random.default_rng(0))
        ours, planes = (scored(stack, each) for each in (denoise_stack, denoise_bm3d))
        bound = f">= {planes - 0.1}"
        if "%" in name:
            table.row(name, ours, "", beside=planes)
        else:
            table.row(name, ours, "dB", floor=bound, beside=planes)


def steadiness(data: Path, table: Table) -> None:
    losses = [
        stack.score(denoise_stack(stack.noisy, scene="still")) - scored(stack, denoise_stack)
        for stack in dim_and_still(data)
    ]
    name = f'{len(losses)} dim, still movies: the most that "auto" loses to "still"'
    table.row(name, max(losses), "dB", floor="<= 0.5")


def long_drift(scene: Image, table: Table) -> None:
    """The movie is read lazily, and drifts by 100 pixels in 640 frames."""
    frames = [ndimage.shift(scene[:160, :260], (0, -t / 6.4), order=1)[:, :160] for t in range(640)]
    movie = with_noise(np.array(frames), 20).astype(np.float32)

    def lazily(count: int) -> Image:
        return np.asarray(denoise_stack(da.from_array(movie[:count], (20, 160, 160)), 20))

    times = best_times({str(n): partial(lazily, n) for n in (64, 640)}, 2)
    name = "Time per voxel, 640 drifting frames from dask against 64"
    table.row(name, times["640"] / times["64"] / 10, "x", goal="<= 1.2")
    differing = int(np.sum(lazily(640) != denoise_stack(movie, 20)))
    table.row("The same: voxels that differ from the result in memory", differing, "", goal="<= 0")


def against_bm4d(truth: Image, table: Table) -> None:
    import bm4d

    stack = synthetic(truth, np.random.default_rng(0))
    ours = partial(denoise_stack, stack.noisy, 20)
    before = best_times({"ours": ours})["ours"]
    start = time.perf_counter()
    result = bm4d.bm4d(stack.noisy, 20)
    theirs = time.perf_counter() - start
    seconds = min(before, best_times({"ours": ours})["ours"])
    table.row("skull_ct: time", seconds, "s")
    table.row("skull_ct, `bm4d`: time", theirs, "s")
    table.row("skull_ct, `bm4d`: PSNR", stack.score(result), "dB")
    table.row("skull_ct: speed against `bm4d`", theirs / seconds, "x", goal=">= 100")


def speed(truth: Image, table: Table) -> None:
    there_and_back = np.concatenate([truth, truth[::-1]])
    large = with_noise(np.tile(there_and_back, (1, 4, 4)), 20).astype(np.float32)
    calls = {"planes": partial(denoise_bm3d, large, 20), "stack": partial(denoise_stack, large, 20)}
    times = best_times(calls | {"one": partial(denoise_stack, large, 20, workers=1)}, 2)
    name = "Time on 64 x 512 x 512 against `denoise_bm3d`"
    table.row(name, times["stack"] / times["planes"], "x", goal="<= 4")
    table.row(
        "The same: two threads against one", times["one"] / times["stack"], "x", goal=">= 1.7"
    )
    long = with_noise(np.tile(there_and_back, (10, 1, 1)), 20).astype(np.float32)
    times = best_times({str(n): partial(denoise_stack, long[:n], 20) for n in (64, 640)}, 2)
    name = "Time per voxel, 640 planes of 128 x 128 against 64"
    table.row(name, times["640"] / times["64"] / 10, "x", goal="<= 1.2")
    with tempfile.TemporaryDirectory() as empty:
        start, environment = time.perf_counter(), os.environ | {"NUMBA_CACHE_DIR": empty}
        command = [sys.executable, "-c", FIRST_CALL]
        subprocess.run(command, env=environment, check=True, capture_output=True)
    name = "Import and first call with an empty cache"
    table.row(name, time.perf_counter() - start, "s", goal="<= 20")


if __name__ == "__main__":
    options = parser(__doc__, needs_data=True).parse_args()
    warnings.simplefilter("ignore", UserWarning)
    results = Table("`denoise_stack`", "Plane by plane")
    floors(options.data, results, with_planes=not options.floors)
    leads(options.data, results)
    if not options.floors:
        results.start()
        steadiness(options.data, results)
        skull = clean_stack(options.data / "stacks/clean/skull_ct.tif")
        if importlib.util.find_spec("bm4d"):
            against_bm4d(skull, results)
        speed(skull, results)
        long_drift(1.0 * skimage.data.camera()[100:, 100:], results)
    results.finish(options)
