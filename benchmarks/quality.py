"""Quality of `denoise_bm3d` and `denoise_ensemble`: with a known sigma, and blind."""

import warnings
from pathlib import Path

import numpy as np
import skimage
from _common import (
    REAL_SETS,
    Image,
    blind_psnr,
    image_files,
    mean_psnr,
    normal,
    parser,
    psnr,
    real_pair,
    real_pairs,
    synthetic_pairs,
)
from _situations import situations
from _tables import Table
from dim_light import mean_drifts
from scipy import ndimage

from napari_bm3d import denoise_bm3d, denoise_ensemble, estimate_noise

GREY_FLOORS = {10: 34.59, 25: 30.30, 50: 26.91}
#: At sigma 25. photographs.py and peers.py print these figures, so here they are only checked.
OTHER_FLOORS = {"classic-colour": 30.99, "set12": 30.0}


def known_sigma(data: Path, table: Table) -> None:
    for sigma, floor in GREY_FLOORS.items():
        score = mean_psnr(normal, data / "classic-grey", sigma)
        table.row(f"classic-grey, sigma {sigma}", score, "dB", floor=f">= {floor}")
    for name, floor in OTHER_FLOORS.items():
        table.require(f"{name}, sigma 25", mean_psnr(normal, data / name, 25), f">= {floor}")


def blind(data: Path, table: Table) -> None:
    for name, (folder, pattern, floor) in REAL_SETS.items():
        score = blind_psnr(denoise_bm3d, data / folder, pattern)
        table.row(f"Blind, {name}", score, "dB", floor=f">= {floor}")
    for sigma in (15, 25, 50):
        losses = [
            psnr(truth, denoise_bm3d(noisy, sigma)) - psnr(truth, denoise_bm3d(noisy))
            for _, truth, noisy in synthetic_pairs(data / "set12", sigma)
        ]
        name = f"Blind, set12, sigma {sigma}: loss against the true sigma"
        table.row(name, float(np.mean(losses)), "dB", floor="<= 0.1")


def beside_a_blur(data: Path, table: Table) -> None:
    """Score frames of FMD's test set. The blur's width is chosen for each with the truth."""
    scores, leads = {}, []
    for path in image_files(data / "fmd-mix" / "noisy"):
        truth, noisy = (np.atleast_3d(frame)[..., :3].max(axis=2) for frame in real_pair(path))
        blurs = (ndimage.gaussian_filter(1.0 * noisy, 2 ** (step / 2)) for step in range(-2, 6))
        scores[path.stem] = psnr(truth, denoise_bm3d(noisy))
        leads.append(scores[path.stem] - max(psnr(truth, blur) for blur in blurs))
    for name, kind, floor in (("fmd-mix", "", 35.1), ("fmd-mix, widefield", "WideField", 34.8)):
        mean = np.mean([score for stem, score in scores.items() if stem.startswith(kind)])
        table.row(f"Blind, {name}", float(mean), "dB", floor=f">= {floor}")
    name = f"Blind, fmd-mix: frames of {len(leads)} under the best Gaussian blur"
    table.row(name, int(np.sum(np.less(leads, 0))), "", floor="<= 2")


def processed(data: Path, table: Table) -> None:
    for name, floor in (("polyu", 38.4), ("oct", 29.7)):
        table.row(
            f"Blind, {name}", blind_psnr(denoise_bm3d, data / name, "*"), "dB", floor=f">= {floor}"
        )
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        for _, noisy in real_pairs(data / "polyu"):
            estimate_noise(noisy, -1)
    missed = sum("no noise" in str(each.message) for each in caught)
    table.require("Blind, polyu: crops that are said to have no noise", missed, "<= 0")
    for name, floor, build in situations(data):
        score = build(np.random.default_rng(0)).blind()
        table.row(f"Blind, simulated: {name}", score, "dB", floor=f">= {floor}")


def ensemble(data: Path, table: Table) -> None:
    score = mean_psnr(denoise_ensemble, data / "set12", 25)
    table.require("Ensemble, set12, sigma 25", score, ">= 30.30")
    for name, (folder, pattern, _) in REAL_SETS.items():
        ours, plain = (
            blind_psnr(f, data / folder, pattern) for f in (denoise_ensemble, denoise_bm3d)
        )
        table.row(f"Ensemble over `denoise_bm3d`, blind, {name}", ours - plain, "dB", floor=">= 0")


def photons(table: Table) -> None:
    """Simulate a camera with a gain of 3 and an offset of 100."""
    random = np.random.default_rng(0)

    def expose(rates: Image, read_noise: float) -> Image:
        return 100 + 3 * (random.poisson(rates) + random.normal(0, read_noise, rates.shape))

    errors = [
        abs(estimate_noise(expose(scene / 255 * peak, read_noise)).gain[0] / 3 - 1)
        for scene in (skimage.data.camera(), skimage.data.cell(), skimage.data.astronaut()[..., 1])
        for peak, read_noise in ((5, 0), (20, 1), (100, 2), (500, 3))
    ]
    table.row("Fitted gain, worst of 12 simulations: error", 100 * max(errors), "%", floor="<= 10")

    drifts = mean_drifts([1, 2, 3, 5], [0, 0.5, 1, 2])
    table.row("Mean of 1 to 5 photons, worst of 16 regions: change", drifts, "%", floor="<= 1")
    drifts = mean_drifts([0.05, 0.2, 0.5, 1, 2, 5], [0, 0.5, 1])
    table.require("The same from 0.05 photons, with a read noise up to 1", drifts, "<= 1")


if __name__ == "__main__":
    options = parser(__doc__, needs_data=True).parse_args()
    warnings.filterwarnings("ignore", "The noise estimate is unsure")
    table = Table()
    known_sigma(options.data, table)
    blind(options.data, table)
    beside_a_blur(options.data, table)
    processed(options.data, table)
    photons(table)
    ensemble(options.data, table)
    table.finish(options)
