"""Denoising as operations of the pipeline: plane by plane, and along a stack."""

from .one_channel import ChannelDenoiser
from .paper_scale import infer_data_range
from .planes import PLANE_HALO, Denoising
from .sigma_argument import checked_model, settled_model
from .stacks import SCENES, StackDenoising
from .trial_parts import deepened, windows_by_contrast

__all__ = [
    "PLANE_HALO",
    "SCENES",
    "ChannelDenoiser",
    "Denoising",
    "StackDenoising",
    "checked_model",
    "deepened",
    "infer_data_range",
    "settled_model",
    "windows_by_contrast",
]
