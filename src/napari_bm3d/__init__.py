"""Fast, open BM3D denoising for NumPy and napari."""

from ._denoise import denoise_bm3d

__version__ = "0.1.0"
__all__ = ["denoise_bm3d"]
