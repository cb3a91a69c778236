"""The network that sets the third stage's weights, which are called gates here.

What a method removed, and what it kept, are each split into bands (`bands.py`). For every value of
every band, the network gives a gate from 0 to 1: the share of a removed value that goes back, or
the share of a faint kept value that goes. The correction is the sum of these shares.

The network is a small U-Net on three grids, whose cells are 2, 4 and 12 pixels wide. On the coarse
one it also sees the mean of its own features over a wide window, which tells it how common faint
things are there. `fitting/fit_gate.py` fits it, and the tests have it in plain NumPy.
"""

from collections.abc import Callable, Sequence
from functools import cache
from importlib.resources import files
from itertools import pairwise

import numpy as np

from .._arrays import Floats
from .._simd import LANES, Workspace, borrowed_workspace, compile_beside, smoothed
from .._threads import ThreadPool
from .bands import FINE_VALUES, add_enlarged, pyramid
from .layers import LEAK, line_length, valid
from .passes import FEATURES, VALUES, Inputs, Layers, Rings, Rows, ascend, convolve, descend
from .situation import Situation

_WINDOW = 11  # the side of the wide window, in coarse cells
# The fewest and the most rows of coarse cells in a thread's task. Each task repeats a row or two of
# its neighbours' work, and the cuts change no bit of the result.
_TASK_ROWS = 3, 24
_RING_ROWS = 4
#: Factors on the gates where photons are few. A real detector's single pulses then pass for fine
#: detail, so less of the two finest bands goes back. And the widest band, which holds a dark
#: region's mean, loses nothing.
DIM_LIGHT_SCALES = np.ones(VALUES, np.float32)
DIM_LIGHT_SCALES[:FINE_VALUES], DIM_LIGHT_SCALES[-1] = 0.2, 0


@cache
def fitted_layers() -> Layers:
    with files(__package__).joinpath("weights.npz").open("rb") as file, np.load(file) as stored:
        return Layers(*(np.ascontiguousarray(stored[name], np.float32) for name in Layers._fields))


def _rings(layers: Layers, width: int, workspace: Workspace) -> Rings:
    """Return scratch rows for a half grid that is `width` wide."""
    widths = layers.encode, layers.decode, layers.gates, layers.quarter, layers.from_quarter
    channels = VALUES, FEATURES, *(weights.shape[1] for weights in widths)
    # Zeros, as left-over bytes can be denormal numbers, which are slow even in unused lanes.
    return Rings(
        *(
            workspace.zeros(name, _RING_ROWS, count, line_length(width))
            for name, count in zip(Rings._fields, channels, strict=True)
        )
    )


def _activations(count: int, height: int, weights: Floats, width: int) -> Floats:
    return np.zeros((count, height, weights.shape[1], line_length(width)), np.float32)


def _context(coarse: Floats, width: int, situations: Floats, layers: Layers) -> Floats:
    """Return what the coarse grid adds to the quarter grid, as (plane, y, channel, x)."""
    count, height, channels, length = coarse.shape

    def layer(source: Floats, weights: Floats, leak: float) -> Floats:
        out = _activations(count, height, weights, width)
        convolve(source, weights, out, width, leak)
        return out

    local = layer(coarse, layers.coarse, LEAK)
    by_channel = valid(local, width).swapaxes(1, 2).reshape(-1, height, width)
    means = smoothed(by_channel, np.ones(_WINDOW)).reshape(count, channels, height, width)
    joined = np.zeros((count, height, len(layers.context) - 1, length), np.float32)
    joined[:, :, :channels] = local
    valid(joined, width)[:, :, channels : 2 * channels] = means.swapaxes(1, 2)
    joined[:, :, 2 * channels :] = situations[:, None, :, None]
    return valid(layer(layer(joined, layers.context, LEAK), layers.from_coarse, 1.0), width)


def inputs_of(
    noisy: Floats,
    result: Floats,
    skews: Floats | None,
    situations: Sequence[Situation],
    pool: ThreadPool,
) -> Inputs:
    """Extend the planes to whole cells of the quarter grid, and build their pyramids."""
    height, width = (side + -side % 4 for side in result.shape[1:])
    half = len(result), height // 2, width // 2 + -(width // 2) % LANES
    if skews is None:
        half_skews = np.zeros(half, np.float32)
    else:
        cells = skews[:, ::2, ::2]
        extra = [(0, side - given) for side, given in zip(half, cells.shape, strict=True)]
        half_skews = np.pad(cells, extra, "edge")
    noise = np.array([situation.band_noise() for situation in situations], np.float32)
    removed, kept = pool.map(lambda p: pyramid(p, (height, width)), [noisy - result, result])
    return Inputs(removed, kept, half_skews, noise)


def correction(
    noisy: Floats,
    result: Floats,
    skews: Floats | None,
    situations: Sequence[Situation],
    pool: ThreadPool,
) -> Floats:
    """Return what to add to `result`, which is `noisy` denoised. All arrays are (plane, y, x).

    The noise has a variance of one. `skews` is its skewness at each pixel, or None for zeros.
    """
    layers, inputs = fitted_layers(), inputs_of(noisy, result, skews, situations, pool)
    if skews is not None:
        layers = layers._replace(gates=layers.gates * DIM_LIGHT_SCALES)
    count, half_height, pitch = inputs.skews.shape
    height, width = (-(-side // 4) for side in result.shape[1:])  # of the quarter grid
    # Only whole coarse cells count, as in the fit. The last one serves the pixels beyond it too.
    down, across = max(height // 3, 1), max(width // 3, 1)
    rounds = -(-down // (_TASK_ROWS[1] * pool.workers))
    tasks = min(rounds * pool.workers, -(-down // _TASK_ROWS[0]))
    cuts = list(pairwise([*(down * task // tasks * 3 for task in range(tasks)), height]))

    def run(kernel: Callable[..., None], *arrays: object) -> None:
        def on_rows(rows: Rows) -> None:
            pool.advance(0)  # raises if the call was cancelled
            with borrowed_workspace() as workspace:
                kernel(inputs, layers, _rings(layers, 2 * width, workspace), rows, *arrays)

        list(pool.map(on_rows, cuts))

    quarter = _activations(count, height, layers.quarter, width)
    coarse = _activations(count, down, layers.to_coarse, across)
    run(descend, quarter, coarse)
    numbers = np.array([situation.as_numbers() for situation in situations])
    context = _context(coarse, across, numbers, layers).take(np.arange(width) // 3, -1, mode="clip")
    for phase in range(3):
        rows = valid(quarter, width)[:, phase::3]
        rows += context.take(range(rows.shape[1]), 1, mode="clip")
    fine = np.empty((count, 2 * half_height, 2 * pitch), np.float32)
    wide = np.zeros((count, half_height + 2, pitch + 2), np.float32)
    run(ascend, quarter, (fine, wide))
    wide[:, 0], wide[:, -1] = wide[:, 1], wide[:, -2]
    wide[..., 0], wide[..., 2 * width + 1] = wide[..., 1], wide[..., 2 * width]
    add_enlarged(wide, fine)
    return fine[:, : result.shape[1], : result.shape[2]]


def _warm_up() -> None:
    blank = np.zeros((1, 16, 16), np.float32)
    correction(blank, blank, None, [Situation("normal", "grey", None)], ThreadPool(1, 1, None))


def compile_ahead(pool: ThreadPool) -> None:
    """On first use, compile the network on a spare core, while this one compiles the method."""
    if pool.workers > 1:
        compile_beside(_warm_up, add_enlarged)
