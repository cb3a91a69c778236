"""The settings of BM3D's two stages."""

import math

from .stage import Stage

NORMAL = (
    Stage("hard", "bior1.5", 8, 16, 3, 31, math.inf, 2.75**2, round_window=True, shortlist=64),
    Stage(
        "wiener", "dct", 6, 32, 3, 39, 2.25, 0.75,
        round_window=True, shortlist=128, overlap_penalty=0.035, echo_floor=0.002,
    ),
)  # fmt: skip
