"""Noise that depends on the signal: find how its variance does, and stabilise that variance."""

from .dim_counts import ground_of_even_points, measure_dim_counts
from .sparse_counts import MOST_HALVINGS, which_are_dim
from .stabilisation import Stabilisation
from .stabilisers import CurveStabiliser, Stabiliser
from .stage import AfterMixing, Stabilised
from .variance_law import DIM_PHOTONS, fit_read_noise, law_of

__all__ = [
    "DIM_PHOTONS",
    "MOST_HALVINGS",
    "AfterMixing",
    "CurveStabiliser",
    "Stabilisation",
    "Stabilised",
    "Stabiliser",
    "fit_read_noise",
    "ground_of_even_points",
    "law_of",
    "measure_dim_counts",
    "which_are_dim",
]
