"""Where pickles of version 0.1.0 look for `Profile`. Nothing else may import this."""

from .bm3d import Profile

__all__ = ["Profile"]
