"""Peak memory, each case in a process of its own. Needs Linux or macOS, and 8 GB of disk."""

import subprocess
import sys
import tempfile

from _common import Table, parser

PRELUDE = """
import resource, sys
import numpy as np
from napari_bm3d import denoise_bm3d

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


def measure(script: str, *arguments: str) -> float:
    return float(subprocess.check_output([sys.executable, "-c", PRELUDE + script, *arguments]))


if __name__ == "__main__":
    options = parser(__doc__).parse_args()
    table = Table()
    name = "Above input and output, 5000 x 5000 float32, two threads"
    table.row(name, measure(IN_MEMORY), "MB", "<= 600")
    for name, shape in (("4 GB stack", "250 2000 2000"), ("20,000 x 20,000 plane", "20000 20000")):
        for way in ("out=", "dask"):
            with tempfile.TemporaryDirectory() as folder:
                used = measure(TO_ZARR, folder, way, *shape.split())
            table.row(f"Whole process, {name}, zarr to zarr through `{way}`", used, "MB", "<= 1500")
    table.finish(check=options.check)
