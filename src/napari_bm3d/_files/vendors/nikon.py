"""Read Nikon's ND2 files through the package nd2.

The optics come from the modality flags, which know only what was set up in NIS-Elements, and
from the file's text description, which lists the state of the hardware.
"""

import re
import warnings
from collections.abc import Collection
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numpy as np

from .. import ome_xml
from ..dataset import ChannelLabel, Dataset, Image
from ..lazy_arrays import FrameArray
from ..optics import (
    CONFOCAL,
    SPINNING_DISK,
    SWEPT_FIELD,
    TRANSMITTED,
    TWO_PHOTON,
    WIDEFIELD,
    Optics,
    pinhole_conflict,
    positive,
    wavelength_of,
)
from ..problems import MAX_COMPRESSION, check_claim, library, parsing
from ..units import valid_steps

#: The kind of microscope by modality flag. Of a channel's flags, the first listed here decides.
_KINDS = {
    **dict.fromkeys(
        ("brightfield", "phaseContrast", "diContrast", "transmitDetector"), TRANSMITTED
    ),
    **{"sora": "SoRa", "liveSR": "Live-SR", "iSIM": "iSIM", "SIM": "SIM", "VCS": "VCS"},
    **{"RCM": "re-scan confocal (RCM)", "dsdConfocal": "DSD", "vaasIF": "VAAS", "vaasNF": "VAAS"},
    **dict.fromkeys(("multiphoton", "nonDescannedDetector"), TWO_PHOTON),
    **dict.fromkeys(("sweptFieldConfocalSlit", "sweptFieldConfocalPinhole"), SWEPT_FIELD),
    **{"spinningDiskConfocal": SPINNING_DISK, "laserScanConfocal": CONFOCAL},
    **dict.fromkeys(("TIRF", "camera"), WIDEFIELD),
}
#: The product names of spinning-disk units.
_DISK_UNIT = re.compile(r"\b(?:CSU(?:-\w+)?|X-Light|Crest\w*|Dragonfly)\b")
_DISK_MODE = re.compile(rf"{_DISK_UNIT.pattern}.*(?:Mode|Disk Position): *(\S.*)")
_DISK_PINHOLE = re.compile(r"Disk Position: *([\d.]+) *.m")
_DISK_ZOOM = re.compile(r"SoRa Magnification:[^(]{0,40}\(([\d.]+)x\)")
#: By unit: the diameter of its pinholes if it has only one disk, and their spacing in diameters.
_DISKS = {"CSU-X1": (50, 5), "CSU-W1": (None, 10)}
#: Captures the wavelength in nanometres and the power of a laser that is switched on.
_LASER_ON = re.compile(r"ExW: *([\d.]+); *Power: *([\d.]+); *On")


def _by_channel(description: str, count: int) -> list[str]:
    """Split the description, which has a section for each channel if there are several."""
    sections = re.split(r"(?m)^Plane #\d+:", description)[1:]
    return sections if len(sections) == count else [description] * count


def _microscope_from_description(text: str) -> tuple[str | None, str | None]:
    """For a channel flagged as widefield or not at all, return the microscope and any conflict."""
    modality = "".join(re.findall(r"(?m)^ *Modality: *(.*?)\s*$", text)[:1])
    if re.search(r"(?i)confocal|photon|SIM|SoRa", modality):
        return None, f"its flags say widefield, but its description says {modality}"
    if unit := _DISK_UNIT.search(text):
        modes = " ".join(_DISK_MODE.findall(text)).lower()
        if "confocal" in modes or "sora" in modes:  # the hardware's state overrules the modality
            return "SoRa" if "sora" in modes else SPINNING_DISK, None
        if not re.search(r"wide|bright|bypass|\bbf\b", modes):
            disk = f"a spinning disk ({unit[0]}) that may have been in use"
            return None, f"its modality says widefield, but it describes {disk}"
    return WIDEFIELD, None


def _microscope(flags: Collection[str], text: str) -> tuple[str | None, str | None]:
    kind = next((kind for flag, kind in _KINDS.items() if flag in flags), None)
    if kind == WIDEFIELD or (kind is None and "Modality:" in text):
        return _microscope_from_description(text)
    return kind, None


def _excitation(text: str, emission: float | None, stated: float | None) -> float | None:
    """Of the active lasers, return the longest line below the emission, else the shortest.

    `stated`, nd2's value, is only a fallback: it is the filter's first band, whichever laser was
    on.
    """
    on = [float(line) / 1000 for line, power in _LASER_ON.findall(text) if positive(power)]
    if not (on and emission):
        return stated
    return max((line for line in on if line < emission), default=min(on))


def _disk(scope: Any, text: str) -> dict[str, Any]:
    """Return what is known of a spinning disk's pinholes, as fields of `Optics`."""
    diameter, spacing = next((v for unit, v in _DISKS.items() if unit in text), (None, None))
    diameters = [*_DISK_PINHOLE.findall(text), scope.pinholeDiameterUm, diameter]
    size = next(filter(None, map(positive, diameters)), None)
    for zoom in (scope.objectiveMagnification, scope.zoomMagnification, *_DISK_ZOOM.findall(text)):
        size = size / factor if size and (factor := positive(zoom)) else None
    return {"pinhole_size": size, "pinhole_spacing": spacing}


def nikon_optics(channels: list[Any], description: str) -> list[Optics]:
    """Return the optics of each of nd2's `metadata.channels`."""
    optics = []
    for entry, text in zip(channels, _by_channel(description, len(channels)), strict=True):
        scope, emission = entry.microscope, wavelength_of(entry.channel.emissionLambdaNm)
        kind, conflict = _microscope(scope.modalityFlags, text)
        optics.append(
            Optics(
                kind,
                positive(scope.objectiveNumericalAperture),
                positive(scope.immersionRefractiveIndex),
                emission,
                _excitation(text, emission, wavelength_of(entry.channel.excitationLambdaNm)),
                conflict=conflict or pinhole_conflict(kind, scope.pinholeDiameterUm),
                **(
                    _disk(scope, text)
                    if kind in (SPINNING_DISK, None) and _DISK_UNIT.search(text)
                    else {}
                ),
            )
        )
    return optics


def _add_metadata(dataset: Dataset, file: Any) -> None:
    channels = file.metadata.channels or []
    # nd2 reports a pixel size of 1 for an axis that is not calibrated.
    is_calibrated = dict(
        zip("XYZ", channels[0].volume.axesCalibrated if channels else [0] * 3, strict=True)
    )
    try:
        with warnings.catch_warnings(action="ignore"):
            dataset.ome = file.ome_metadata(include_unstructured=False)
    except (NotImplementedError, ValueError, LookupError, AttributeError):  # as for old files
        dataset.notes.append("of its metadata, only the pixel size and channel names can be read")
        sizes = zip("XYZ", file.voxel_size(), strict=True)
        steps = valid_steps({k: size for k, size in sizes if is_calibrated[k] or size != 1})
        for image in dataset.images:
            image.steps, image.channels = steps, [ChannelLabel(c.channel.name) for c in channels]
        return
    for image, ome_image in zip(dataset.images, dataset.ome.images, strict=True):
        for letter, name in zip("XYZ", (f"physical_size_{k}" for k in "xyz"), strict=True):
            if not is_calibrated[letter] and getattr(ome_image.pixels, name) == 1:
                setattr(ome_image.pixels, name, None)
        ome_xml.describe(image, dataset.ome, ome_image)


def read_nd2(path: Path, stack: ExitStack) -> Dataset:
    nd2 = library("nd2")
    with parsing():
        file = stack.enter_context(nd2.ND2File(path))
        sizes = dict(file.sizes)
    is_compressed = file.is_legacy or file.attributes.compressionType not in (None, "none")
    ratio = MAX_COMPRESSION if is_compressed else 1
    check_claim(file.shape, file.dtype.itemsize, path.stat().st_size, ratio)
    # The axes that the acquisition looped over. The others lie within one stored frame.
    loops = {letter: size for letter, size in sizes.items() if letter not in "CYXS"}
    frame = {k: sizes.get(k, 1) for k in "CYXS" if k in sizes or k in "YX"}
    dataset = Dataset("nd2", [])

    def read(index: tuple[int, ...], window: tuple[slice, ...]) -> Any:
        number = np.ravel_multi_index(index, list(loops.values())) if loops else 0
        values = file.read_frame(number).reshape(list(frame.values()))
        if not values.any():  # nd2 returns zeros for a missing frame
            dataset.notes.append("some of its frames are missing or blank, and are left black")
        # ND2 stores the colours of a pixel (the axis S) as blue, green, red.
        return np.array((values[..., ::-1] if "S" in frame else values)[window])

    data = FrameArray(list(loops.values()), list(frame.values()), file.dtype, read)
    # P is the stage position, and Q the letter for an unknown axis.
    axes = "".join(letter if letter in "TZP" else "Q" for letter in loops) + "".join(frame)
    dataset.images = list(Image(data, axes, is_rgb="S" in frame).split("P"))
    _add_metadata(dataset, file)
    optics = nikon_optics(file.metadata.channels or [], file.text_info.get("description", ""))
    for image in dataset.images:  # nd2's OME metadata knows only a few kinds of microscope
        image.optics = optics.copy
    return dataset
