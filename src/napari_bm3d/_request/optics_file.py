"""A microscope's settings, as they would be typed, and the JSON file that stores them."""

import json
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from .._whole_file import write_whole
from .operations import OPTICS
from .settings import PARAMETERS, Form
from .typed_values import choice_of, parsed

FORMAT, VERSION = "napari-bm3d microscope", 1
#: The settings that the file can hold.
STORED = *OPTICS, "voxel_size"


def as_typed(name: str, values: Sequence[Any]) -> str:
    """Format each channel's value of a setting. None becomes an empty item."""
    factor, unit = (1000, "nm") if name in ("wavelength", "excitation") else (1, "")
    items = [f"{factor * v:.6g}{unit}" if isinstance(v, float | int) else v or "" for v in values]
    return ",".join(items[:1] if len(set(items)) == 1 else items)


def contradiction(entries: Mapping[str, Any], stored: Mapping[str, Any]) -> str | None:
    """Return what shows that a channel's optics are not those of these entries, if anything."""
    kind, na = stored.get("microscope"), stored.get("na")
    if (
        kind in PARAMETERS["microscope"].choices
        and kind
        and entries.get("microscope", kind) != kind
    ):
        return str(kind)
    return f"NA {na:g}" if na and abs(float(entries.get("na", na)) - na) > 0.005 else None


def save_optics(entries: Mapping[str, Any], path: Path) -> None:
    """Store those of the `STORED` entries that are not empty."""
    fields = {"format": FORMAT, "version": VERSION}
    fields |= {name: entries[name] for name in STORED if entries.get(name)}
    write_whole(f"{json.dumps(fields, indent=2)}\n".encode(), path, overwrite=True)


def _checked(name: str, value: Any) -> Any:
    if name not in STORED:
        raise ValueError(f"it is not known. The settings are {', '.join(STORED)}.")
    parameter = PARAMETERS[name]
    if parameter.form is Form.SWITCH:
        if not isinstance(value, bool):
            raise ValueError("write true or false.")
        return value
    if parameter.form is Form.CHOICE:
        choices = [*filter(None, parameter.choices)]
        if (choice := choice_of(str(value), choices, parameter.synonyms)) not in choices:
            raise ValueError(f"write one of {', '.join(choices)}.")
        return choice
    text = ",".join(map(str, value)) if isinstance(value, list) else str(value)
    parsed(parameter.parse, text)
    return text


def load_optics(path: Path) -> dict[str, Any]:
    """Return the entries of a file, each of them valid."""
    try:
        fields = json.loads(path.read_bytes())
    except ValueError as error:
        raise ValueError(f"{path} is damaged, or no microscope file: {error}.") from None
    if not isinstance(fields, dict) or fields.pop("format", None) != FORMAT:
        raise ValueError(f'{path} is no microscope file: its "format" is not "{FORMAT}".')
    if (version := fields.pop("version", None)) != VERSION:
        raise ValueError(
            f"{path} has version {version} of the format, and this release reads {VERSION}. "
            "Upgrade napari-bm3d, or save the file again."
        )
    for name, value in fields.items():
        try:
            fields[name] = _checked(name, value)
        except ValueError as error:
            raise ValueError(f'{path} has a wrong "{name}": {error}') from None
    return fields
