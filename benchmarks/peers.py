"""Speed and quality beside every other denoiser that is installed, in one run."""

import os
import subprocess
import sys
import tempfile
from collections.abc import Callable
from functools import partial
from pathlib import Path

import imageio.v3 as iio
from _common import (
    best_times,
    dim_frame,
    frames,
    mean_psnr,
    parser,
    photograph,
    psnr,
    synthetic_pairs,
)
from _peers import Denoiser, installed_peers
from _tables import Table

from napari_bm3d import denoise_bm3d, denoise_ensemble, denoise_nl_bayes, estimate_noise

SIGMA = 25
OURS: dict[str, Denoiser] = {
    "fast": partial(denoise_bm3d, profile="fast"),
    "normal": denoise_bm3d,
    "dabov2007": partial(denoise_bm3d, profile="dabov2007"),
    "NL-Bayes": denoise_nl_bayes,
    "NL-PCA": partial(denoise_nl_bayes, variant="pca"),
    "ensemble": denoise_ensemble,
}
AVX2_ONLY = {"NUMBA_CPU_NAME": "haswell", "NUMBA_CPU_FEATURES": "+avx2,+fma,+bmi,+bmi2,+f16c"}
TIME_NORMAL = """
from _common import best_times, photograph
from napari_bm3d import denoise_bm3d
image = photograph()
print(best_times({"": lambda: denoise_bm3d(image, 25)})[""])
"""
FIRST_PICTURE = """
import sys, time, imageio.v3
frame = imageio.v3.imread(sys.argv[1])
start = time.perf_counter()
import {0}
{0}.{1}
print(time.perf_counter() - start)
"""


def blind_against_bm3d(table: Table, peer: Denoiser, data: Path) -> None:
    """The package is told the noise, which we must find."""
    files = {c: data / f"fmd/noisy/Confocal_BPAE_{c}.tif" for c in "GR"}
    images = {
        "a frame of 20 to 120 photons": frames(1)[0],
        "the dim frame": dim_frame(data),
        "a real confocal frame": iio.imread(files["G"]),
        "a real confocal frame with correlated noise": iio.imread(files["R"]),
    }
    for name, image in images.items():
        theirs = partial(peer, image.astype(float), estimate_noise(image).sigma[0])
        times = best_times({"ours": partial(denoise_bm3d, image), "bm3d": theirs}, 3)
        table.row(f"Blind on {name}: time", 1e3 * times["ours"], "ms")
        table.row(
            "The same against `bm3d`: speed", times["bm3d"] / times["ours"], "x", goal=">= 150"
        )

    def first_picture(module: str, call: str) -> float:
        with tempfile.TemporaryDirectory() as empty:
            command = [sys.executable, "-c", FIRST_PICTURE.format(module, call), str(files["G"])]
            environment = os.environ | {"NUMBA_CACHE_DIR": empty}
            printed = subprocess.check_output(command, env=environment, stderr=subprocess.DEVNULL)
        return float(printed)

    calls = ("napari_bm3d", "denoise_bm3d(frame)"), ("bm3d", "bm3d(frame.astype(float), 8)")
    ours, package = map(min, *([first_picture(*each) for each in calls] for _ in range(3)))
    table.row("The first picture with an empty cache, blind on the real frame: time", ours, "s")
    table.row("The same against `bm3d`: speed", package / ours, "x", goal=">= 1.3")


def against_bm3d(table: Table, peer: Denoiser, times: dict[str, float]) -> None:
    rgb = photograph(rgb=True)
    ours: dict[str, Callable[..., object]] = {"normal": denoise_bm3d, "NL-Bayes": denoise_nl_bayes}
    calls: dict[str, Callable[[], object]] = {
        n: partial(f, rgb, SIGMA, -1) for n, f in ours.items()
    }
    colour = best_times({**calls, "bm3d": partial(peer, rgb, SIGMA)}, 2)
    for kind, taken, targets in (
        ("grey", times, {"normal": 220, "NL-Bayes": 12, "ensemble": 3}),
        ("RGB", colour, {"normal": 200, "NL-Bayes": 8}),
    ):
        for name, least in targets.items():
            table.row(
                f"{name} against `bm3d`, {kind}: speed",
                taken["bm3d"] / taken[name],
                "x",
                goal=f">= {least}",
            )
    command, environment = [sys.executable, "-c", TIME_NORMAL], os.environ | AVX2_ONLY
    avx2 = float(subprocess.check_output(command, cwd=Path(__file__).parent, env=environment))
    table.row(
        "normal, compiled for AVX2 only, against `bm3d`: speed",
        times["bm3d"] / avx2,
        "x",
        goal=">= 55",
    )


def against_vapoursynth(table: Table, peers: dict[str, Denoiser], data: Path) -> None:
    pairs = synthetic_pairs(data / "classic-grey", SIGMA)
    truth, image = next(pair for name, *pair in pairs if name == "Lena512")
    image = image.astype("float32")
    for ours, theirs, speed, gain in (("normal", "step 3", 3, 0), ("fast", "step 8", 1, 0.3)):
        peer = f"vapoursynth, {theirs}"
        times = best_times(
            {
                "ours": partial(denoise_bm3d, image, SIGMA, profile=ours, workers=1),
                "theirs": partial(peers[peer], image, SIGMA),
            }
        )
        name = f"{ours} on Lena, on one thread, against {peer}"
        table.row(f"{name}: speed", times["theirs"] / times["ours"], "x", goal=f">= {speed}")
        own, other = (psnr(truth, each(image, SIGMA)) for each in (OURS[ours], peers[peer]))
        table.row(f"{name}: PSNR", own - other, "dB", goal=f">= {gain}")


def plot(times: dict[str, float], scores: dict[str, float], path: Path) -> None:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(7.5, 4.2), layout="constrained")
    axes = figure.subplots()
    for label, colour, is_ours in (("napari-bm3d", "#0b6fb8", True), ("others", "#8a8a8a", False)):
        names = [name for name in times if (name in OURS) == is_ours]
        axes.scatter([times[n] for n in names], [scores[n] for n in names], c=colour, label=label)
        for name in names:
            shift = {"NL-PCA": (6, -3), "bm3dornl": (6, -11), "dabov2007": (-45, -14)}.get(
                name, (4, 5)
            )
            axes.annotate(
                name, (times[name], scores[name]), shift, textcoords="offset points", color=colour
            )
    axes.set(
        xscale="log", xlabel="Seconds for 512 x 512 grey", ylabel="PSNR on Set12, sigma 25 (dB)"
    )
    axes.margins(0.1)
    axes.grid(alpha=0.25)
    axes.legend(loc="upper left")
    figure.savefig(path, dpi=110)


if __name__ == "__main__":
    arguments = parser(__doc__, needs_data=True)
    arguments.add_argument("--plot", type=Path, help="draw quality against time into this PNG file")
    options = arguments.parse_args()
    peers, image = installed_peers(), photograph()
    everyone = OURS | peers
    scores = {name: mean_psnr(f, options.data / "set12", SIGMA) for name, f in everyone.items()}
    times = best_times({name: partial(f, image, SIGMA) for name, f in everyone.items()}, 4)
    table = Table("Set12, sigma 25", "512 x 512 grey", first="Method")
    for name in everyone:
        table.cells(name, f"{scores[name]:.2f} dB", f"{times[name] * 1e3:,.0f} ms")
    if options.plot:
        plot(times, scores, options.plot)
    table.start()
    if "bm3d" in peers:
        blind_against_bm3d(table, peers["bm3d"], options.data)
        against_bm3d(table, peers["bm3d"], times)
    if "vapoursynth, step 3" in peers:
        against_vapoursynth(table, peers, options.data)
    table.finish(options)
