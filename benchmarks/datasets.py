"""Convert real datasets unchanged, and compare every plane with what its own reader gives."""

import tempfile
from collections import Counter
from collections.abc import Iterator
from pathlib import Path

import liffile
import nd2
import numpy as np
import ome_types
import tifffile
import zarr
from _common import Image, Table, parser

from napari_bm3d._cli import run_command


def arrays(path: Path) -> Iterator[Image]:
    if path.suffix == ".nd2":
        yield nd2.imread(path)
    elif path.suffix == ".lif":
        with liffile.LifFile(path) as file:
            yield from (image.asarray() for image in file.images)
    elif path.suffix == ".zarr":
        for level in path.rglob("0"):
            is_array = (level / ".zarray").exists() or (level / "zarr.json").exists()
            if is_array and "labels" not in level.parts:
                yield np.asarray(zarr.load(level))
    elif path.is_dir():
        yield from (tifffile.imread(file, is_ome=False) for file in path.glob("*.tiff"))
    else:
        with tifffile.TiffFile(path) as tiff:
            yield from (each.asarray() for each in tiff.series if not each.keyframe.is_reduced)


def planes(path: Path) -> Counter[bytes]:
    return Counter(p.tobytes() for each in arrays(path) for p in each.reshape(-1, *each.shape[-2:]))


def wrong_planes(source: Path, target: Path) -> int:
    is_set = source.is_dir() and source.suffix != ".zarr"
    given = max(source.glob("*.tiff")) if is_set else source
    if run_command([str(given), "-o", str(target), "--sigma", "0", "--quiet"]):
        raise SystemExit(f"{source} was refused.")
    if target.suffix == ".tif":
        ome_types.validate_xml(str(tifffile.tiffcomment(target)).encode())
    before, after = planes(source), planes(target)
    return (before - after).total() + (after - before).total()


if __name__ == "__main__":
    options = parser(__doc__, needs_data=True).parse_args()
    table = Table()
    for dataset in sorted((options.data / "datasets").iterdir()):
        if dataset.suffix == ".czi":  # on Python 3.11, czifile itself cannot unpack all of them
            continue
        with tempfile.TemporaryDirectory() as folder:
            targets = Path(folder, "out.ome.tif"), Path(folder, "out.ome.zarr")
            wrong = sum(wrong_planes(dataset, target) for target in targets)
        table.row(f"{dataset.name}: planes that are lost, doubled or changed", wrong, "", "<= 0")
    table.finish(check=options.check)
