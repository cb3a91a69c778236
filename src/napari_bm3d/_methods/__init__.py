"""Denoising methods. They see float32 planes with unit noise, and nothing else."""

from .bm3d import BM3D, NAMED_PROFILES, Profile
from .ensemble import Ensemble
from .method import Method, PaperScale, PlaneNoise
from .nl_bayes import NLBayes
from .tiles import Tile

__all__ = [
    "BM3D",
    "NAMED_PROFILES",
    "Ensemble",
    "Method",
    "NLBayes",
    "PaperScale",
    "PlaneNoise",
    "Profile",
    "Tile",
]
