"""Speed against the `bm3d` package, side by side in one run. Install that package first."""

from functools import partial

import bm3d
from _common import Table, best_times, parser, photograph

from napari_bm3d import denoise_bm3d

if __name__ == "__main__":
    options = parser(__doc__).parse_args()
    table = Table()
    for name, peer, axis in (("grey", bm3d.bm3d, None), ("RGB", bm3d.bm3d_rgb, -1)):
        image = photograph(rgb=axis is not None)
        calls = {"ours": partial(denoise_bm3d, image, 25, axis), "peer": partial(peer, image, 25)}
        times = best_times(calls, 3)
        table.row(f"Speed against bm3d, {name}", times["peer"] / times["ours"], "x", ">= 50")
    table.finish(check=options.check)
