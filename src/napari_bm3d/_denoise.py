"""The public functions."""

from collections.abc import Callable, Sequence
from typing import Any

from numpy.typing import ArrayLike

from ._methods.bm3d import BM3D
from ._noise.model import NoiseModel
from ._pipeline.checks import check_choice
from ._pipeline.run import measure_noise, run


def denoise_bm3d(
    image: ArrayLike,
    sigma: float | Sequence[float] | NoiseModel | None = None,
    channel_axis: int | None = None,
    *,
    profile: str = "normal",
    stage: str = "final",
    color_space: str = "auto",
    preserve_range: bool = True,
    workers: int | None = None,
    progress: bool | Callable[[int, int], object] = False,
    out: Any = None,
) -> Any:
    """Denoise an image, or each plane of a stack, by block matching and 3-D filtering."""
    check_choice("profile", profile, ["normal"])
    check_choice("stage", stage, ["basic", "final"])
    return run(
        BM3D(1 if stage == "basic" else 2), image, sigma, channel_axis, color_space=color_space,
        preserve_range=preserve_range, workers=workers, progress=progress, out=out,
    )  # fmt: skip


def estimate_noise(image: ArrayLike, channel_axis: int | None = None) -> NoiseModel:
    """Estimate."""
    return measure_noise(image, channel_axis)
