"""The controls, what their buttons do, and the report on the noise."""

from .commands import Commands
from .controls import FLIP_KEY, NO_AXIS, Controls
from .deconvolve_controls import DeconvolveControls
from .denoise_controls import DenoiseControls
from .layout import share_room
from .noise_report import NoiseReport
from .viewer_watch import Connections, Listener, Visibility, view_events

__all__ = [
    "FLIP_KEY",
    "NO_AXIS",
    "Commands",
    "Connections",
    "Controls",
    "DeconvolveControls",
    "DenoiseControls",
    "Listener",
    "NoiseReport",
    "Visibility",
    "share_room",
    "view_events",
]
