"""Quality and speed of `deconvolve`, beside scikit-image and, if it is installed, RedLionfish."""

import importlib.util
import tempfile
import time
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path
from statistics import fmean
from typing import Any

import dask.array as da
import imageio.v3 as iio
import numpy as np
import tifffile
from _blurred import (
    CLASSICS,
    CONFOCAL,
    OFFSET,
    WIDEFIELD,
    Blurred,
    classic,
    fibres,
    imaged,
    microscopes,
)
from _common import Image, best_times, parser
from _tables import Table, around
from memory import measure
from skimage.restoration import richardson_lucy

from napari_bm3d import deconvolve, measure_psf, model_psf

STORED = """
import dask.array as da, zarr
from napari_bm3d import deconvolve
folder, inputs, copies = sys.argv[1:]
one, psf = (np.load(f"{inputs}/{name}.npy") for name in ("stack", "psf"))
source = da.tile(da.from_array(one, -1), (1, 2, int(copies)))
da.to_zarr(deconvolve(source, psf), f"{folder}/out")
print(peak())
"""


def _ours(case: Blurred) -> Image:
    return np.asarray(deconvolve(case.noisy, case.psf, **case.options))


def _light(case: Blurred) -> Image:
    """The peers are told the offset."""
    return np.asarray(np.maximum(case.noisy - np.float32(OFFSET), 0))


def _scikit_image(case: Blurred, iterations: int = 30) -> Image:
    psf = case.psf.astype(np.float32)
    return np.asarray(richardson_lucy(_light(case), psf, iterations, clip=False) + OFFSET)


def _red_lionfish(case: Blurred) -> Image:
    from RedLionfishDeconv import doRLDeconvolutionFromNpArrays as solve

    return np.asarray(solve(_light(case), case.psf, niter=30, method="cpu") + OFFSET)


def quality(data: Path, table: Table, *, with_peer: bool) -> None:
    scores, theirs = [], []
    for name, floor, case in microscopes(data):
        scores.append(case.score(_ours(case)))
        counts = (3, 10, 30) * with_peer
        theirs.append(max((case.score(_scikit_image(case, n)) for n in counts), default=0))
        table.row(name, scores[-1], "dB", floor=f">= {floor}", beside=theirs[-1] or None)
    table.row("Mean", fmean(scores), "dB", floor=">= 36.8", beside=fmean(theirs) or None)


def classics(data: Path, table: Table) -> None:
    gains = []
    for name, floors in CLASSICS.items():
        image = iio.imread(data / f"classic-grey/{name}.png")
        for scenario, floor in enumerate(floors):
            case = classic(image, scenario)
            gains.append(case.score(_ours(case)) - case.score(case.noisy))
            table.require(f"{name}, scenario {scenario + 1}", gains[-1], f">= {floor}")
        table.row(f"{name}: gain over the input in six scenarios", fmean(gains[-6:]), "dB")
    table.row("Mean gain", fmean(gains), "dB", floor=">= 6.5")


def bars(data: Path, table: Table) -> None:
    """The stack was shrunk after it was blurred, so its PSF fits only roughly."""
    image, psf, truth = (
        tifffile.imread(data / f"blur/bars25_{name}.tif") for name in ("data", "kernel", "actual")
    )
    likeness = 100 * np.corrcoef(deconvolve(image, psf).ravel(), truth.ravel())[0, 1]
    table.row(
        "`bars25_data`: correlation with the truth", likeness, "%", floor=">= 70", goal=">= 80"
    )


def _dapi_psf() -> Image:
    return model_psf((0.3, 0.13, 0.13), na=1.45, wavelength=0.461, index=1.512)


def real_light(data: Path, table: Table) -> None:
    def read(name: str) -> Image:
        return tifffile.imread(data / f"blur/{name}.tif")

    tirf = model_psf((0.065, 0.065), na=1.45, wavelength=0.68)
    psfs = {
        "dapi_widefield": _dapi_psf(),
        "confocal_grid": measure_psf(read("confocal_beads")),
        "bars25_data": read("bars25_kernel"),
        "tirf_9hz": tirf,
        "tirf_100hz": tirf,
    }
    for name, psf in psfs.items():
        image = read(name)
        dark = np.quantile(image, 0.001)
        change = 100 * ((deconvolve(image, psf).mean() - dark) / (image.mean() - dark) - 1)
        table.row(f"`{name}`: change of the light", change, "%", goal=around(0, 3))


def _width(profile: Image, step: float) -> float:
    fine = np.interp(np.arange(0, len(profile) - 1, 0.01), np.arange(len(profile)), profile)
    return float(np.count_nonzero(fine > profile.max() / 2) * 0.01 * step)


def against_psfmodels(table: Table) -> None:
    import psfmodels

    for na, index, sample in ((1.45, 1.512, 1.512), (1.2, 1.333, 1.333), (1.3, 1.515, 1.4)):
        depth = 10 * (sample != index)
        optics: dict[str, Any] = {"na": na, "index": index, "sample_index": sample, "depth": depth}
        ours = model_psf((0.05, 0.02, 0.02), wavelength=0.52, **optics)
        planes = np.arange(-80, 81) * 0.05 + depth * index / sample
        theirs = psfmodels.vectorial_psf(
            planes, 61, 0.02, depth, 0.52, {"NA": na, "ni": index, "ni0": index, "ns": sample}
        )
        for axis, step in ((0, 0.05), (2, 0.02)):
            widths = []
            for psf in (ours, theirs):
                line: list[int | slice] = [*map(int, np.unravel_index(psf.argmax(), psf.shape))]
                line[axis] = slice(None)
                widths.append(1000 * _width(psf[tuple(line)], step))
            name = f"NA {na}, {depth} µm deep in an index of {sample}: width along {'zyx'[axis]}"
            table.row(
                name, widths[0], "nm", goal=around(widths[1], widths[1] / 10), beside=widths[1]
            )


def _stack(psf: Image, peak: float) -> Blurred:
    rng, shape = np.random.default_rng(0), np.add((62, 300, 300), psf.shape) - 1
    return imaged(fibres(rng, tuple(shape), 400), psf, peak, rng)


def speed(data: Path, table: Table) -> None:
    peers: dict[str, Callable[[Blurred], Image]] = {"scikit-image": _scikit_image}
    if importlib.util.find_spec("RedLionfishDeconv"):
        peers["RedLionfish"] = _red_lionfish
    for name, psf, peak in (
        ("Confocal, 20 photons", CONFOCAL, 20),
        ("Widefield, 200 photons", WIDEFIELD, 200),
        ("Widefield, 5000 photons", WIDEFIELD, 5000),
        ("Widefield, `model_psf`", model_psf((0.3, 0.13, 0.13), na=1.4, wavelength=0.52), 200),
    ):
        case = _stack(psf, peak)
        calls = {key: partial(call, case) for key, call in (peers | {"": _ours}).items()}
        times = best_times(calls, 2 if psf.size < 1e5 else 1)
        table.row(f"{name}: time", times[""], "s")
        for peer in peers:
            table.row(f"The same: speed against {peer}", times[peer] / times[""], "x", goal=">= 1")
    image = tifffile.imread(data / "blur/dapi_widefield.tif")
    case = Blurred(image, image, _dapi_psf())
    times = best_times({"ours": partial(_ours, case), "": partial(_scikit_image, case)}, 2)
    table.row("`dapi_widefield`, `model_psf`: time", times["ours"], "s")
    table.row("The same: speed against scikit-image", times[""] / times["ours"], "x", goal=">= 3")


def lazily(table: Table) -> None:
    case, times, results = _stack(WIDEFIELD, 200), [], []
    for copies in ((1, 1, 1), (1, 2, 5)):
        source, start = da.tile(da.from_array(case.noisy, -1), copies), time.perf_counter()
        results.append(deconvolve(source, case.psf).compute())
        times.append(time.perf_counter() - start)
    table.row("Ten times the voxels, from dask: time", times[1] / times[0], "x", goal="<= 12")
    unlike = int(np.sum(results[1] != deconvolve(source.compute(), case.psf)))
    table.row("The same: voxels that differ from the result in memory", unlike, "", goal="<= 0")


def memory(table: Table) -> None:
    """It goes first: on Linux, a new process inherits the peak of this one."""
    case = _stack(WIDEFIELD, 200)
    with tempfile.TemporaryDirectory() as inputs:
        np.save(f"{inputs}/stack.npy", case.noisy)
        np.save(f"{inputs}/psf.npy", case.psf)
        for times_as_many in (10, 20):
            used = measure(STORED, inputs, str(times_as_many // 2))
            table.row(
                f"{times_as_many} times the voxels, to zarr: memory", used, "MB", goal="<= 2500"
            )


if __name__ == "__main__":
    options = parser(__doc__, needs_data=True).parse_args()
    warnings.simplefilter("ignore", UserWarning)
    results = Table()
    if not options.floors:
        memory(results)
    results.start("`deconvolve`", "scikit-image at its best")
    quality(options.data, results, with_peer=not options.floors)
    results.start()
    classics(options.data, results)
    bars(options.data, results)
    if not options.floors:
        real_light(options.data, results)
        if importlib.util.find_spec("psfmodels"):
            results.start("`model_psf`", "`psfmodels`")
            against_psfmodels(results)
        results.start()
        speed(options.data, results)
        lazily(results)
    results.finish(options)
