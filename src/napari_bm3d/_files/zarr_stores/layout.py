"""A zarr store on disk: its metadata files, its folders, and whether its chunks are all there."""

import json
import math
import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from ..dataset import RECORD_KEY, Dataset, Record
from ..lazy_arrays import chunks_of
from ..problems import MAX_COMPRESSION, FileProblem, check_claim, truncated

OME_XML = Path("OME", "METADATA.ome.xml")
METADATA_FILES = "zarr.json", ".zarray", ".zgroup", ".zattrs"
_ANY_CHUNK_KEY = re.compile(r"(c[./])?\d+([./]\d+)*")


def json_of(path: Path) -> dict[str, Any]:
    try:
        return dict(json.loads(path.read_bytes())) if path.is_file() else {}
    except (ValueError, TypeError) as error:
        raise truncated(f"{path.name}: {error}") from None


def is_zarr(path: Path) -> bool:
    """Whether this is a zarr array or group. A .zattrs file alone does not make it one."""
    return any((path / name).is_file() for name in METADATA_FILES[:3])


def is_array(path: Path) -> bool:
    return (path / ".zarray").is_file() or json_of(path / "zarr.json").get("node_type") == "array"


def attributes_of(node: Path) -> dict[str, Any]:
    """Return a node's attributes, merged with those that OME-Zarr 0.5 nests under "ome"."""
    attributes = json_of(node / "zarr.json").get("attributes") or json_of(node / ".zattrs")
    return attributes | (attributes["ome"] if isinstance(attributes.get("ome"), dict) else {})


@contextmanager
def editing_attributes(node: Path) -> Iterator[dict[str, Any]]:
    """Yield a node's attributes as they are stored, and write them back. Nothing else changes."""
    is_v3 = (node / "zarr.json").is_file()
    path = node / ("zarr.json" if is_v3 else ".zattrs")
    content = json_of(path)
    yield content.setdefault("attributes", {}) if is_v3 else content
    path.write_text(json.dumps(content, indent=2), "ascii")


def add_record(node: Path, record: Record) -> None:
    """Store the record of how a result was made, with any previous one nested under "earlier"."""
    with editing_attributes(node) as attributes:
        earlier = {"earlier": attributes[RECORD_KEY]} if RECORD_KEY in attributes else {}
        attributes[RECORD_KEY] = record | earlier


def walk(root: Path, enters: Callable[[Path], bool]) -> Iterator[tuple[Path, list[Path]]]:
    """Yield each folder with its files, descending into the subfolders that `enters` accepts.

    Numbered folders come in numerical order: 2 before 10.
    """
    waiting, linked = [root], set[Path]()
    while waiting:
        folder = waiting.pop()
        children = sorted(folder.iterdir(), key=lambda path: (len(path.name), path.name))
        folders = [child for child in children if child.is_dir()]
        yield folder, sorted(set(children).difference(folders))
        for child in filter(enters, reversed(folders)):
            if child.is_symlink():  # follow each link once, and none to an ancestor
                link = folder.resolve() / child.name
                if link in linked or link.is_relative_to(child.resolve()):
                    continue
                linked.add(link)
            waiting.append(child)


def check_holds_only_files(root: Path) -> None:
    for _, files in walk(root, lambda _: True):
        for file in files:
            if not file.is_file():  # zarr would block on a pipe, and take a dead link for zeros
                raise FileProblem(
                    f"{file} in it is a broken link, a pipe or a device. Copy the store again."
                )


def _count_chunks(array: Any, folder: Path) -> int:
    """Count an array's chunk files. Refuse misnamed ones, which zarr would read as blank."""
    first = array.metadata.encode_chunk_key((0,) * array.ndim)
    expected, count = re.compile(re.escape(first).replace("0", r"\d+")), 0
    for _, files in walk(folder, lambda _: True):
        for key in (file.relative_to(folder).as_posix() for file in files):
            if expected.fullmatch(key):
                count += 1
            elif _ANY_CHUNK_KEY.fullmatch(key):
                raise FileProblem(
                    f"the metadata of {folder.name} calls for chunks named like {first}, but it "
                    f"has {key}. Correct its dimension separator, or export it again."
                )
    return count


def check_chunks(dataset: Dataset) -> None:
    """Note chunks that have no file, and refuse a large store that lacks nearly all of them."""
    absent = total = claimed = stored = 0
    for image in dataset.images:
        array = image.data
        if (chunks := chunks_of(array)) is None:
            continue
        # `details` is a plain array's path, or the `PyramidPaths` of an OME-Zarr image.
        folder = image.details if dataset.root is None else dataset.root / image.details.arrays[0]
        count = math.prod(
            -(-side // chunk) for side, chunk in zip(array.shape, chunks, strict=True)
        )
        present = min(count, _count_chunks(array, folder))
        absent, total = absent + count - present, total + count
        claimed, stored = claimed + array.nbytes, stored + array.nbytes * present // max(1, count)
    check_claim([claimed], 1, stored, MAX_COMPRESSION)
    if absent:
        dataset.notes.append(
            f"{absent:,} of its {total:,} chunks have no file, and are taken as blank. That is "
            "right for empty regions, but an unfinished copy looks the same"
        )
