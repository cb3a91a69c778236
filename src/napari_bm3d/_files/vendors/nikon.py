"""ND2 files, through the package nd2."""

import warnings
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numpy as np

from .. import ome_xml
from ..dataset import Channel, Dataset, Picture
from ..lazy_arrays import FrameArray
from ..problems import TIGHTEST_PACKING, check_claim, library, parsing
from ..units import steps_of
from .nikon_optics import nikon_optics


def _describe(dataset: Dataset, file: Any) -> None:
    own = file.metadata.channels or []
    # nd2 gives a size of one to an axis that is not calibrated.
    is_calibrated = dict(zip("XYZ", own[0].volume.axesCalibrated if own else [0] * 3, strict=True))
    try:
        with warnings.catch_warnings(action="ignore"):
            dataset.ome = file.ome_metadata(include_unstructured=False)
    except (NotImplementedError, ValueError, LookupError, AttributeError):  # as for old files
        dataset.notes.append("of its metadata, only the pixel size and channel names can be read")
        sizes = zip("XYZ", file.voxel_size(), strict=True)
        steps = steps_of({k: size for k, size in sizes if is_calibrated[k] or size != 1})
        for picture in dataset.pictures:
            picture.steps, picture.channels = steps, [Channel(each.channel.name) for each in own]
        return
    for picture, image in zip(dataset.pictures, dataset.ome.images, strict=True):
        for letter, name in zip("XYZ", (f"physical_size_{k}" for k in "xyz"), strict=True):
            if not is_calibrated[letter] and getattr(image.pixels, name) == 1:
                setattr(image.pixels, name, None)
        ome_xml.describe(picture, dataset.ome, image)


def read_nd2(path: Path, stack: ExitStack) -> Dataset:
    nd2 = library("nd2")
    with parsing():
        file = stack.enter_context(nd2.ND2File(path))
        sizes = dict(file.sizes)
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
    optics = nikon_optics(file.metadata.channels or [], file.text_info.get("description", ""))
    for picture in dataset.pictures:  # nd2's OME metadata knows only a few kinds of microscope
        picture.optics = optics.copy
    return dataset
