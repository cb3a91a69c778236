"""`Camera`: measure a sensor's offset, noise and gain maps, store them, and correct images."""

from .camera import Camera, with_options
from .correction import SensorCorrection
from .operation import Calibration, calibrated, calibration_for

__all__ = [
    "Calibration",
    "Camera",
    "SensorCorrection",
    "calibrated",
    "calibration_for",
    "with_options",
]
