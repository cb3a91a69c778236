"""The settings of BM3D's two stages."""

import math

from .stage import Stage

NORMAL = (
    Stage(
        "hard", "bior1.5", 8, 16, 3, 29, math.inf, 2.72**2,
        kaiser_beta=3.0, round_window=True, shortlist=64, tilt=0.2,
    ),
    Stage(
        "wiener", "dct", 7, 32, 4, 45, 1.5, 1.05, round_window=True, shortlist=192,
        overlap_penalty=0.02, echo_floor=0.0013, mean_strength=0.6, weight_floor=6.0,
    ),
)  # fmt: skip
