"""What `hot_pixels` and `stripes` mend, and what they cost where there is nothing to mend."""

import warnings
from collections import defaultdict
from functools import partial
from pathlib import Path
from typing import Any

import _degradations as degrade
import numpy as np
import skimage
from _common import Image, best_times, parser
from _corpus import HALVES, Entry, entries, sampled
from _tables import Table
from dim_light import scenes

from napari_bm3d import denoise_bm3d, estimate_noise

OPTIONS: dict[str, dict[str, Any]] = {
    "`hot_pixels=True`": {"hot_pixels": True},
    '`stripes="both"`': {"stripes": "both"},
}
FAULTS = {
    "Rows of a third of sigma": partial(degrade.striped, size=7),
    "Columns of one sigma": partial(degrade.striped, size=20, lines="columns"),
    "One hot pixel in 1000": partial(degrade.hot, share=0.001),
    "One hot pixel in 100": partial(degrade.hot, share=0.01),
}


def mended(data: Path, half: str, table: Table) -> None:
    table.start("Unmended", "Mended", "Without the fault", first="Mean PSNR")
    for name, spoil in FAULTS.items():
        cases = [spoil(scene, np.random.default_rng(0)) for scene in scenes(data, half).values()]
        scores = [
            (case._replace(faults=None).blind(), case.blind(), case.score(case.recipe()))
            for case in cases
            if case.recipe
        ]
        table.cells(name, *(f"{mean:.2f}" for mean in np.mean(scores, axis=0)))


def without_a_fault(chosen: list[Entry], table: Table) -> None:
    costs, hints = defaultdict(list), []
    for entry in chosen:
        case = entry.build()
        noise = estimate_noise(case.noisy, case.channel_axis)
        if noise.pattern == "mosaic":  # the options are refused there
            continue
        plain = case.blind()
        hints.append(bool(noise.suspected))
        for name, faults in OPTIONS.items():
            costs[name].append(plain - case._replace(faults=faults).blind())
    for name, values in costs.items():
        name = f"{name} on {len(values)} images without the fault"
        table.row(f"{name}: mean cost", float(np.mean(values)), "dB", goal="<= 0.15")
        table.row("The same: worst cost", max(values), "dB", goal="<= 0.15")
        # One lattice that passes for stripes rules the mean of a sample, so the floor is a count.
        share = 100 * np.mean(np.array(values) > 0.15)
        table.row("The same: costs over 0.15 dB", share, "%", floor="<= 5")
    table.row("Of these images, said to seem faulty", 100 * float(np.mean(hints)), "%")


def flux_kept() -> float:
    """Spots of one pixel's standard deviation lie anywhere between pixels, 32 pixels apart."""
    random, shares = np.random.default_rng(0), []
    y, x = np.indices((32, 32)) - 16
    for background in (0.5, 20):
        for peak in (10, 30, 100, 1000, 30000):
            dy, dx = random.random((2, 12, 12, 1, 1))
            spots = np.block(list(map(list, np.exp(-((y - dy) ** 2 + (x - dx) ** 2) / 2))))
            noisy = random.poisson(peak * spots + background) + random.normal(0, 1, spots.shape)
            results = (
                denoise_bm3d(noisy, estimate_noise(noisy, hot_pixels=h)) for h in (True, False)
            )
            mended, plain = ((each - background)[spots > 0.01].sum() for each in results)
            shares.append(mended / plain)
    return float(min(shares))


def times(table: Table) -> None:
    def call(image: Image, **faults: Any) -> Image:
        return np.asarray(denoise_bm3d(image, estimate_noise(image, **faults)))

    random = np.random.default_rng(0)
    sound = random.poisson(skimage.data.camera() / 8 + 10) * 1.0
    faulty = [
        sound + 300 * (random.random(sound.shape) < 0.001),
        sound + random.normal(0, 2, 512) + random.normal(0, 2, (512, 1)),
    ]
    for (name, faults), image in zip(OPTIONS.items(), faulty, strict=True):
        best = best_times({"with": partial(call, image, **faults), "plain": partial(call, sound)})
        table.row(
            f"{name}: time against a plain call", best["with"] / best["plain"], "x", goal="<= 1.3"
        )


if __name__ == "__main__":
    arguments = parser(__doc__, needs_data=True)
    arguments.add_argument("--half", choices=HALVES, default="report")
    options = arguments.parse_args()
    warnings.simplefilter("ignore", UserWarning)
    table, half = Table(), [each for each in entries(options.data) if each.half == options.half]
    if not options.floors:
        mended(options.data, options.half, table)
        table.start()
        times(table)
    name = "Flux of spots with `hot_pixels=True`, worst of 10 brightnesses"
    table.row(name, 100 * flux_kept(), "%", floor=">= 98")
    without_a_fault(sampled(half) if options.floors else half, table)
    table.finish(options)
