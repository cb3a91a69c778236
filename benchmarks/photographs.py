"""PSNR of `normal` beside the `bm3d` package's, on four sets at three sigmas."""

import json
from pathlib import Path

import numpy as np
from _common import Table, channel_axis, parser, psnr, synthetic_pairs
from _peers import Denoiser, installed_peers

from napari_bm3d import denoise_bm3d

SETS = "bsd-grey", "bsd-colour", "set12", "classic-colour"
SIGMAS = 15, 25, 50


def score(denoise: Denoiser, folder: Path, sigma: float) -> float:
    pairs = synthetic_pairs(folder, sigma)
    return float(np.mean([psnr(truth, denoise(noisy, sigma)) for _, truth, noisy in pairs]))


if __name__ == "__main__":
    arguments = parser(__doc__, needs_data=True)
    arguments.add_argument(
        "--keep", type=Path, help="a JSON file for the package's scores, which take 15 minutes"
    )
    options, table = arguments.parse_args(), Table()
    kept = json.loads(options.keep.read_text()) if options.keep and options.keep.exists() else {}
    for name, sigma in ((name, sigma) for name in SETS for sigma in SIGMAS):
        row, folder = f"{name}, sigma {sigma}", options.data / name
        if row not in kept:
            kept[row] = score(installed_peers()["bm3d"], folder, sigma)
            if options.keep:
                options.keep.write_text(json.dumps(kept))
        ours = score(
            lambda image, sigma: denoise_bm3d(image, sigma, channel_axis(image)), folder, sigma
        )
        table.row(
            f"{row}: {ours:.2f} dB, `bm3d` {kept[row]:.2f}; lead", ours - kept[row], "dB", ">= 0"
        )
    table.finish(check=options.check)
