"""Convert real datasets unchanged, and compare every plane with what its own reader gives."""

import io
import json
import math
import tempfile
from collections import Counter
from collections.abc import Iterator
from contextlib import redirect_stderr
from pathlib import Path

import czifile
import liffile
import mrc
import nd2
import numpy as np
import ome_types
import tifffile
import zarr
from _common import Image, parser
from _tables import Table

from napari_bm3d._cli import run_command

#: What the instruments' own headers say: sizes along t, c and z, a pixel in micrometres, names.
FACTS = {
    "FEI-Helios-Ebeam-8bits.tif": ((1, 1, 1), 3.3724, []),
    "test_tiff_Zeiss_SEM_512pix.tif": ((1, 1, 1), 5.965 / 512, []),
    "sima_0.tif": ((1, 1, 1), None, []),
    "ndtiff3.2_multichannel": ((8, 2, 16), 1, ["DAPI", "FITC"]),
    "xz-example.lif": ((20, 2, 1), 17.81554 / 127, ["FITC", "TRITC"]),
    "RGB-multichannel.czi": ((1, 21, 1), 2.95849, ["Bright", *(f"Pol_{15 * k}" for k in range(6))]),
}
#: Why each must not be deconvolved with a model of the PSF.
UNMODELLED = {
    "example-multichannel.nd2": "spinning disk (CSU-W1)",
    "xyz__multiple_images.czi": "Airyscan",
}
#: The lasers that the descriptions name, in nanometres.
LASERS = {"example-zstack.nd2": [488], "example-multichannel.nd2": [None, 405, 488, 561]}


def arrays(path: Path) -> Iterator[Image]:
    if path.suffix == ".nd2":
        yield nd2.imread(path)
    elif path.suffix == ".dv":
        yield mrc.imread(str(path))
    elif path.suffix == ".lif":
        with liffile.LifFile(path) as file:
            yield from (image.asarray() for image in file.images)
    elif path.suffix == ".czi":
        yield np.moveaxis(np.asarray(czifile.imread(str(path))), -1, 0)
    elif path.suffix == ".zarr":
        for level in path.rglob("0"):
            is_array = (level / ".zarray").exists() or (level / "zarr.json").exists()
            if is_array and "labels" not in level.parts:
                yield np.asarray(zarr.load(level))
    elif path.is_dir():
        yield from (tifffile.imread(file, is_ome=False) for file in path.glob("*.tif*"))
    else:
        with tifffile.TiffFile(path) as tiff:
            for each in (each for each in tiff.series if not each.keyframe.is_reduced):
                yield np.moveaxis(each.asarray(), -1, 0) if each.axes[-1] == "S" else each.asarray()


def planes(path: Path) -> Counter[bytes]:
    return Counter(p.tobytes() for each in arrays(path) for p in each.reshape(-1, *each.shape[-2:]))


def wrong_planes(source: Path, target: Path) -> int:
    is_set = source.is_dir() and source.suffix != ".zarr"
    given = max(source.glob("*.tif*")) if is_set else source
    if run_command([str(given), "-o", str(target), "--sigma", "0", "--dtype", "same", "--quiet"]):
        raise SystemExit(f"{source} was refused.")
    if target.suffix == ".tif":
        ome_types.validate_xml(str(tifffile.tiffcomment(target)).encode())
    before, after = planes(source), planes(target)
    return (before - after).total() + (after - before).total()


def wrong_facts(name: str, tiff: Path, store: Path) -> int:
    sizes, size, names = FACTS[name]
    pixels = ome_types.from_tiff(tiff).images[0].pixels
    attributes = zarr.open_group(
        store / "0" if (store / "0/.zgroup").exists() else store
    ).attrs.asdict()
    labels = json.dumps(attributes["omero"])
    step = pixels.physical_size_x
    return sum(
        not is_right
        for is_right in (
            (pixels.size_t, pixels.size_c, pixels.size_z) == sizes,
            math.isclose(step, size, rel_tol=1e-4) if step and size else step == size,
            [channel.name for channel in pixels.channels if channel.name] == names,
            all(f'"label": "{each}' in labels for each in names),
        )
    )


def is_refused(source: Path, target: Path) -> bool:
    with redirect_stderr(io.StringIO()) as errors:
        status = run_command(
            [str(source), "-o", str(target), "--method", "deconvolve", "--overwrite"]
        )
    return status == 1 and UNMODELLED[source.name] in errors.getvalue()


def lasers(tiff: Path) -> list[float | None]:
    return [e.excitation_wavelength for e in ome_types.from_tiff(tiff).images[0].pixels.channels]


if __name__ == "__main__":
    options = parser(__doc__, needs_data=True).parse_args()
    table = Table()
    for dataset in (
        *options.data.glob("datasets/*"),
        *options.data.glob("other-formats/*"),
        *options.data.glob("acquisitions/*"),
    ):
        if dataset.name in UNMODELLED:
            with tempfile.TemporaryDirectory() as folder:
                wrong = int(not is_refused(dataset, Path(folder, "out.ome.tif")))
            table.row(f"{dataset.name}: deconvolved with a wrong PSF", wrong, "", floor="<= 0")
        # On Python 3.11, czifile itself cannot unpack the others.
        if dataset.suffix == ".czi" and dataset.name not in FACTS:
            continue
        with tempfile.TemporaryDirectory() as folder:
            targets = Path(folder, "out.ome.tif"), Path(folder, "out.ome.zarr")
            wrong = sum(wrong_planes(dataset, target) for target in targets)
            table.row(
                f"{dataset.name}: planes that are lost, doubled or changed", wrong, "", floor="<= 0"
            )
            if dataset.name in LASERS:
                wrong = int(lasers(targets[0]) != LASERS[dataset.name])
                table.row(f"{dataset.name}: wrong lasers", wrong, "", floor="<= 0")
            if dataset.name in FACTS:
                wrong = wrong_facts(dataset.name, *targets)
                table.row(
                    f"{dataset.name}: wrong axes, pixel sizes or names", wrong, "", floor="<= 0"
                )
    table.finish(options)
