"""The blind call on few photons, against the best Gaussian blur, which is chosen with the truth."""

import warnings
from functools import partial
from pathlib import Path

import _degradations as degrade
import numpy as np
import skimage
from _common import Image, best_times, parser
from _corpus import HALVES, long_average
from _degradations import Case
from _tables import Table
from scipy.ndimage import gaussian_filter
from scipy.optimize import minimize_scalar

from napari_bm3d import denoise_bm3d

PEAKS = 0.1, 0.3, 1, 3, 10, 30


def scenes(data: Path, half: str) -> dict[str, Image]:
    if half == "fit":
        points = np.random.default_rng(0).random((512, 512)) < 0.001
        return {
            "nuclei": long_average(data / "fmd/gt/Confocal_BPAE_B.tif", 60),
            "actin": long_average(data / "fmd/gt/Confocal_BPAE_G.tif"),
            **{f"w2s 081_{c}": long_average(data / f"w2s/gt/081_{c}.tif") for c in range(3)},
            "camera": skimage.data.camera() / 255,
            "moon": skimage.data.moon() / 255,
            "spots": gaussian_filter(1.0 * points, 1.5) * 2 * np.pi * 1.5**2,
        }
    return {
        **{f"w2s 085_{c}": long_average(data / f"w2s/gt/085_{c}.tif") for c in range(3)},
        "astronaut": skimage.data.astronaut()[..., 1] / 255,
        "coins": skimage.data.coins() / 255,
        "galaxies": skimage.data.hubble_deep_field()[:512, :512, 1] / 255,
    }


def best_blur(case: Case) -> float:
    def loss(log_width: float) -> float:
        return -case.score(gaussian_filter(case.noisy, np.exp(log_width), output=float))

    return -float(minimize_scalar(loss, bounds=(-1, 4), options={"xatol": 0.02}).fun)


def leads(data: Path, half: str, table: Table) -> None:
    table.start(*map(str, PEAKS), first="Peak, in photons")
    every = []
    for name, scene in scenes(data, half).items():
        for detector, expose in (("", degrade.counts), (", EMCCD", degrade.emccd)):
            cases = (expose(scene, np.random.default_rng(0), peak) for peak in PEAKS)
            row = [case.blind() - best_blur(case) for case in cases]
            table.cells(name + detector, *(f"{lead:+z.2f}" for lead in row))
            every += row
    table.start()
    table.row("Lead over the best blur, mean", float(np.mean(every)), "dB")
    table.row("Lead over the best blur, least", min(every), "dB", goal=">= 0")


def mean_drifts(photons: list[float], read_noises: list[float]) -> float:
    """Return the largest change of a band's mean, in percent. Brighter bands lie beside them."""
    random, drifts = np.random.default_rng(0), []
    rates = np.tile(np.repeat([*photons, 20, 40], 170), (1000, 1))
    for read_noise in read_noises:
        noisy = 100 + 3 * (random.poisson(rates) + random.normal(0, read_noise, rates.shape))
        light = (np.array([denoise_bm3d(noisy), noisy]) - 100).reshape(2, 1000, -1, 170)
        after, before = light[:, :, :-2, 15:-15].mean(axis=(1, 3))
        drifts += list(abs(after / before - 1))
    return float(100 * max(drifts))


def time_ratio() -> float:
    random, scene = np.random.default_rng(0), skimage.data.camera() / 255
    rates = {"sparse": 0.5 * scene, "ordinary": 30 * scene + 10}
    times = best_times({k: partial(denoise_bm3d, random.poisson(v)) for k, v in rates.items()})
    return times["sparse"] / times["ordinary"]


if __name__ == "__main__":
    arguments = parser(__doc__, needs_data=True)
    arguments.add_argument("--half", choices=HALVES, default="report")
    options = arguments.parse_args()
    warnings.simplefilter("ignore", UserWarning)
    table = Table()
    if not options.floors:
        leads(options.data, options.half, table)
    for read_noises in ([0, 0.5], [1.0], [2.0]):
        name = f"Mean of 0.05 to 5 photons, read noise up to {max(read_noises)}: largest change"
        table.row(name, mean_drifts([0.05, 0.2, 0.5, 1, 2, 5], read_noises), "%", floor="<= 1")
    if not options.floors:
        table.row("Time at 0.5 photons against 10 to 40", time_ratio(), "x", goal="<= 2.5")
    table.finish(options)
