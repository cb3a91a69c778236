"""Denoising methods. They take float32 planes whose noise has unit variance."""

from .aggregation import clear, spread_weights
from .bm3d import BM3D, NAMED_PROFILES, Profile
from .ensemble import Ensemble
from .method import EachPlane, Method, PaperScale, PlaneNoise, SectionMethod
from .nl_bayes import NLBayes
from .tiles import Tile, TileMap, TileSums, aggregate, cropped, extended, plan_tiles, serial_map

__all__ = [
    "BM3D",
    "NAMED_PROFILES",
    "EachPlane",
    "Ensemble",
    "Method",
    "NLBayes",
    "PaperScale",
    "PlaneNoise",
    "Profile",
    "SectionMethod",
    "Tile",
    "TileMap",
    "TileSums",
    "aggregate",
    "clear",
    "cropped",
    "extended",
    "plan_tiles",
    "serial_map",
    "spread_weights",
]
