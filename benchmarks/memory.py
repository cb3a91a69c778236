"""Peak memory, each case in a process of its own. Needs Linux or macOS, and 12 GB of disk."""

import subprocess
import sys
import tempfile

from _common import parser
from _tables import Table

PRELUDE = """
import resource, sys
import numpy as np
from napari_bm3d import denoise_bm3d, denoise_stack

def peak():
    unit = 1 if sys.platform == "darwin" else 1024
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit / 1e6

random = np.random.default_rng(0)
"""

IN_MEMORY = """
denoise_bm3d(random.standard_normal((64, 64), np.float32), 1)
image = random.standard_normal((5000, 5000), np.float32)
before = peak()
result = denoise_bm3d(image, 1, workers=2)
print(peak() - before - result.nbytes / 1e6)
"""

TO_ZARR = """
import zarr, dask.array as da
folder, way, *sizes = sys.argv[1:]
shape = tuple(map(int, sizes))
chunks = (1,) * (len(shape) - 2) + (1000, 1000)
source, target = (
    zarr.create_array(f"{folder}/{name}", shape=shape, chunks=chunks, dtype="f4", compressors=None)
    for name in ("in", "out")
)
noise = random.standard_normal(chunks, np.float32)
for index in np.ndindex(source.cdata_shape):
    source.blocks[index] = noise
if way == "dask":
    da.store(denoise_bm3d(da.from_zarr(source), profile="fast"), target, lock=False)
else:
    denoise_bm3d(source, profile="fast", out=target)
assert 0 < target.blocks[index].std() < 0.5
print(peak())
"""


STACK = """
import zarr, dask.array as da
from skimage.data import camera
folder, way = sys.argv[1:]
shape, chunks = (250, 2000, 2000), (1, 1000, 1000)
source, target = (
    zarr.create_array(f"{folder}/{name}", shape=shape, chunks=chunks, dtype="f4", compressors=None)
    for name in ("in", "out")
)
scene = np.tile(camera(), (2, 2))[:1000, :1000]
for index in np.ndindex(source.cdata_shape):
    source.blocks[index] = scene + 20 * random.standard_normal(chunks, np.float32)
if way == "dask":
    da.store(denoise_stack(da.from_zarr(source)), target, lock=False)
else:
    denoise_stack(source, out=target)
assert np.std(target.blocks[index] - scene) < 5
print(peak())
"""

COMMAND = """
import tifffile, zarr
from napari_bm3d._cli import run_command
folder, suffix = sys.argv[1:]
shape, plane = (250, 2000, 2000), random.standard_normal((2000, 2000), np.float32)
source = f"{folder}/in{suffix}"
if suffix == ".ome.tif":
    planes, metadata = (plane for _ in range(250)), {"axes": "ZYX"}
    tifffile.imwrite(source, planes, shape=shape, dtype="f4", bigtiff=True, metadata=metadata)
else:
    group = zarr.open_group(source, mode="w", zarr_format=2)
    axes = [{"name": name, "type": "space"} for name in "zyx"]
    group.attrs["multiscales"] = [{"axes": axes, "datasets": [{"path": "0"}, {"path": "1"}]}]
    options = {"chunks": (1, 1000, 1000), "dtype": "f4", "compressors": None}
    finest = group.create_array("0", shape=shape, **options)
    group.create_array("1", shape=(250, 1000, 1000), **options)
    for z in range(250):
        finest[z] = plane
assert not run_command([source, "-o", f"{folder}/out{suffix}", "--profile", "fast", "--quiet"])
print(peak())
"""


def measure(script: str, *arguments: str) -> float:
    with tempfile.TemporaryDirectory() as folder:
        command = [sys.executable, "-c", PRELUDE + script, folder, *arguments]
        return float(subprocess.check_output(command))


if __name__ == "__main__":
    options = parser(__doc__).parse_args()
    table = Table()
    name = "Above input and output, 5000 x 5000 float32, two threads"
    table.row(name, measure(IN_MEMORY), "MB", goal="<= 600")
    for name, shape in (("4 GB stack", "250 2000 2000"), ("20,000 x 20,000 plane", "20000 20000")):
        for way in ("out=", "dask"):
            used = measure(TO_ZARR, way, *shape.split())
            table.row(
                f"Whole process, {name}, zarr to zarr through `{way}`", used, "MB", goal="<= 1500"
            )
    for suffix in (".ome.tif", ".ome.zarr"):
        table.row(
            f"The command on a 4 GB `{suffix}`", measure(COMMAND, suffix), "MB", goal="<= 1500"
        )
    for way in ("out=", "dask"):
        name = f"`denoise_stack`, 4 GB, zarr to zarr through `{way}`"
        table.row(name, measure(STACK, way), "MB", goal="<= 2000")
    table.finish(options)
