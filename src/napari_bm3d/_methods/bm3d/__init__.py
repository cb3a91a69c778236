"""BM3D: profiles, block matching and collaborative filtering, with their kernels."""

from .denoiser import BM3D
from .profile import NAMED_PROFILES, Profile

__all__ = ["BM3D", "NAMED_PROFILES", "Profile"]
