"""PSNR of `normal` beside the `bm3d` package's, on four sets at three sigmas."""

import json
from pathlib import Path

from _common import mean_psnr, normal, parser
from _peers import installed_peers
from _tables import Table

SETS = "bsd-grey", "bsd-colour", "set12", "classic-colour"
SIGMAS = 15, 25, 50
#: The package's scores take half an hour. Delete this file to measure them again.
KEPT = Path(__file__).with_name("bm3d_scores.json")


if __name__ == "__main__":
    options, table = parser(__doc__, needs_data=True).parse_args(), Table("`normal`", "`bm3d`")
    kept = json.loads(KEPT.read_bytes()) if KEPT.exists() else {}
    for name, sigma in ((name, sigma) for name in SETS for sigma in SIGMAS):
        row, folder = f"{name}, sigma {sigma}", options.data / name
        if row not in kept:
            kept[row] = round(mean_psnr(installed_peers()["bm3d"], folder, sigma), 2)
            KEPT.write_text(json.dumps(kept, indent=2) + "\n")
        ours = mean_psnr(normal, folder, sigma)
        table.row(row, ours, "dB", floor=f">= {kept[row]}", beside=kept[row])
    table.finish(options)
