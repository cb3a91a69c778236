"""Peak memory, each case in a process of its own. Needs Linux or macOS."""

import subprocess
import sys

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


def measure(script: str, *arguments: str) -> float:
    return float(subprocess.check_output([sys.executable, "-c", PRELUDE + script, *arguments]))


if __name__ == "__main__":
    options = parser(__doc__).parse_args()
    table = Table()
    name = "Above input and output, 5000 x 5000 float32, two threads"
    table.row(name, measure(IN_MEMORY), "MB", "<= 600")
    table.finish(check=options.check)
