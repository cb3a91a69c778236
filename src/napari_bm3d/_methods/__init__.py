"""Denoising methods. They see float32 planes with unit noise, and nothing else."""

from .bm3d import BM3D, NAMED_PROFILES, Profile
from .ensemble import Ensemble
from .method import EachPlane, Method, PaperScale, PlaneNoise, SectionMethod
from .nl_bayes import NLBayes
from .stack import METHODS as STACK_METHODS
from .stack import SharedNoise, StackMethod, frequency_variances, transformed
from .tiles import TileMap

__all__ = [
    "BM3D",
    "NAMED_PROFILES",
    "STACK_METHODS",
    "EachPlane",
    "Ensemble",
    "Method",
    "NLBayes",
    "PaperScale",
    "PlaneNoise",
    "Profile",
    "SectionMethod",
    "SharedNoise",
    "StackMethod",
    "TileMap",
    "frequency_variances",
    "transformed",
]
