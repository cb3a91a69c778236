"""Denoising as operations of the pipeline: plane by plane, and along a stack."""

from .paper_scale import infer_data_range
from .planes import PLANE_HALO, Denoising
from .stacks import SCENES, StackDenoising

__all__ = ["PLANE_HALO", "SCENES", "Denoising", "StackDenoising", "infer_data_range"]
