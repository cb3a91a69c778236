"""Read Zeiss's CZI files through czifile. Overlapping tiles stay separate, so no pixel is lost."""

import math
import re
import warnings
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from typing import Any
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

import numpy as np

from ..dataset import ChannelLabel, Dataset, Image, OutputNote
from ..lazy_arrays import FrameArray
from ..optics import Optics, immersion_of, microscope_of, pinhole_conflict, positive, wavelength_of
from ..problems import MAX_COMPRESSION, FileProblem, check_claim, library, parsing, truncated
from ..units import in_base_unit, valid_steps, without_none
from .czi_blocks import STACK, Block, block_of, by_plane, extent, grouped, tiles_of

_INFORMATION = "Metadata/Information"
_DIMENSIONS = "Metadata/Information/Image/Dimensions"
#: The dimensions along which each index becomes an image of its own: scene, block, view,
#: illumination, rotation and phase.
_SPLIT_DIMS = "SBVIRH"
_DIM_NAMES = {"T": "time points", "C": "channels", "Z": "slices", "S": "scenes", "M": "tiles"}
#: The kind of microscope by the start of a ChannelType, such as AiryScanSr or SimHR.
_CHANNEL_TYPES = {"airyscan": "Airyscan", "sim": "SIM", "pal": "PALM"}


def _objective(root: Element) -> Element:
    lenses = root.findall(f"{_INFORMATION}/Instrument/Objectives/Objective")
    used = root.find(f"{_INFORMATION}/Image/ObjectiveSettings/ObjectiveRef")
    lenses = [lens for lens in lenses if used is None or lens.get("Id") == used.get("Id")]
    return lenses[0] if len(lenses) == 1 else Element("Objective")


def _microscope(channel: Element) -> str | None:
    """Return the kind of microscope. A ChannelType, if present, overrides the other fields."""
    if (kind := channel.findtext("ChannelType", "").strip()) not in ("", "Unspecified"):
        return next((v for k, v in _CHANNEL_TYPES.items() if kind.lower().startswith(k)), kind)
    if channel.findtext(".//AiryscanSettings/Mode", "").strip() not in ("", "Off"):
        return "Airyscan"
    tags = "AcquisitionMode", "IlluminationType", "ContrastMethod"
    return microscope_of(*map(channel.findtext, tags))


def czi_optics(root: Element, numbers: range) -> list[Optics]:
    """Return the optics of the channels with these numbers."""
    lens, settings = _objective(root), f"{_INFORMATION}/Image/ObjectiveSettings"
    immersion = immersion_of(
        [root.findtext(f"{settings}/RefractiveIndex"), lens.findtext("ImmersionRefractiveIndex")],
        [root.findtext(f"{settings}/Medium"), lens.findtext("Immersion")],
    )
    channels, optics = root.findall(f"{_INFORMATION}/Image/Dimensions/Channels/Channel"), []
    for c in numbers:
        channel = channels[c] if 0 <= c < len(channels) else Element("Channel")
        kind, pinhole = _microscope(channel), positive(channel.findtext("PinholeSizeAiry"))
        optics.append(
            Optics(
                kind,
                positive(lens.findtext("LensNA")),
                immersion,
                wavelength_of(channel.findtext("EmissionWavelength")),
                wavelength_of(channel.findtext("ExcitationWavelength")),
                pinhole,
                pinhole_conflict(kind, pinhole),
            )
        )
    return optics


def _image(blocks: list[Block], file_size: int, notes: list[str]) -> Image:
    """Assemble subblocks into one lazy image."""
    extents = {letter: extent(blocks, letter) for letter in f"{STACK}YX"}
    letters = [k for k in blocks[0].sizes if k in STACK and len(extents[k]) > 1]
    dtype, samples = np.result_type(*{block.dtype for block in blocks}), blocks[0].samples
    if any(b.samples != samples or b.sizes.get(k, 1) > 1 for b in blocks for k in _SPLIT_DIMS):
        raise FileProblem("its layout cannot be read. Export it from ZEN as OME-TIFF.")
    check_claim(
        [len(span) for span in extents.values()], dtype.itemsize, file_size, MAX_COMPRESSION
    )
    planes = by_plane(blocks, letters)
    # If each plane is one block of the same size, ignore the blocks' offsets: they only say that
    # the stage moved to follow the sample.
    is_one_frame = all(len(plane) == 1 for plane in planes.values())
    is_one_frame &= len({(block.sizes["Y"], block.sizes["X"]) for block in blocks}) == 1
    height, width = (blocks[0].sizes[k] if is_one_frame else len(extents[k]) for k in "YX")
    frames = [len(extents[letter]) for letter in letters]
    if len(planes) < math.prod(frames):
        notes.append(f"{math.prod(frames) - len(planes)} planes are missing, and are left black")
    if any(sum(b.box[2] * b.box[3] for b in plane) < height * width for plane in planes.values()):
        notes.append("where a plane has no tile, it is left black")

    def read(frame: tuple[int, ...], window: tuple[slice, ...]) -> Any:
        index = {k: extents[k][i] for k, i in zip(letters, frame, strict=True)}
        rows, columns = window[:2]
        out = np.zeros((rows.stop - rows.start, columns.stop - columns.start, samples), dtype)
        for block in planes.get(tuple(index.values()), []):
            # The block's corner, relative to the image and then to the window.
            y, x = (0 if is_one_frame else block.starts[k] - extents[k].start for k in "YX")
            y, x, (down, across) = y - rows.start, x - columns.start, (block.sizes[k] for k in "YX")
            if y < len(out) and x < out.shape[1] and y + down > 0 and x + across > 0:
                key = [
                    slice(None) if k in "YX" else index.get(k, s) - s
                    for k in block.sizes
                    for s in [block.starts[k]]
                ]
                values = block.read()[tuple(key)][
                    max(0, -y) : len(out) - y, max(0, -x) : out.shape[1] - x
                ]
                out[max(0, y) : y + down, max(0, x) : x + across] = values
        return out[:: rows.step, :: columns.step, window[2] if samples > 1 else 0]

    frame_shape = (height, width, samples) if samples > 1 else (height, width)
    data = FrameArray(frames, frame_shape, dtype, read)
    axes = "".join(letters) + ("YXS" if samples > 1 else "YX")
    return Image(data, axes, is_rgb=samples > 1, before_alpha=3 if samples == 4 else None)


def _channels(root: Element, numbers: range) -> list[ChannelLabel]:
    acquired = root.findall(f"{_DIMENSIONS}/Channels/Channel")
    displayed = root.findall("Metadata/DisplaySetting/Channels/Channel")
    channels = []
    for c in numbers:
        elements = [*acquired[c : c + 1], *displayed[c : c + 1]]
        names = [element.get("Name") for element in elements]
        colours = re.findall(
            "([0-9A-Fa-f]{6})(?: |$)", " ".join(e.findtext("Color", "") for e in elements)
        )
        red, green, blue = bytes.fromhex(colours[-1]) if colours else bytes(3)
        channels.append(
            ChannelLabel(next(filter(None, names), None), (red, green, blue) if colours else None)
        )
    return channels


def _time_step(file: Any, root: Element) -> float | None:
    """Return the frame interval in seconds: as measured if there are time stamps, else as set."""
    for attachment in file.attachments():
        if (
            attachment.attachment_entry.name == "TimeStamps"
            and np.size(times := attachment.data()) > 1
        ):
            return float(np.median(np.diff(times)))
    return in_base_unit(root.findtext(f"{_DIMENSIONS}/T/Positions/Interval/Increment"), "s", "T")


def _add_metadata(
    image: Image, blocks: list[Block], root: Element, time_step: float | None
) -> None:
    first, starts = blocks[0], blocks[0].starts
    steps = {
        k: in_base_unit(root.findtext(f"Metadata/Scaling/Items/Distance[@Id='{k}']/Value"), "m", k)
        for k in "XYZ"
    }
    image.steps = valid_steps(steps | {"T": time_step if "T" in image.axes else None})
    image.channels = _channels(root, extent(blocks, "C"))
    image.optics = partial(czi_optics, root, extent(blocks, "C"))
    scene = root.find(f"{_DIMENSIONS}/S/Scenes/Scene[@Index='{starts['S']}']")
    scene = Element("Scene") if scene is None else scene
    image.name = scene.get("Name") or f"Scene {starts['S'] + 1}"
    position_element = scene.find("Positions/Position")
    position = dict(zip("XY", scene.findtext("CenterPosition", "").split(","), strict=False))
    position |= {} if position_element is None else position_element.attrib
    segment = first.segment()
    # Not every release of czifile has the argument `raw`.
    metadata = (
        segment.metadata(raw=True)
        if "raw" in segment.metadata.__code__.co_varnames
        else segment.metadata()
    )
    for letter, tag in zip(
        "XYZ", ("StageXPosition", "StageYPosition", "FocusPosition"), strict=True
    ):
        if match := re.search(f"<{tag}>([^<]+)", str(metadata)):
            position[letter] = match[1]
    image.position = without_none({k: in_base_unit(position.get(k), "um", k) for k in "XYZ"})


def _note_absent(blocks: list[Block], root: Element, notes: list[str]) -> None:
    """Note what exists only at a reduced size, and what was planned but not acquired."""
    full = [block for block in blocks if block.scale == 1]
    if len(full) < len(blocks):
        notes.append(OutputNote("only the full resolution of its pyramid is written"))
    for letter, name in _DIM_NAMES.items():
        # Tiles are numbered within each scene.
        keys = "SM" if letter == "M" else letter
        n_full = len({tuple(block.starts.get(k, 0) for k in keys) for block in full})
        n_full = max(n_full, *(block.sizes.get(letter, 1) for block in full))
        planned = root.findtext(f"Metadata/Information/Image/Size{letter}", "").strip()
        n_any = 0 if letter == "M" else len({block.starts.get(letter, 0) for block in blocks})
        if n_any > n_full:
            notes.append(
                f"{n_any - n_full} of its {name} exist only at a reduced size, and are left out"
            )
        elif planned.isdecimal() and int(planned) > n_full:
            notes.append(f"only {n_full} of its {planned} planned {name} exist")


def _place_tiles(images: list[Image], tiles: list[list[Block]]) -> None:
    """If the tiles have no distinct stage positions, use their offsets in the mosaic instead."""
    if len({(image.position.get("X"), image.position.get("Y")) for image in images}) > 1:
        return
    for image, tile in zip(images, tiles, strict=True):
        if "X" in image.steps:
            steps = {"Y": image.steps["X"]} | image.steps
            image.position |= {k: tile[0].starts[k] * steps[k] for k in "XY"}
        else:
            image.unconverted["tiles"] = "the places of its tiles"


def _read(file: Any, file_size: int) -> Dataset:
    all_blocks = [block_of(entry, file) for entry in file.subblock_directory]
    dataset = Dataset("czi", [])
    blocks = [block for block in all_blocks if block.scale == 1]  # not the pyramid's levels
    if not blocks or any(block.scale > 1 for block in all_blocks):
        raise FileProblem(
            "it has no pixels at the size of its image. Export it from ZEN as OME-TIFF."
        )
    root = ElementTree.fromstring(file.metadata() or "<ImageDocument/>")
    time_step = _time_step(file, root)
    _note_absent(all_blocks, root, dataset.notes)
    varying = [k for k in _SPLIT_DIMS[1:] if len({block.starts.get(k, 0) for block in blocks}) > 1]
    for image_blocks in grouped(
        blocks, lambda block: tuple(block.starts.get(k, 0) for k in _SPLIT_DIMS)
    ):
        tiles = tiles_of(image_blocks)
        if len(tiles) > 1:
            dataset.notes.append(
                "its tiles do not fit together exactly, and are written one by one"
            )
        is_numbered = len({tile[0].starts["M"] for tile in tiles}) == len(tiles)
        for number, tile in enumerate(tiles):
            image = _image(tile, file_size, dataset.notes)
            _add_metadata(image, tile, root, time_step)
            suffixes = [f"{k}{tile[0].starts[k]}" for k in varying]
            if len(tiles) > 1:
                suffixes.append(f"M{tile[0].starts['M'] if is_numbered else number}")
            image.name = " ".join([str(image.name), *suffixes])
            dataset.images.append(image)
        if len({tile[0].box for tile in tiles}) > 1:
            _place_tiles(dataset.images[-len(tiles) :], tiles)
    return dataset


def read_czi(path: Path, stack: ExitStack) -> Dataset:
    # czifile warns about optional segments of the file.
    with parsing(), warnings.catch_warnings(action="ignore"):
        file = stack.enter_context(library("czifile").CziFile(str(path)))
        header, size = file.header, path.stat().st_size
        if not 0 < header.directory_position < size or header.metadata_position >= size:
            raise truncated("it ends before its directory")
        if not file.subblock_directory:
            raise truncated("its directory is empty")
        if any(entry.file_part for entry in file.subblock_directory):
            raise FileProblem("it is split over several files. Save it as one from ZEN.")
        return _read(file, size)
