"""What a camera's calibration gains, and what it costs. The sensor's maps are a real camera's."""

import tracemalloc
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
import tifffile
from _common import Image, best_times, parser
from _corpus import long_average
from _degradations import Case
from _tables import Table
from numpy.random import Generator

from napari_bm3d import Camera, NoiseModel, denoise_bm3d, denoise_stack

Denoiser = Callable[..., Image]


class Sensor(NamedTuple):
    offset: Image
    variance: Image
    gain: Image

    def record(self, photons: Image, rng: Generator) -> Image:
        dark = rng.normal(self.offset, np.sqrt(self.variance), photons.shape)
        return np.asarray((self.gain * rng.poisson(photons) + dark).round().clip(0), np.uint16)


def quality(data: Path, sensor: Sensor, table: Table, *, with_speed: bool) -> None:
    rng = np.random.default_rng(0)
    dark = sensor.record(np.zeros((500, 256, 256)), rng)
    lit = [sensor.record(np.full((100, 256, 256), level), rng) for level in (50, 400)]
    full, short = Camera.from_frames(dark, lit), Camera.from_frames(dark[:20])
    offset, variance, gain = (float(np.median(each)) for each in sensor)
    plain = NoiseModel.from_camera(gain, offset, variance**0.5)
    actin = long_average(data / "fmd/gt/Confocal_BPAE_G.tif")
    cells = long_average(data / "w2s/gt/081_1.tif")
    times = {}
    for name, scene, peak, frames, floor in (
        ("Actin, 5 photons", actin, 5, 1, 26.9),
        ("Widefield, 30 photons", cells, 30, 1, 30.4),
        ("Actin, 1000 photons", actin, 1000, 1, 44.1),
        ("A movie, 5 photons", cells, 5, 32, 29.4),
    ):
        moved = [np.roll(scene, t // 4, 1)[128:384, 128:384] for t in range(frames)]
        photons = peak * np.squeeze(moved) + 0.5
        case = Case(sensor.record(photons, rng), gain * photons + offset)
        denoise = partial(denoise_stack if frames > 1 else denoise_bm3d, case.noisy)
        blind, whole, quick = (case.score(denoise(each)) for each in (None, full, short))
        table.row(
            f"{name}: 500 dark and 200 lit frames", whole, "dB", floor=f">= {floor}", beside=blind
        )
        table.row("The same: 20 dark frames", quick, "dB", floor=f">= {blind - 0.01}", beside=blind)
        if with_speed:
            calls = {"maps": full, "dark": short, "plain": plain, "blind": None}
            times[name] = best_times({k: partial(denoise, v) for k, v in calls.items()})
    if times:
        table.start()
    for name, own in times.items():
        table.row(
            f"{name}: time against a plain model", own["maps"] / own["plain"], "x", goal="<= 1.5"
        )
        ratio = own["dark"] / own["blind"]
        table.row("The same without a gain, against the blind call", ratio, "x", goal="<= 1.5")


def real_frames(data: Path, sensor: Sensor, table: Table) -> None:
    """Without a truth, a pixel's error is how far it lies from the mean of its four neighbours."""
    frames = tifffile.imread(data / "stacks/raw/scmos_blinking.tif")
    variance = sensor.variance[1:-1, 1:-1]
    groups = {
        "noisiest 1 %": variance > np.quantile(variance, 0.99),
        "quieter half": variance < np.median(variance),
    }
    results = {
        "raw": 1.0 * frames,
        "blind": denoise_bm3d(frames),
        "with the maps": denoise_bm3d(frames, Camera(*sensor)),
    }
    for name, x in results.items():
        around = x[:, :-2, 1:-1] + x[:, 2:, 1:-1] + x[:, 1:-1, :-2] + x[:, 1:-1, 2:]
        errors = x[:, 1:-1, 1:-1] - around / 4
        for group, is_in in groups.items():
            table.row(f"Real frames, {name}: the {group}", float(errors[:, is_in].std()), "counts")


def memory(sensor: Sensor, table: Table) -> None:
    dark, peaks = sensor.record(np.zeros((100, 256, 256)), np.random.default_rng(0)), []
    for count in (1000, 10_000):
        tracemalloc.start()
        Camera.from_frames(dark[i % len(dark)].copy() for i in range(count))
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    table.row(
        "Memory for 10,000 dark frames against 1,000", peaks[1] / peaks[0], "x", goal="<= 1.05"
    )


if __name__ == "__main__":
    options = parser(__doc__, needs_data=True).parse_args()
    warnings.simplefilter("ignore", UserWarning)
    paths = (options.data / f"camera/storm_{name}.tif" for name in ("offset", "var", "gain"))
    real, results = Sensor(*(tifffile.imread(e) for e in paths)), Table("With the camera", "Blind")
    quality(options.data, real, results, with_speed=not options.floors)
    if not options.floors:
        real_frames(options.data, real, results)
        memory(real, results)
    results.finish(options)
