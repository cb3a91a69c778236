"""PSNR of the default profile under white noise of a known sigma."""

from pathlib import Path

import numpy as np
from _common import Table, channel_axis, parser, psnr, synthetic_pairs

from napari_bm3d import denoise_bm3d

FLOORS = [
    ("classic-grey", 10, 34.59),
    ("classic-grey", 25, 30.30),
    ("classic-grey", 50, 26.91),
    ("classic-colour", 25, 30.99),
    ("set12", 25, 29.98),
]


def known_sigma(data: Path, table: Table) -> None:
    for name, sigma, floor in FLOORS:
        scores = [
            psnr(truth, denoise_bm3d(noisy, sigma, channel_axis(noisy)))
            for _, truth, noisy in synthetic_pairs(data / name, sigma)
        ]
        table.row(f"{name}, sigma {sigma}", float(np.mean(scores)), "dB", f">= {floor}")


if __name__ == "__main__":
    options = parser(__doc__, needs_data=True).parse_args()
    table = Table()
    known_sigma(options.data, table)
    table.finish(check=options.check)
