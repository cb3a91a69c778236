"""A detector's faults: hot pixels and stripes."""

from .stage import WithoutFaults, suspected_faults, without_hot_pixels, without_stripes

__all__ = ["WithoutFaults", "suspected_faults", "without_hot_pixels", "without_stripes"]
