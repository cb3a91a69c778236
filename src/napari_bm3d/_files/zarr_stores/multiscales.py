"""Read and rescale the multiscales metadata of OME-Zarr. Versions 0.1 to 0.6 can be read.

A step is the spacing along an axis: a pixel size, a z step or a frame interval.
"""

import re
from collections.abc import Iterator
from typing import Any

from ..dataset import ChannelLabel, Image
from ..problems import FileProblem, truncated
from ..units import in_base_unit, without_none

_KNOWN_VERSION = re.compile(r"0\.[1-6](?!\d).*")  # with their drafts, such as 0.6.dev2
_LETTERS = {"c": "C", "channel": "C", "channels": "C", "s": "S", "rgb": "S", "t": "T", "time": "T"}
_LETTERS |= {"z": "Z", "y": "Y", "x": "X"}
_TYPES = {"channel": "C", "time": "T"}


def check_version(attributes: dict[str, Any]) -> None:
    owners = attributes.get("ome"), attributes.get("plate"), attributes.get("well")
    for owner in (*owners, *(attributes.get("multiscales") or [])):
        version = owner.get("version") if isinstance(owner, dict) else None
        if version is not None and not _KNOWN_VERSION.fullmatch(str(version)):
            raise FileProblem(
                f"it is OME-Zarr of version {version}, but only 0.1 to 0.6 are known. Upgrade "
                "napari-bm3d, or save it in one of those."
            )


def letters_of(axes: list[dict[str, Any]]) -> str:
    """Return a letter for each axis, from its type or else its name. Q stands for unknown."""
    letters = [
        _TYPES.get(str(a.get("type")), _LETTERS.get(str(a.get("name")).lower(), "Q")) for a in axes
    ]
    space = [i for i, axis in enumerate(axes) if axis.get("type") == "space"]
    # Spatial axes with other names are taken as z, y and x, counting from the last.
    if any(letters[i] not in "ZYX" for i in space):
        for i, letter in zip(reversed(space), "XYZ", strict=False):
            letters[i] = letter
    return "".join(letters)


def _axes(multiscale: dict[str, Any], level: dict[str, Any], ndim: int) -> list[dict[str, Any]]:
    axes = multiscale.get("axes")
    if systems := multiscale.get("coordinateSystems"):
        output = (level.get("coordinateTransformations") or [{}])[-1].get("output")
        name = output.get("name") if isinstance(output, dict) else output
        axes = next((s for s in systems if s.get("name") == name), systems[0]).get("axes")
    elif not axes and str(multiscale.get("version", "0.1")) < "0.3":  # the axes were fixed then
        axes = list("tczyx"[-ndim:])
    if not axes or len(axes) != ndim:
        raise truncated(f"it names {len(axes or [])} axes for an array that has {ndim}")
    return [{"name": axis} if isinstance(axis, str) else axis for axis in axes]


def _transformations(listed: Any) -> Iterator[dict[str, Any]]:
    """Yield the transformations, with sequences flattened and identities left out."""
    for transform in listed or []:
        if transform.get("type") == "sequence":
            yield from _transformations(transform.get("transformations"))
        elif transform.get("type") != "identity":
            yield transform


def _calibrate(image: Image, axes: list[dict[str, Any]], listed: list[Any]) -> None:
    """Set the image's steps and position from a list of coordinate transformations."""
    scales, shifts, is_shifted = [1.0] * len(axes), [0.0] * len(axes), False
    for transform in _transformations(listed):
        if len(transform.get("scale", ())) == len(axes):
            scales = [a * b for a, b in zip(scales, transform["scale"], strict=True)]
            shifts = [a * b for a, b in zip(shifts, transform["scale"], strict=True)]
        elif len(transform.get("translation", ())) == len(axes):
            shifts = [a + b for a, b in zip(shifts, transform["translation"], strict=True)]
            is_shifted = True
        else:
            image.unconverted["X"] = (
                f"its calibration by a transformation ({transform.get('type')})"
            )
            return
    units = [(i, letter, axes[i].get("unit")) for i, letter in enumerate(image.axes)]
    for i, letter, unit in units:
        if letter in "TZYX":
            image.set_step(letter, scales[i], unit)
    if is_shifted:
        image.position = without_none(
            {k: in_base_unit(shifts[i], u, k) for i, k, u in units if k in "XYZ"}
        )


def describe(image: Image, attributes: dict[str, Any], multiscale: Any, level: Any) -> None:
    """Copy to `image` the axes, calibration and channels of one level of a multiscale."""
    version = {"version": attributes["version"]} if "version" in attributes.get("ome", ()) else {}
    axes = _axes(version | multiscale, level, image.data.ndim)
    image.axes = letters_of(axes)
    image.is_rgb = False if "C" in image.axes else None
    of_level, shared = (
        owner.get("coordinateTransformations") or [] for owner in (level, multiscale)
    )
    if shared and "coordinateSystems" in multiscale:  # then `shared` leads to other systems
        image.unconverted["systems"], shared = "its further coordinate systems", []
    _calibrate(image, axes, [*of_level, *shared])
    for channel in (attributes.get("omero") or {}).get("channels", []):
        colour = re.fullmatch("#?([0-9a-fA-F]{6})", str(channel.get("color")))
        red, green, blue = bytes.fromhex(colour[1]) if colour else bytes(3)
        image.channels.append(ChannelLabel(channel.get("label"), colour and (red, green, blue)))


def rescale(multiscale: dict[str, Any], factors: dict[str, float]) -> None:
    """Multiply each level's steps and offsets by the axis's factor, and label them micrometres.

    This works on the metadata of versions 0.4 and 0.5.
    """
    axes = multiscale.get("axes") or []
    if not all(isinstance(axis, dict) for axis in axes):
        return
    for i, letter in enumerate(letters_of(axes)):
        if letter not in factors:
            continue
        axes[i]["unit"] = "micrometer"
        by_level = (level.get("coordinateTransformations") for level in multiscale["datasets"])
        for transform in (t for listed in by_level for t in _transformations(listed)):
            for values in filter(None, (transform.get("scale"), transform.get("translation"))):
                values[i] *= factors[letter]


def finest_steps(multiscale: dict[str, Any]) -> dict[str, float]:
    """Return the first level's steps by axis, as stored, whatever their unit."""
    axes = [axis for axis in multiscale.get("axes") or [] if isinstance(axis, dict)]
    steps = dict.fromkeys(letters := letters_of(axes), 1.0)
    for owner in (multiscale["datasets"][0], multiscale):
        for transform in _transformations(owner.get("coordinateTransformations")):
            for letter, scale in zip(letters, transform.get("scale", ()), strict=False):
                steps[letter] *= scale
    return steps
