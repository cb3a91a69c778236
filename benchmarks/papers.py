"""Our figures beside the published ones."""

from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
from _common import (
    Image,
    best_times,
    channel_axis,
    parser,
    photograph,
    psnr,
    synthetic_pairs,
)
from _tables import Table, around

from napari_bm3d import denoise_bm3d, denoise_nl_bayes

GREY = "Cameraman256 house peppers256 montage Lena512 barbara boat fingerprint man couple hill"
DABOV_TABLE_III = {
    10: [34.18, 36.71, 34.68, 37.35, 35.93, 34.98, 33.92, 32.46, 33.98, 34.04, 33.62],
    25: [29.45, 32.86, 30.16, 32.37, 32.08, 30.72, 29.91, 27.70, 29.62, 29.72, 29.85],
    50: [25.84, 29.37, 26.41, 27.35, 28.86, 27.17, 26.64, 24.36, 26.59, 26.38, 27.08],
}
COLOUR = (
    "image_Lena512rgb image_Peppers512rgb image_Baboon512rgb image_F16_512rgb image_House256rgb"
)
DABOV_TABLE_IV = [32.27, 31.20, 25.95, 32.78, 33.03]
DAI = "Cameraman256 house barbara boat Lena512"
DAI_TABLE_1 = {50: [26.37, 29.68, 27.16, 26.85, 29.03], 100: [23.10, 25.71, 23.47, 23.92, 25.84]}
NL_BAYES = {
    "bayes": {"computer": 33.27, "dice": 40.55, "traffic": 31.49, "valldemossa": 29.86},
    "pca": {"dice": 40.68, "traffic": 31.28},
}
#: The rows whose bounds are goals.
NOT_REACHED = "... its worst image at sigma 50, montage", "`dai2013`, five images, sigma 100"


def scores(denoise: Callable[..., Image], folder: Path, sigma: int, names: str) -> Image:
    pairs = {name: (truth, noisy) for name, truth, noisy in synthetic_pairs(folder, sigma)}
    chosen = (pairs[name] for name in names.split())
    return np.array([psnr(truth, denoise(z, sigma, channel_axis(z))) for truth, z in chosen])


def profile(name: str) -> Callable[..., Image]:
    return partial(denoise_bm3d, profile=name)


def row(table: Table, name: str, ours: float, published: float, bound: str) -> None:
    floor, goal = ("", bound) if name in NOT_REACHED else (bound, "")
    table.row(name, ours, "dB", floor=floor, goal=goal, beside=published)


def compare(table: Table, name: str, ours: Image, published: list[float], limit: float) -> None:
    row(table, name, ours.mean(), mean := float(np.mean(published)), around(mean, limit))


def dabov(data: Path, table: Table) -> None:
    cases = [("classic-grey", sigma, GREY, own) for sigma, own in DABOV_TABLE_III.items()]
    for folder, sigma, names, published in [*cases, ("classic-colour", 25, COLOUR, DABOV_TABLE_IV)]:
        ours = scores(profile("dabov2007"), data / folder, sigma, names)
        compare(table, f"`dabov2007`, {folder}, sigma {sigma}", ours, published, 0.1)
        worst = np.argmax(published - ours)
        name = f"... its worst image at sigma {sigma}, {names.split()[worst]}"
        row(table, name, ours[worst], published[worst], f">= {published[worst] - 0.35}")


def against_dabov(data: Path, table: Table) -> None:
    full, fast, lebrun = (
        scores(profile(name), data / "classic-grey", 25, GREY).mean()
        for name in ("dabov2007", "dabov2007-fast", "lebrun2012")
    )
    table.row("`dabov2007-fast` under `dabov2007`, sigma 25", full - fast, "dB", floor="<= 0.5")
    table.row(
        "`lebrun2012` against `dabov2007`, sigma 25", abs(full - lebrun), "dB", floor="<= 0.15"
    )


def dai(data: Path, table: Table) -> None:
    for sigma, published in DAI_TABLE_1.items():
        ours = scores(profile("dai2013"), data / "classic-grey", sigma, DAI)
        compare(table, f"`dai2013`, five images, sigma {sigma}", ours, published, 0.2)


def nl_bayes(data: Path, table: Table) -> None:
    for variant, figures in NL_BAYES.items():
        for image, published in figures.items():
            ours = scores(
                partial(denoise_nl_bayes, variant=variant), data / "ipol-colour", 20, image
            )
            name = {"bayes": "NL-Bayes", "pca": "NL-PCA"}[variant]
            compare(table, f"{name}, {image}, sigma 20", ours, [published], 0.25)


def fast_profile_speed(table: Table) -> None:
    image = photograph()
    full, fast = best_times(
        {name: partial(profile(name), image, 25) for name in ("dabov2007", "dabov2007-fast")}
    ).values()
    table.row("Speed of `dabov2007-fast` against `dabov2007`", full / fast, "x", goal=">= 2")


if __name__ == "__main__":
    options = parser(__doc__, needs_data=True).parse_args()
    table = Table("Ours", "Published")
    for measure in (dabov, dai, nl_bayes):
        measure(options.data, table)
    table.start()
    against_dabov(options.data, table)
    if not options.floors:
        fast_profile_speed(table)
    table.finish(options)
