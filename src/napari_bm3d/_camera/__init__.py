"""`Camera`: the maps of a sensor, from frames to files, and their use on an image."""

from .camera import Camera, with_options
from .evening import Evening
from .operation import Calibration, calibrated, calibration_for

__all__ = ["Calibration", "Camera", "Evening", "calibrated", "calibration_for", "with_options"]
