"""The formats of Nikon, Zeiss and Leica, which can be read but not written."""

from .czi import read_czi
from .lif import read_lif
from .nikon import read_nd2

__all__ = ["read_czi", "read_lif", "read_nd2"]
