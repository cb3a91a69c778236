"""What `deconvolve` gains over its input, with faulty PSFs and faulty images."""

import warnings
from collections import defaultdict
from itertools import islice

import numpy as np
from _blur_faults import KINDS, sweep
from _common import parser
from _tables import Table

from napari_bm3d import deconvolve

_HARM = 0.3  # dB

if __name__ == "__main__":
    arguments = parser(__doc__)
    arguments.add_argument("--seed", type=int, default=0)
    arguments.add_argument("--data", help="not used")
    options = arguments.parse_args()
    warnings.simplefilter("ignore", UserWarning)
    gains = defaultdict[str, dict[str, list[float]]](lambda: {kind: [] for kind in KINDS})
    for run in islice(sweep(options.seed), 0, None, 7 if options.floors else 1):
        case, result = run.case, deconvolve(run.case.noisy, run.case.psf)
        gains[run.fault][run.kind].append(case.score(result) - case.score(case.noisy))
    table, every = Table(*KINDS, "Least", first="Mean gain, dB"), list[float]()
    for fault, by_kind in gains.items():
        runs = [gain for kind in KINDS for gain in by_kind[kind]]
        means = (f"{np.mean(by_kind[kind]):.1f}" if by_kind[kind] else "" for kind in KINDS)
        table.cells(fault[0].upper() + fault[1:], *means, f"{min(runs):z.1f}")
        every += runs
    table.start()
    name = f"Runs of {len(every)} that are over {_HARM} dB under their input"
    harmed = int(np.sum(np.less(every, -_HARM)))
    table.row(name, harmed, "", floor="<= 0")
    table.finish(options)
