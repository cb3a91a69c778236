"""Denoising plane by plane, as an operation of the pipeline."""

from .arguments import checked_model, given_or_estimated_model, infer_data_range
from .planes import PLANE_HALO, Denoising, SectionDenoiser, tile_map_of
from .stains import with_guides

__all__ = [
    "PLANE_HALO",
    "Denoising",
    "SectionDenoiser",
    "checked_model",
    "given_or_estimated_model",
    "infer_data_range",
    "tile_map_of",
    "with_guides",
]
