"""ND2 files, through the package nd2."""

import struct
import warnings
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numpy as np

from .. import ome_xml
from ..dataset import Channel, Dataset, Picture
from ..lazy_arrays import FrameArray
from ..problems import TIGHTEST_PACKING, check_claim, library, truncated
from ..units import steps_of


def _describe(dataset: Dataset, file: Any) -> None:
    try:
        with warnings.catch_warnings(action="ignore"):
            dataset.ome = file.ome_metadata(include_unstructured=False)
    except (NotImplementedError, ValueError, LookupError, AttributeError):  # as for old files
        dataset.notes.append("of its metadata, only the pixel size and channel names can be read")
        channels = [Channel(each.channel.name) for each in file.metadata.channels or []]
        for picture in dataset.pictures:
            picture.steps = steps_of(dict(zip("XYZ", file.voxel_size(), strict=True)))
            picture.channels = channels
        return
    volumes = [each.volume for each in file.metadata.channels or []]
    for picture, image in zip(dataset.pictures, dataset.ome.images, strict=True):
        if volumes and not volumes[0].axesCalibrated[0]:  # it would give a size of one
            image.pixels.physical_size_x = image.pixels.physical_size_y = None
        ome_xml.describe(picture, image)


def read_nd2(path: Path, stack: ExitStack) -> Dataset:
    nd2 = library("nd2")
    try:
        file = stack.enter_context(nd2.ND2File(path))
        sizes = dict(file.sizes)
    except (ValueError, LookupError, struct.error) as error:
        raise truncated(error) from None
    is_packed = file.is_legacy or file.attributes.compressionType not in (None, "none")
    packing = TIGHTEST_PACKING if is_packed else 1
    check_claim(file.shape, file.dtype.itemsize, path.stat().st_size, packing)
    loops = {letter: size for letter, size in sizes.items() if letter not in "CYXS"}
    frame = {k: sizes.get(k, 1) for k in "CYXS" if k in sizes or k in "YX"}
    dataset = Dataset("nd2", [])

    def read(index: tuple[int, ...], window: tuple[slice, ...]) -> Any:
        number = np.ravel_multi_index(index, list(loops.values())) if loops else 0
        values = file.read_frame(number).reshape(list(frame.values()))
        if not values.any():  # the reader makes up a frame that is missing
            dataset.notes.append("some of its frames are missing or blank, and are left black")
        # Its colours are stored as blue, green, red.
        return np.array((values[..., ::-1] if "S" in frame else values)[window])

    data = FrameArray(list(loops.values()), list(frame.values()), file.dtype, read)
    axes = "".join(letter if letter in "TZP" else "Q" for letter in loops) + "".join(frame)
    dataset.pictures = list(Picture(data, axes, is_rgb="S" in frame).split("P"))
    _describe(dataset, file)
    return dataset
