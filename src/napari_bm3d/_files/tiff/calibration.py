"""Read calibration and channels from the metadata of ImageJ, Zeiss's LSM and MetaMorph's STK.

The calibration is the stage position and the steps: pixel size, z spacing and frame interval.
"""

import re
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from ..dataset import ChannelLabel, Image
from ..optics import CONFOCAL, INFRARED, TWO_PHOTON, Optics, index_of, positive, wavelength_of
from ..units import in_base_unit, valid_steps
from .imagej import describe_imagej


def _median_step(values: Any) -> float | None:
    return float(np.median(np.diff(values))) if np.size(values) > 1 else None


def _lsm_optics(metadata: dict[str, Any], count: int) -> list[Optics]:
    """Return the optics of `count` channels.

    NA and immersion come from the objective's name, as in "Plan-Apochromat 63x/1.4 Oil DIC".
    """
    scan = metadata.get("ScanInformation") or {}
    lens = re.search(r"x */ *([\d.]+) *(\w*)", str(scan.get("Objective")))
    medium = lens and {"W": "water"}.get(lens[2], lens[2])
    tracks = (track for track in scan.get("Tracks", []) if track.get("Acquire"))
    lines = (c.get("Wavelength") for track in tracks for c in track.get("IlluminationChannels", []))
    lasers = list(filter(None, map(wavelength_of, lines)))
    bands = np.reshape(metadata.get("ChannelWavelength", []), (-1, 2))
    emissions = [wavelength_of(band.mean(), "m") for band in bands]
    optics = []
    for emission in emissions if len(emissions) == count else [None] * count:
        visible = (line for line in lasers if line < min(emission or 0, INFRARED))
        kind = TWO_PHOTON if max(lasers, default=0) > INFRARED else CONFOCAL if lasers else None
        na, laser = positive(lens and lens[1]), max(visible, default=None)
        optics.append(Optics(kind, na, index_of(medium), emission, laser))
    return optics


def _add_lsm_metadata(image: Image, metadata: dict[str, Any]) -> list[Image]:
    """Update `image` in place, and return it split into its tiles (M) and stage positions (P)."""
    letters = [letter for letter in "XYZ" if letter in image.axes]
    steps = {k: in_base_unit(metadata.get(f"VoxelSize{k}"), "m", k) for k in letters}
    if "T" in image.axes:
        steps["T"] = metadata.get("TimeIntervall") or _median_step(metadata.get("TimeStamps", []))
    image.steps, image.is_rgb, image.before_alpha = valid_steps(steps), False, None
    table = metadata.get("ChannelColors") or {}
    pairs = zip(table.get("ColorNames", []), table.get("Colors", []), strict=False)
    image.channels = [ChannelLabel(name, tuple(colour[:3])) for name, colour in pairs]
    image.optics = partial(_lsm_optics, metadata, int(metadata.get("DimensionChannels", 1)))
    # LSM stores its channels as TIFF colour samples, so its tags can claim RGB or another colour
    # space. Forget those tags, so that the output does not copy them.
    image.details, image.coding = None, None
    images = list(image.split("MP"))
    tiles, stages = (
        np.reshape(metadata.get(k, []), (-1, 3)) for k in ("TilePositions", "Positions")
    )
    positions = (tiles[:, None] + stages).reshape(-1, 3) if len(tiles) and len(stages) else stages
    if len(positions) == len(images) and positions.any():
        return [
            replace(view, position=dict(zip("XYZ", (position * 1e6).tolist(), strict=True)))
            for view, position in zip(images, positions, strict=True)
        ]
    return images


def _add_stk_metadata(image: Image, metadata: dict[str, Any]) -> None:
    steps: dict[str, float | None] = {}
    if "Z" in image.axes:
        steps["Z"] = float(np.median(metadata.get("ZDistance", 0)))
    if "T" in image.axes:
        steps["T"] = in_base_unit(
            _median_step(np.asarray(metadata.get("TimeCreated", []), float)), "ms", "T"
        )
    image.steps = valid_steps(steps)
    if metadata.get("SpatialCalibration", 1):
        for letter in "XY":
            step = metadata.get(f"{letter}Calibration")
            image.set_step(letter, step, metadata.get("CalibrationUnits"))
    if metadata.get("Name"):
        image.channels = [ChannelLabel(str(metadata["Name"]))]
    if np.ndim(stage := metadata.get("StagePosition", [])) == 2 and np.isfinite(stage).all():
        image.position = dict(zip("XY", np.asarray(stage)[0].tolist(), strict=False))


def calibrated(image: Image, file: Any) -> list[Image]:
    """Add the file's metadata to the image. An LSM image is split into its positions and tiles."""
    kind = image.details.kind
    if kind == "lsm":
        return _add_lsm_metadata(image, file.lsm_metadata)
    if kind == "imagej":
        describe_imagej(image, file.imagej_metadata)
    elif kind == "stk":
        _add_stk_metadata(image, file.stk_metadata)
    return [image]
