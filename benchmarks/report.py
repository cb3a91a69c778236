"""How far the report of `assess` can be relied on, against cases whose truth is known."""

import time
import warnings
from functools import partial
from pathlib import Path

import _measurements as cases
import dask.array as da
import numpy as np
from _common import Image, best_times, parser, psnr, real_pairs
from _corpus import HALVES, entries, long_average
from _tables import Table

from napari_bm3d import NoiseModel, assess, denoise_bm3d, denoise_stack

_USUAL = "white", "photons", "photons, bright", "smoothed", "colour", "fluorophores", "movie"


def spots(data: Path, table: Table) -> None:
    """Assess an image that has real spots, and compare what they keep with the report."""
    cell = np.pad(long_average(data / "w2s/gt/085_1.tif"), (0, 256), "symmetric")
    grounds: dict[str, tuple[Image | float, float]] = {
        "2 photons": (2, 25),
        "20 photons": (20, 50),
        "500 photons": (500, 250),
        "a cell of 10 to 110 photons": (10 + 100 * cell, 70),
    }
    for name, (ground, faintest) in grounds.items():
        fluxes = faintest * np.array([1, 2, 4, 8])
        case = cases.spots(np.random.default_rng(1), fluxes.tolist(), ground)
        raw, kept = (np.array([*case.measure(a).values()]) for a in (case.noisy, case.denoised()))
        light, said = np.array(assess(case.noisy).spots[0]).T
        errors = np.interp(np.log(cases.GAIN * fluxes), np.log(light), said) - kept / raw
        table.row(
            f"`spots` against real ones on {name}: worst", abs(errors).max(), "", floor="<= 0.15"
        )


def noise_left(data: Path, table: Table) -> None:
    for name in ("w2s", "fmd"):
        errors = [
            -20 * np.log10(assess(noisy).noise_left[0])
            - (psnr(truth, denoise_bm3d(noisy)) - psnr(truth, noisy))
            for truth, noisy in real_pairs(data / name)
            if noisy.ndim == 2
        ]
        target = "<= 2" if name == "w2s" else ""
        table.row(
            f"`noise_left` against the true gain, {name}: mean",
            np.abs(errors).mean(),
            "dB",
            floor=target,
        )


def concerns(data: Path, half: str, table: Table) -> None:
    chosen = [each for each in entries(data) if each.half == half]
    blind = [each.build() for each in chosen if each.kind in _USUAL or "real" in each.kind]
    white = [each.build() for each in chosen if each.kind == "white"]
    rng = np.random.default_rng(0)
    frames = [cases.camera(100 * each.truth / 255 + 5, rng)[0] for each in white]
    camera = NoiseModel.from_camera(cases.GAIN, cases.OFFSET, 2.5)

    def with_sigma(factor: float) -> list[bool]:
        return [bool(assess(c.noisy, factor * np.std(c.noisy - c.truth)).concerns) for c in white]

    def with_model(model: NoiseModel) -> list[bool]:
        return [bool(assess(frame, model).concerns) for frame in frames]

    right = [bool(assess(c.noisy, None, c.channel_axis).concerns) for c in blind]
    right += with_sigma(1) + with_model(camera)
    table.row(f"Concerns in {len(right)} right calls", 100 * np.mean(right), "%", floor="<= 5")
    for name, raised in {
        "at 2.3 times the right sigma": with_sigma(2.3),
        "at 0.4 times the right sigma": with_sigma(0.4),
        "with the model of a camera of 4 times the gain": with_model(
            NoiseModel.from_camera(8, 100, 6)
        ),
        "with that of a quarter of the gain": with_model(NoiseModel.from_camera(0.5, 100, 1.5)),
    }.items():
        table.row(f"Concerns {name}", 100 * np.mean(raised), "%", floor=">= 95")


def times(data: Path, table: Table) -> None:
    scene = long_average(data / "w2s/gt/085_1.tif")
    for side in (128, 512, 2048):
        noisy, _ = cases.camera(
            30 * np.tile(scene, (4, 4))[:side, :side] + 2, np.random.default_rng(0)
        )
        best = best_times({f.__name__: partial(f, noisy) for f in (assess, denoise_bm3d)}, 2)
        name = f"Time against a blind call, {side} x {side}"
        table.row(name, best["assess"] / best["denoise_bm3d"], "x", goal="<= 20")
    shape, chunks = (6000, 2048, 2048), (1, 512, 512)
    stack = da.random.default_rng(0).normal(100, 5, shape, chunks=chunks).astype(np.float32)
    for function in (denoise_bm3d, denoise_stack):
        start = time.perf_counter()
        assess(stack, function=function)
        name = f"Time on a lazy stack of 100 GB, for `{function.__name__}`"
        table.row(name, time.perf_counter() - start, "s")


if __name__ == "__main__":
    arguments = parser(__doc__, needs_data=True)
    arguments.add_argument("--half", choices=HALVES, default="report")
    options = arguments.parse_args()
    warnings.simplefilter("ignore", UserWarning)
    results = Table()
    spots(options.data, results)
    noise_left(options.data, results)
    concerns(options.data, options.half, results)
    if not options.floors:
        times(options.data, results)
    results.finish(options)
