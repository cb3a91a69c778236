"""How far the default profile is from the processor's arithmetic limit, on one thread."""

from functools import partial

import numpy as np
from _common import best_times, parser, photograph
from _tables import Table
from numba import njit

from napari_bm3d import Profile, denoise_bm3d
from napari_bm3d._methods.bm3d import window_offsets
from napari_bm3d._methods.bm3d.stage import stages
from napari_bm3d._simd import LANES, Buffer, Index, Variable, add_up, loop, routine

CHAINS, ROUNDS = 12, 2_000_000


@routine
def _multiply_adds(values: Buffer, rounds: Index) -> None:
    factor, chains = values.load(0), [Variable(values.load(i + 1)) for i in range(CHAINS)]
    for _ in loop(values, 0, rounds):
        for chain in chains:
            chain.value = chain.value.multiply_add(factor, factor)
    values.store(2 * LANES, add_up(chain.value for chain in chains))


multiply_adds = njit(lambda values, rounds: _multiply_adds(values, rounds))


def operations(pixels: int) -> float:
    """Count the arithmetic that the method needs, a multiply-add as one, with no waste."""
    total = 0.0
    for stage in stages(Profile(), None):
        transforms = 3 if stage.rule == "wiener" else 2
        offsets = np.sum(abs(window_offsets(stage.reach, stage.round_window)[:, 0]) <= stage.reach)
        matching = 2 * offsets / stage.spacing**2  # subtract, multiply-add
        rows = transforms * stage.block**2
        # Per coefficient: about 4 for a column transform, 2 for Haar, and 5 to shrink and add.
        coefficients = stage.group_size * stage.block**2 / stage.step**2
        total += pixels * (matching + rows + coefficients * (transforms * (4 + 2) + 5))
    return total


if __name__ == "__main__":
    options = parser(__doc__).parse_args()
    image, values = photograph(), np.full(4 * LANES, 0.5, np.float32)
    times = best_times(
        {
            "peak": partial(multiply_adds, values, ROUNDS),
            "normal": partial(denoise_bm3d, image, 25, workers=1),
        }
    )
    limit = operations(image.size) * times["peak"] / (ROUNDS * CHAINS * LANES)
    table = Table()
    table.row("512 x 512 grey, one thread", times["normal"] * 1e3, "ms")
    table.row("Its arithmetic alone, at the measured rate of multiply-adds", limit * 1e3, "ms")
    table.row("Distance from that limit", times["normal"] / limit, "x")
    table.finish(options)
