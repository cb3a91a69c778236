"""The work that cannot be shared between cores, and what it predicts for a workstation.

It needs py-spy, which sees when a thread holds the interpreter's lock.
"""

import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path

from _common import best_times, dim_frame, parser
from _tables import Table

from napari_bm3d import denoise_bm3d

CORES = 16
RATE = 200  # samples a second
MOVIE = """
import sys, time, pathlib, numpy, _common, napari_bm3d
frames = numpy.stack([_common.dim_frame(pathlib.Path(sys.argv[1]))] * 200)
napari_bm3d.denoise_bm3d(frames[:2], workers=1)
def movie():
    napari_bm3d.denoise_bm3d(frames, workers=1)
start = time.perf_counter()
movie()
pathlib.Path(sys.argv[2]).write_text(str(time.perf_counter() - start))
"""


def one_frame(table: Table, data: Path) -> None:
    frame = dim_frame(data)
    times = best_times({str(n): partial(denoise_bm3d, frame, workers=n) for n in (1, 2)}, 10)
    speedup = times["1"] / times["2"]
    serial = 2 / speedup - 1  # by Amdahl's law
    table.row("The dim frame, blind: two threads against one", speedup, "x", goal=">= 1.6")
    table.row("The same: its serial share", 100 * serial, "%")
    table.row(f"The same: predicted for {CORES} cores", 1 / (serial + (1 - serial) / CORES), "x")


def movie(table: Table, data: Path) -> None:
    with tempfile.TemporaryDirectory() as folder:
        samples, seconds = Path(folder, "samples"), Path(folder, "seconds")
        spy = [str(Path(sys.executable).with_name("py-spy")), "record", "--gil", "--nonblocking"]
        spy += ["--format", "raw", "--rate", str(RATE), "--output", str(samples)]
        program = [sys.executable, "-c", MOVIE, str(data.resolve()), str(seconds)]
        subprocess.run(
            [*spy, "--", *program], cwd=Path(__file__).parent, stdout=sys.stderr, check=False
        )
        stacks = [line for line in samples.read_text().splitlines() if ";movie (" in line]
        held = sum(int(line.rpartition(" ")[2]) for line in stacks) / RATE
        share = held / float(seconds.read_text())
    name = "200 such frames: the time under the interpreter's lock"
    table.row(name, 100 * share, "%", goal="<= 3")
    table.row(f"The same: predicted for {CORES} cores, at best", min(CORES, 1 / share), "x")


if __name__ == "__main__":
    options = parser(__doc__, needs_data=True).parse_args()
    table = Table()
    one_frame(table, options.data)
    movie(table, options.data)
    table.finish(options)
