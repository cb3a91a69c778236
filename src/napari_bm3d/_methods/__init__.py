"""Denoising methods. They see float32 planes with unit noise, and nothing else."""

from .aggregation import clear, spread_weights
from .bm3d import BM3D, NAMED_PROFILES, Profile
from .ensemble import Ensemble
from .method import EachPlane, Method, PaperScale, PlaneNoise, SectionMethod
from .nl_bayes import NLBayes
from .tiles import Estimate, Tile, TileMap, aggregate, cropped, extended, in_turn, plan_tiles
from .workspace import Workspace, borrowed_workspace

__all__ = [
    "BM3D",
    "NAMED_PROFILES",
    "EachPlane",
    "Ensemble",
    "Estimate",
    "Method",
    "NLBayes",
    "PaperScale",
    "PlaneNoise",
    "Profile",
    "SectionMethod",
    "Tile",
    "TileMap",
    "Workspace",
    "aggregate",
    "borrowed_workspace",
    "clear",
    "cropped",
    "extended",
    "in_turn",
    "plan_tiles",
    "spread_weights",
]
