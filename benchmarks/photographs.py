"""PSNR of `normal` beside the `bm3d` package's, on four sets at three sigmas."""

import json
from pathlib import Path

from _common import Table, mean_psnr, normal, parser
from _peers import installed_peers

SETS = "bsd-grey", "bsd-colour", "set12", "classic-colour"
SIGMAS = 15, 25, 50


if __name__ == "__main__":
    arguments = parser(__doc__, needs_data=True)
    arguments.add_argument(
        "--keep", type=Path, help="a JSON file for the package's scores, which take half an hour"
    )
    options, table = arguments.parse_args(), Table("`normal`", "`bm3d`")
    kept = json.loads(options.keep.read_text()) if options.keep and options.keep.exists() else {}
    for name, sigma in ((name, sigma) for name in SETS for sigma in SIGMAS):
        row, folder = f"{name}, sigma {sigma}", options.data / name
        if row not in kept:
            kept[row] = mean_psnr(installed_peers()["bm3d"], folder, sigma)
            if options.keep:
                options.keep.write_text(json.dumps(kept))
        ours = mean_psnr(normal, folder, sigma)
        table.row(row, ours, "dB", f">= {kept[row]}", beside=kept[row])
    table.finish(check=options.check)
