"""`Camera`: measure a sensor's offset, noise and gain maps, store them, and correct images."""

from .camera import Camera, with_options
from .evening import Evening
from .operation import Calibration, calibrated, calibration_for

__all__ = ["Calibration", "Camera", "Evening", "calibrated", "calibration_for", "with_options"]
