"""The file formats, and what each can hold."""

from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from . import npy_zarr, png_jpeg
from .pending_output import PendingOutput
from .picture import FileProblem, Picture
from .tiff_reading import read_tiff
from .tiff_writing import write_tiff


class Format(NamedTuple):
    name: str
    suffixes: tuple[str, ...]
    read: Callable[[Path, PendingOutput], Picture]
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
            other_way = f", or pass --dtype {dtypes[-1]}" if is_plane else ""
            raise FileProblem(
                f"{self.name.upper()} cannot hold {dtype.name} pixels of shape {shape}. "
                f"Write a .tif file{other_way}."
            )


ZARR = Format("zarr", (".zarr",), npy_zarr.read_zarr, npy_zarr.write_zarr)
FORMATS = [
    Format("tiff", (".tif", ".tiff", ".btf", ".tf8"), read_tiff, write_tiff),
    Format(
        "png",
        (".png",),
        png_jpeg.read_png,
        png_jpeg.write_png,
        (("uint8", "uint16"), (2, 3, 4)),
    ),
    Format("jpeg", (".jpg", ".jpeg"), png_jpeg.read_jpeg, png_jpeg.write_jpeg, (("uint8",), (3,))),
    Format("npy", (".npy",), npy_zarr.read_npy, npy_zarr.write_npy),
    ZARR,
]
SUFFIXES = {suffix: each for each in FORMATS for suffix in each.suffixes}


def format_of(path: Path) -> Format:
    if npy_zarr.is_zarr(path):
        return ZARR
    if path.suffix.lower() not in SUFFIXES:
        raise FileProblem(
            f"the format of {path.name} is not known. Use one of {', '.join(SUFFIXES)}."
        )
    return SUFFIXES[path.suffix.lower()]
