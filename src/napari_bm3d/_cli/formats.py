"""The file formats, and what each can hold."""

from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from . import arrays, photographs
from .drafts import Draft
from .picture import FileProblem, Picture
from .tiff_reading import read_tiff
from .tiff_writing import write_tiff


class Format(NamedTuple):
    name: str
    suffixes: tuple[str, ...]
    read: Callable[[Path, Draft], Picture]
    write: Callable[[Path, Picture, NDArray[Any]], None]
    #: For formats that hold one plane only: their dtypes, and their numbers of samples.
    limits: tuple[tuple[str, ...], tuple[int, ...]] | None = None

    def check_holds(
        self, shape: tuple[int, ...], channel_axis: int | None, dtype: np.dtype[Any]
    ) -> None:
        if self.limits is None:
            return
        dtypes, samples = self.limits
        is_plane = len(shape) == 2 or (
            len(shape) == 3 and channel_axis == 2 and shape[2] in samples
        )
        if not is_plane or dtype.name not in dtypes:
            raise FileProblem(
                f"{self.name.upper()} cannot hold {dtype.name} pixels of shape {shape}. "
                f"Write a .tif file{f', or pass --dtype {dtypes[-1]}' * is_plane}."
            )


ZARR = Format("zarr", (".zarr",), arrays.read_zarr, arrays.write_zarr)
FORMATS = [
    Format("tiff", (".tif", ".tiff", ".btf", ".tf8"), read_tiff, write_tiff),
    Format(
        "png",
        (".png",),
        photographs.read_png,
        photographs.write_png,
        (("uint8", "uint16"), (2, 3, 4)),
    ),
    Format(
        "jpeg", (".jpg", ".jpeg"), photographs.read_jpeg, photographs.write_jpeg, (("uint8",), (3,))
    ),
    Format("npy", (".npy",), arrays.read_npy, arrays.write_npy),
    ZARR,
]
SUFFIXES = {suffix: each for each in FORMATS for suffix in each.suffixes}


def format_of(path: Path) -> Format:
    if arrays.is_zarr(path):
        return ZARR
    if path.suffix.lower() not in SUFFIXES:
        raise FileProblem(
            f"the format of {path.name} is not known. Use one of {', '.join(SUFFIXES)}."
        )
    return SUFFIXES[path.suffix.lower()]
