"""Write the fields of a noise model to a JSON file, and read and check them."""

import json
from pathlib import Path
from typing import Any

from .._whole_file import write_whole

FORMAT, VERSION = "napari-bm3d noise model", 3
#: For each version of the format, the fields that it added, and the values they get in older files.
_ADDED_FIELDS = {2: {"marks": None}, 3: {"coarse": None}}
_MOST_BYTES = 1 << 26  # larger files are refused; a model of a hundred correlated channels fits
# What the fields may hold: numbers, unless they are texts or flags, and lists, unless scalars.
_TEXTS = "uneven", "pattern", "stripes", "suspected"
_FLAGS = "unsure", "hot_pixels"
_SCALARS = "version", "strength", "caution", "uneven", "pattern", "stripes", *_FLAGS
_NULLABLE = "spectrum", "coarse", "correlation", "curve", "uneven", "pattern", "stripes", "marks"


def write_fields(fields: dict[str, Any], path: Path, *, overwrite: bool) -> None:
    """Write a line per field, in ASCII, which reads the same in every encoding but UTF-16."""
    entries = {"format": FORMAT, "version": VERSION, **fields}
    lines = (f"  {json.dumps(name)}: {json.dumps(value)}" for name, value in entries.items())
    content = ("{\n" + ",\n".join(lines) + "\n}\n").encode("ascii")
    write_whole(content, path, overwrite=overwrite)


def damaged(path: Path, reason: object) -> ValueError:
    return ValueError(f"{path} is damaged, or no noise model: {reason}. Save the model again.")


def _reject_duplicates(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    if len(dict(pairs)) < len(pairs):
        raise ValueError("a field is given twice")
    return dict(pairs)


def _holds_only(value: Any, kinds: tuple[type, ...]) -> bool:
    if isinstance(value, list):
        return all(_holds_only(item, kinds) for item in value)
    return type(value) in kinds


def _check_kind(path: Path, name: str, value: Any) -> None:
    kinds: tuple[type, ...]
    kinds, wanted = (int, float), "a number" if name in _SCALARS else "numbers"
    if name in _TEXTS or name in _FLAGS:
        kinds, wanted = ((str,), "text in quotes") if name in _TEXTS else ((bool,), "true or false")
    shape_fits = not isinstance(value, list) or name not in _SCALARS
    if not (shape_fits and _holds_only(value, kinds)) and (
        value is not None or name not in _NULLABLE
    ):
        raise ValueError(
            f'{path} is damaged: the field "{name}" holds the wrong kind of value, '
            f"{json.dumps(value)[:40]}. Give it {wanted}, or save the model again."
        )


def read_fields(path: Path, names: list[str]) -> dict[str, Any]:
    with path.open("rb") as file:
        content = file.read(_MOST_BYTES + 1)
    if len(content) > _MOST_BYTES:
        raise damaged(path, "it is far too large")
    try:
        # An editor may have changed the encoding, or added a byte order mark, a Ctrl-Z or NULs.
        text = content.decode(json.detect_encoding(content), "replace").lstrip("\ufeff")
        fields = json.loads(text.rstrip("\x1a\0"), object_pairs_hook=_reject_duplicates)
    except (ValueError, RecursionError) as error:
        raise damaged(path, error) from None
    if not isinstance(fields, dict) or fields.pop("format", None) != FORMAT:
        raise damaged(path, f'its "format" is not "{FORMAT}"')
    if "version" not in fields:
        raise damaged(path, 'it has no "version"')
    _check_kind(path, "version", version := fields.pop("version"))
    if not version >= 1:
        raise damaged(path, f'its "version" is {version}, but the first was 1')
    if version > VERSION:
        raise ValueError(
            f"{path} has version {version} of the format, which is newer than this release's "
            f"{VERSION}. Upgrade napari-bm3d."
        )
    for added in (defaults for since, defaults in _ADDED_FIELDS.items() if version < since):
        fields.update(added | fields)  # values in the file win over the defaults
    for name in dict.fromkeys([*fields, *names]):
        if name not in names or name not in fields:
            raise damaged(
                path, f'the field "{name}" is {"missing" if name in names else "unknown"}'
            )
        _check_kind(path, name, fields[name])
    return fields
