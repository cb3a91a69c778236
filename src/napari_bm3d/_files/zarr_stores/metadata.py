"""The metadata files of zarr, in both of its versions, read as plain JSON."""

import json
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from ..dataset import RECORD_KEY, Record
from ..problems import truncated

OME_XML = Path("OME", "METADATA.ome.xml")
METADATA_FILES = "zarr.json", ".zarray", ".zgroup", ".zattrs"


def json_of(path: Path) -> dict[str, Any]:
    try:
        return dict(json.loads(path.read_bytes())) if path.is_file() else {}
    except (ValueError, TypeError) as error:
        raise truncated(f"{path.name}: {error}") from None


def is_zarr(path: Path) -> bool:
    return any((path / name).is_file() for name in METADATA_FILES[:3])


def is_array(path: Path) -> bool:
    return (path / ".zarray").is_file() or json_of(path / "zarr.json").get("node_type") == "array"


def attributes_of(node: Path) -> dict[str, Any]:
    """Return a node's attributes, with those that OME-Zarr 0.5 keeps apart among them."""
    attributes = json_of(node / "zarr.json").get("attributes") or json_of(node / ".zattrs")
    return attributes | (attributes["ome"] if isinstance(attributes.get("ome"), dict) else {})


@contextmanager
def editing_attributes(node: Path) -> Iterator[dict[str, Any]]:
    """Lend a node's attributes as they are stored, and write them back. Nothing else changes."""
    is_new = (node / "zarr.json").is_file()
    path = node / ("zarr.json" if is_new else ".zattrs")
    content = json_of(path)
    yield content.setdefault("attributes", {}) if is_new else content
    path.write_text(json.dumps(content, indent=2), "ascii")


def add_record(node: Path, record: Record) -> None:
    """An earlier record goes inside the new one."""
    with editing_attributes(node) as attributes:
        earlier = {"earlier": attributes[RECORD_KEY]} if RECORD_KEY in attributes else {}
        attributes[RECORD_KEY] = record | earlier
