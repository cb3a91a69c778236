"""Fast, open BM3D denoising for NumPy and napari."""

from ._denoise import denoise_bm3d, estimate_noise
from ._noise.model import NoiseModel

__version__ = "0.1.0"
__all__ = ["NoiseModel", "denoise_bm3d", "estimate_noise"]
