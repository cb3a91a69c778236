"""From a microscope's file to lazy layers. No Qt."""

from .open_file import OpenFile, dataset_path, open_file_of

__all__ = ["OpenFile", "dataset_path", "open_file_of"]
