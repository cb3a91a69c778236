"""Read Leica's LIF files through the package liffile, and their optics from its XML."""

import math
from collections import Counter
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple
from xml.etree.ElementTree import Element

import numpy as np

from ..dataset import ChannelLabel, Dataset, Image
from ..lazy_arrays import FrameArray
from ..optics import (
    CONFOCAL,
    INFRARED,
    TRANSMITTED,
    TWO_PHOTON,
    WIDEFIELD,
    Optics,
    immersion_of,
    positive,
    wavelength_of,
)
from ..problems import FileProblem, check_claim, library, parsing, truncated
from ..units import in_base_unit, without_none

#: The tags of the XML elements that hold the settings of each kind of instrument.
_CONFOCAL, _CAMERA = "ATLConfocalSettingDefinition", "ATLCameraSettingDefinition"
_NON_DESCANNED = "NDD", "RLD"  # the ScanTypes of detectors outside the scan head
_LASER_OFF = 1e-6  # percent of full power; a laser that is off is written as 1.4e-16, and not as 0
#: Our axis letters by liffile's. S is a pixel's colours, M a mosaic's tiles, and E a wavelength.
_LETTERS = {letter: letter for letter in "TZYXCSM"} | {"λ": "E", "Λ": "E"}
_DIM_IDS = {"1": "X", "2": "Y", "3": "Z", "4": "T"}
_COLOURS = {
    "red": (255, 0, 0), "green": (0, 255, 0), "blue": (0, 0, 255), "cyan": (0, 255, 255),
    "magenta": (255, 0, 255), "yellow": (255, 255, 0), "gray": (255, 255, 255),
}  # fmt: skip


class Detector(NamedTuple):
    dye: str
    optics: Optics


def _objective(settings: dict[str, str]) -> Optics:
    immersion = immersion_of([settings.get("RefractionIndex")], [settings.get("Immersion")])
    return Optics(na=positive(settings.get("NumericalAperture")), immersion=immersion)


def _laser_lines(scan: Element) -> list[float]:
    """List the wavelengths of the lasers that were on."""
    lines = (
        wavelength_of(setting.get("LaserLine"))
        for setting in scan.iter("LaserLineSetting")
        if (positive(setting.get("IntensityDev")) or 0) > _LASER_OFF
    )
    return list(filter(None, lines))


def _scanner(settings: dict[str, str]) -> Optics:
    kind = "STED" if settings.get("IsSTEDActive") == "1" else CONFOCAL
    return _objective(settings)._replace(microscope=kind)


def _optics_of(settings: dict[str, str], scan: Element, detector: Element, band: Element) -> Optics:
    """Return the optics of one detector in one scan.

    The emission is the middle of the detector's band, and the excitation is the nearest laser line
    below that.
    """
    optics, lines = _scanner(settings), _laser_lines(scan)
    low, high = (wavelength_of(band.get(side)) for side in ("LeftWorld", "RightWorld"))
    middle = (low + high) / 2 if low and high else None
    laser = max((line for line in lines if line < (middle or INFRARED)), default=None)
    if detector.get("ScanType") == "TLD":  # the transmitted-light detector
        return optics._replace(microscope=TRANSMITTED, wavelength=middle)
    # Assume two-photon excitation if the detector is outside the scan head, and so has no
    # pinhole, or if no laser lies below the emission.
    if detector.get("ScanType") in _NON_DESCANNED or (lines and not laser):
        infrared = max((line for line in lines if line > INFRARED), default=None)
        return optics._replace(microscope=TWO_PHOTON, wavelength=middle, excitation=infrared)
    if middle is None:
        return optics
    pinhole = positive(settings.get("PinholeAiry"))
    stated_at = wavelength_of(settings.get("EmissionWavelengthForPinholeAiryCalculation"))
    # An Airy unit grows with the wavelength, so convert the pinhole to this detector's.
    pinhole = pinhole and pinhole * (stated_at or middle) / middle
    return optics._replace(wavelength=middle, excitation=laser, pinhole=pinhole)


def detectors(lif_image: Element) -> list[Detector]:
    """List the active detectors, in the order of the sequential scans."""
    scans = lif_image.findall(f"./Data/Image//LDM_Block_Sequential_List/{_CONFOCAL}")
    main = lif_image.findall(f"./Data/Image/Attachment/{_CONFOCAL}")[:1]
    active = []
    for scan in scans or main:
        bands = {
            band.get("Channel"): band
            for owner in (*main, scan)
            for band in owner.findall("Spectro/MultiBand")
        }
        settings = {name: value for owner in (*main, scan) for name, value in owner.attrib.items()}
        for detector in scan.findall("DetectorList/Detector[@IsActive='1']"):
            band = bands.get(detector.get("Channel"), Element("MultiBand"))
            optics = _optics_of(settings, scan, detector, band)
            active.append(Detector(band.get("DyeName", "").removeprefix("Leica/"), optics))
    return active


def lif_optics(lif_image: Element, count: int) -> list[Optics]:
    """Return the optics of `count` channels.

    If the detectors cannot be paired with the channels, each channel gets only the objective and
    the kind of microscope.
    """
    if (camera := lif_image.find(f"./Data/Image/Attachment/{_CAMERA}")) is not None:
        common = _objective(camera.attrib)._replace(microscope=WIDEFIELD)
        by_channel = [
            common._replace(
                microscope=TRANSMITTED
                if channel.get("ContrastingMethodName", "").startswith("TL")
                else WIDEFIELD,
                wavelength=wavelength_of(channel.get("EmissionWavelength")),
            )
            for channel in camera.iter("WideFieldChannelInfo")
        ]
    elif (main := lif_image.find(f"./Data/Image/Attachment/{_CONFOCAL}")) is not None:
        common = _scanner(main.attrib)
        by_channel = [detector.optics for detector in detectors(lif_image)]
        others = (c.microscope for c in by_channel if c.microscope not in (CONFOCAL, TRANSMITTED))
        common = common._replace(microscope=next(others, common.microscope))
    else:
        return []
    return by_channel if len(by_channel) == count else [common] * count


def _channels(lif_image: Any) -> list[ChannelLabel]:
    """Return a label for each channel and wavelength, in the order of the image's axes."""
    elements = lif_image.xml_element.findall("./Data/Image/ImageDescription/Channels/*")
    # BytesInc is a channel's offset in the stored pixels.
    elements.sort(key=lambda element: int(element.get("BytesInc", 0)))
    dyes, detected = [], [detector.dye for detector in detectors(lif_image.xml_element)]
    if len(detected) != len(elements):
        detected = [""] * len(elements)
    for element, dye_name in zip(elements, detected, strict=True):
        properties = {entry.findtext("Key"): entry.findtext("Value") for entry in element}
        name = properties.get("DyeName") or element.get("NameOfMeasuredQuantity") or dye_name
        dyes.append(ChannelLabel(name or None, _COLOURS.get(element.get("LUTName", "").lower())))
    dims = [dim for dim in lif_image.dims if dim in ("C", "λ", "Λ")]
    channels = []
    for indices in np.ndindex(*(lif_image.sizes[dim] for dim in dims)):
        index = dict(zip(dims, indices, strict=True))
        dye = dyes[index.pop("C", 0)]
        bands = [
            f"{lif_image.coords[d][i] * 1e9:.5g} nm"
            for d, i in index.items()
            if d in lif_image.coords
        ]
        channels.append(dye._replace(name=" ".join(filter(None, [dye.name, *bands])) or None))
    return channels


def _pixels(lif_image: Any, notes: list[str]) -> Any:
    """Return the pixels as a lazy array, which is shortened if the acquisition stopped early."""
    frames = lif_image.frames
    outer = list(lif_image.shape[: lif_image.ndim - len(frames.frame_shape)])
    n_stored = math.prod(outer) * lif_image.memory_block.size // lif_image.nbytes
    if n_stored < math.prod(outer):
        if not n_stored:
            check_claim(lif_image.shape, lif_image.itemsize, lif_image.memory_block.size, 1)
        notes.append(
            f"{lif_image.path} has only {n_stored} of its {math.prod(outer)} planned planes; any "
            "gap in what is written is black"
        )
        # Keep only as much of the slowest axis as has planes. Refuse a large, nearly empty image.
        outer[0] = -(-n_stored // math.prod(outer[1:]))
        check_claim(
            [*outer, *frames.frame_shape], lif_image.itemsize, lif_image.memory_block.size, 100
        )

    dimensions = lif_image.xml_element.findall("./Data/Image/ImageDescription/Dimensions/*")
    # The file can also hold more bytes than the header's dimensions account for.
    ends = (int(dim.get("BytesInc")) * int(dim.get("NumberOfElements")) for dim in dimensions)
    listed = max(lif_image.nbytes, max(ends) * lif_image.sizes.get("C", 1))
    if (spare := (lif_image.memory_block.size - listed) * math.prod(outer) // lif_image.nbytes) > 0:
        notes.append(
            f"{lif_image.path} holds {spare} planes that its header lacks, which are left out"
        )

    def read(index: tuple[int, ...], window: tuple[slice, ...]) -> Any:
        if outer and np.ravel_multi_index(index, outer) >= n_stored:
            return 0
        with parsing():
            return lif_image.frame(**dict(zip(lif_image.dims, index, strict=False)))[window]

    return FrameArray(outer, frames.frame_shape, lif_image.dtype, read)


def _images(lif_image: Any, notes: list[str]) -> list[Image]:
    data = _pixels(lif_image, notes)
    # Q is the letter for an unknown axis.
    axes = "".join(_LETTERS.get(dim, "Q") for dim in lif_image.dims)
    image, stored_as = Image(data, axes, is_rgb="S" in axes, name=lif_image.path), {}
    image.channels = _channels(lif_image)
    image.optics = partial(lif_optics, lif_image.xml_element, len(image.channels))
    if (rows := axes.rstrip("S")[-2]) != "Y" and not image.is_transposed:  # an x-z or x-t scan
        # Label the rows as Y, and any true y axis as Z.
        stored_as = {rows: "Y", "Y": "Z"}
        image.axes = (
            axes[: axes.rindex(rows)].replace("Y", "Z") + "Y" + axes[axes.rindex(rows) + 1 :]
        )
        down = {"Z": "z", "T": "time"}.get(rows, "wavelength")
        notes.append(
            f"{lif_image.path} is a side view: its rows go along {down}, but are labelled y"
        )
        image.optics = lambda: [Optics(f"x-{rows.lower()} scan")]
    for dimension in lif_image.xml_element.findall("./Data/Image/ImageDescription/Dimensions/*"):
        letter, count = _DIM_IDS.get(dimension.get("DimID")), int(dimension.get("NumberOfElements"))
        if letter and count > 1:
            step = float(dimension.get("Length")) / (count - 1)
            image.set_step(stored_as.get(letter, letter), step, dimension.get("Unit"))
    images, tiles = list(image.split("M")), lif_image.tilescan
    settings: Any = next((e for e in lif_image.xml_element.iter() if "StagePosX" in e.attrib), {})
    positions = [[settings.get(k) for k in ("StagePosX", "StagePosY", "ZPosition")]] * len(images)
    if tiles is not None and len(tiles) >= len(images):
        positions = [[tile[f"pos_{letter}"] for letter in "xyz"] for tile in tiles.tiles]
    for tile_image, position in zip(images, positions, strict=False):
        tile_image.position = without_none(
            {k: in_base_unit(v, "m", k) for k, v in zip("XYZ", position, strict=True)}
        )
    return images


def _rename_duplicates(root: Any) -> None:
    """Number the images that share a path. On Python 3.11, liffile would keep only the last."""
    for children in root.iter("Children"):
        taken = Counter[str]()
        for element in children.findall("Element"):
            name = given = element.get("Name", "")
            while taken[name]:
                taken[given] += 1
                name = f"{given} ({taken[given]})"
            taken[name] += 1
            element.set("Name", name)


def read_lif(path: Path, stack: ExitStack) -> Dataset:
    liffile, dataset = library("liffile"), Dataset("lif", [])
    with parsing():
        file = stack.enter_context(liffile.LifFile(path))
        _rename_duplicates(file.xml_element)
        for lif_image in file.images:
            if (
                lif_image.is_flim
                or lif_image.ndim - ("S" in lif_image.dims) < 2
                or not lif_image.memory_block.size
            ):
                dataset.notes.append(
                    f"{lif_image.path} is left out: it is empty, or holds no planes"
                )
            elif (
                not 0
                < lif_image.memory_block.offset
                <= path.stat().st_size - lif_image.memory_block.size
            ):
                raise truncated(f"it ends before the pixels of {lif_image.path} do")
            else:
                dataset.images += _images(lif_image, dataset.notes)
    if not dataset.images:
        raise FileProblem("it holds no image that can be denoised.")
    return dataset
