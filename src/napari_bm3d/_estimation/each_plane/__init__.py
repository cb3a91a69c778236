"""Measure each plane while it is denoised, under a model that says that its noise is uneven.

Stored models must give the results that they gave, so the constants here are fixed.
"""

from .section_level import measure_section

__all__ = ["measure_section"]
