"""From a microscope's file to lazy layers. No Qt."""

from .file_stacks import datasets_in, stacked_layers
from .open_file import OpenFile, open_file_of

__all__ = ["OpenFile", "datasets_in", "open_file_of", "stacked_layers"]
