"""The controls, what their buttons do, and the report on the noise."""

from .commands import Commands
from .controls import FLIP_KEY, NO_AXIS, Controls
from .deconvolve_controls import DeconvolveControls
from .denoise_controls import DenoiseControls
from .layout import tabify_dock
from .noise_report import NoiseReport
from .psf_report import PsfReport
from .viewer_watch import Connections, EventHandler, Visibility, view_events

__all__ = [
    "FLIP_KEY",
    "NO_AXIS",
    "Commands",
    "Connections",
    "Controls",
    "DeconvolveControls",
    "DenoiseControls",
    "EventHandler",
    "NoiseReport",
    "PsfReport",
    "Visibility",
    "tabify_dock",
    "view_events",
]
