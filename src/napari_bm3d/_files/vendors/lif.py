"""LIF files, through the package liffile."""

import math
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numpy as np

from ..dataset import Channel, Dataset, Picture
from ..lazy_arrays import FrameArray
from ..problems import FileProblem, check_claim, library, truncated
from ..units import in_base_unit, known, steps_of

_LETTERS = {letter: letter for letter in "TZYXCSM"} | {"λ": "E", "Λ": "E"}
_COLOURS = {
    "red": (255, 0, 0), "green": (0, 255, 0), "blue": (0, 0, 255), "cyan": (0, 255, 255),
    "magenta": (255, 0, 255), "yellow": (255, 255, 0), "gray": (255, 255, 255),
}  # fmt: skip


def _channels(image: Any) -> list[Channel]:
    """One for each channel and wavelength, in the order of the image's axes."""
    elements = image.xml_element.findall("./Data/Image/ImageDescription/Channels/*")
    elements.sort(key=lambda element: int(element.get("BytesInc", 0)))
    dyes = []
    for element in elements:
        properties = {each.findtext("Key"): each.findtext("Value") for each in element}
        name = properties.get("DyeName") or element.get("NameOfMeasuredQuantity") or None
        dyes.append(Channel(name, _COLOURS.get(element.get("LUTName", "").lower())))
    dims = [dim for dim in image.dims if dim in ("C", "λ", "Λ")]
    channels = []
    for place in np.ndindex(*(image.sizes[dim] for dim in dims)):
        index = dict(zip(dims, place, strict=True))
        dye = dyes[index.pop("C", 0)]
        bands = [
            f"{image.coords[d][i] * 1e9:.5g} nm" for d, i in index.items() if d in image.coords
        ]
        channels.append(dye._replace(name=" ".join(filter(None, [dye.name, *bands])) or None))
    return channels


def _pixels(image: Any, notes: list[str]) -> Any:
    frames = image.frames
    outer = list(image.shape[: image.ndim - len(frames.frame_shape)])
    stored = math.prod(outer) * image.memory_block.size // image.nbytes
    if stored < math.prod(outer):
        if not stored:
            check_claim(image.shape, image.itemsize, image.memory_block.size, 1)
        notes.append(
            f"{image.path} has only {stored} of its {math.prod(outer)} planned planes; any gap in "
            "what is written is black"
        )
        outer[0] = -(-stored // math.prod(outer[1:]))
        check_claim([*outer, *frames.frame_shape], image.itemsize, image.memory_block.size, 100)

    def read(index: tuple[int, ...], window: tuple[slice, ...]) -> Any:
        if outer and np.ravel_multi_index(index, outer) >= stored:
            return 0
        return image.frame(**dict(zip(image.dims, index, strict=False)))[window]

    return FrameArray(outer, frames.frame_shape, image.dtype, read)


def _pictures(image: Any, notes: list[str]) -> list[Picture]:
    data, axes = _pixels(image, notes), "".join(_LETTERS.get(dim, "Q") for dim in image.dims)
    steps = {
        dim: in_base_unit(values[1] - values[0], "s" if dim == "T" else "m", dim)
        for dim, values in image.coords.items()
        if dim in ("T", "Z", "Y", "X")
    }
    picture = Picture(data, axes, is_rgb="S" in axes, name=image.path, steps=steps_of(steps))
    picture.channels = _channels(image)
    if (rows := axes.rstrip("S")[-2]) != "Y":  # an x-z or x-t scan
        swap = str.maketrans(f"{rows}Y", "YZ")
        picture.axes = (
            axes[: axes.rindex(rows)].replace("Y", "Z") + "Y" + axes[axes.rindex(rows) + 1 :]
        )
        picture.steps = {
            k.translate(swap): v for k, v in picture.steps.items() if (k, rows) != ("T", "T")
        }
        notes.append(f"{image.path} is a scan of x and {rows.lower()}, which is stored as y")
    parts, tiles = list(picture.split("M")), image.tilescan
    settings: Any = next((e for e in image.xml_element.iter() if "StagePosX" in e.attrib), {})
    places = [[settings.get(key) for key in ("StagePosX", "StagePosY", "ZPosition")]] * len(parts)
    if tiles is not None and len(tiles) >= len(parts):
        places = [[tile[f"pos_{letter}"] for letter in "xyz"] for tile in tiles.tiles]
    for part, place in zip(parts, places, strict=False):
        part.position = known(
            {k: in_base_unit(v, "m", k) for k, v in zip("XYZ", place, strict=True)}
        )
    return parts


def read_lif(path: Path, stack: ExitStack) -> Dataset:
    liffile, dataset = library("liffile"), Dataset("lif", [])
    try:
        images = list(stack.enter_context(liffile.LifFile(path)).images)
        for image in images:
            if image.is_flim or image.ndim - ("S" in image.dims) < 2 or not image.memory_block.size:
                dataset.notes.append(f"{image.path} is left out: it is empty, or holds no planes")
            elif image.memory_block.offset + image.memory_block.size > path.stat().st_size:
                raise truncated(f"it ends before the pixels of {image.path} do")
            else:
                dataset.pictures += _pictures(image, dataset.notes)
    except (ValueError, LookupError, SyntaxError) as error:
        raise truncated(error) from None
    if not dataset.pictures:
        raise FileProblem("it holds no image that can be denoised.")
    return dataset
