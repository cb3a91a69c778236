"""Denoising as operations of the pipeline: plane by plane, and along a stack."""

from .paper_scale import infer_data_range
from .planes import PLANE_HALO, Denoising
from .sigma_argument import checked_model
from .stacks import SCENES, StackDenoising

__all__ = [
    "PLANE_HALO",
    "SCENES",
    "Denoising",
    "StackDenoising",
    "checked_model",
    "infer_data_range",
]
