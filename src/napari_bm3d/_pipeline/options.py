"""The arguments that all public denoisers share."""

from dataclasses import dataclass
from typing import Any

from .._threads import Report


@dataclass(frozen=True, kw_only=True)
class Options:
    """As the caller gave them, unchecked. `denoise_bm3d` documents each."""

    sigma: Any
    channel_axis: int | None
    color_space: str
    data_range: float | None
    preserve_range: bool
    workers: int | None
    progress: bool | Report
    out: Any
    #: Only `denoise_stack` has these two.
    axis: Any = None
    scene: str | None = None
