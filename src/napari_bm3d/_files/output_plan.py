"""Decide where each dataset's result goes, and refuse whatever would lose data."""

import os
import unicodedata
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import NamedTuple

from .dataset import RECORD_KEY, Image, Source
from .discovery import Discovery, FoundDataset, identity, is_folder
from .formats import can_write, described_images, holds_floats
from .problems import FileProblem
from .zarr_stores import attributes_of, is_array, is_zarr

_METADATA_BYTES = 1 << 20


class Conversion(NamedTuple):
    path: Path
    source: Source
    target: Path


def _as_stored(path: Path) -> str:
    """Some disks take names that differ in case or in the encoding of accents as one."""
    return unicodedata.normalize("NFC", str(path)).casefold()


def _name(found: FoundDataset, *, for_floats: bool, keeps_suffix: bool = False) -> Path:
    path = Path(os.path.abspath(found.path))  # noqa: PTH100
    name = path.name
    if is_zarr(path) and path.suffix.lower() != ".zarr":
        name = (
            f"{path.parent.stem}-{name}.zarr"
            if is_array(path) or is_zarr(path.parent)
            else f"{name}.zarr"
        )
    elif found.source.is_converted and not can_write(path):
        name = f"{name if keeps_suffix else path.stem}.ome.tif"
    elif for_floats and not holds_floats(path):
        name = f"{name if keeps_suffix else path.stem}.tif"
    return found.folder / name


def _has_our_name(path: Path) -> bool:
    """Search where formats keep their metadata, which is quicker than to open them."""
    with path.open("rb") as file:
        head = file.read(_METADATA_BYTES)
        file.seek(max(len(head), path.stat().st_size - _METADATA_BYTES))
        metadata = head + file.read()
    return RECORD_KEY.encode() in metadata or b'"noise_model"' in metadata  # a JPEG has no name


def _may_be_result(path: Path) -> bool:
    """NPY has no place for a record."""
    return path.suffix.lower() == ".npy" or _has_our_name(path)


def results_in(path: Path) -> list[Image]:
    """Describe the images of a file or a store that have one of our records."""
    with suppress(Exception):  # what cannot be read is none of ours
        if is_zarr(path) or (can_write(path) and path.is_file() and _has_our_name(path)):
            return [each for each in described_images(path) if each.record]
    return []


def outputs_in(folder: Path, *, recursive: bool) -> Iterator[Path]:
    """Yield the files and the stores that may be results of ours."""
    for path in sorted(folder.glob("[!.]*")):
        if is_zarr(path) or (can_write(path) and path.is_file() and _may_be_result(path)):
            yield path
        elif recursive and path.is_dir() and not path.is_symlink():
            yield from outputs_in(path, recursive=True)


def check_replaceable(target: Path) -> None:
    if target.is_dir() and not (is_array(target) or RECORD_KEY in attributes_of(target)):
        raise FileProblem(
            f"{target} is a folder, or a zarr group that is no result. Choose another output."
        )


class OutputPlan:
    """The datasets, each with its output, in order."""

    def __init__(
        self,
        inputs: list[str],
        output: str,
        *,
        recursive: bool = False,
        leave_out: Callable[[Path], str | None] = lambda _: None,
        for_floats: bool = False,
    ) -> None:
        """`leave_out` gives the reason not to take one of several inputs.

        With `for_floats`, a PNG or a JPEG becomes a TIFF in a folder.
        """
        discovery, place = Discovery(inputs, Path(output), recursive=recursive), Path(output)
        found, self.skipped, self.output = list[FoundDataset](), discovery.skipped, place
        for each in discovery.found:
            if discovery.is_batch and (reason := leave_out(each.path)):
                self.skipped.append((each.path, reason))
            else:
                found.append(each)
        self.is_batch = discovery.is_batch
        self.is_folder = discovery.is_batch or is_folder(place) or output.endswith(("/", os.sep))
        # cells.nd2 and cells.czi keep their suffixes, as both would be cells.ome.tif.
        name = partial(_name, for_floats=for_floats)
        counts = Counter(_as_stored(name(each)) for each in found)
        self.tasks = []
        for each in found:
            is_taken = counts[_as_stored(name(each))] > 1
            target = place / name(each, keeps_suffix=is_taken) if self.is_folder else place
            self.tasks.append(Conversion(each.path, each.source, target))
        self._read = {file for each in found for file in each.source.files if not is_folder(file)}
        files = self._read.union(*{each.source.related for each in found})
        self._inputs = {identity(file) for file in files if file.exists()}
        folders = {file.resolve().parent for file in files}
        self._around_inputs = {identity(p) for folder in folders for p in (folder, *folder.parents)}
        self._is_recursive, self._folders = recursive, discovery.folders
        # The folders that hold raw data.
        self._raw = {
            identity(each) for each in (*discovery.folders, *(f.parent for f in self._read))
        }
        self._claimed: dict[str, Path] = {}

    def short_name(self, path: Path) -> str:
        """Name an input from the folder on that was given, or that holds it."""
        folder = next((each for each in self._folders if each in path.parents), path.parent)
        return (Path(folder.resolve().name) / path.relative_to(folder)).as_posix()

    def others_of(self, task: Conversion) -> list[Path]:
        """List the files of a dataset's set that hold pixels, and that no task reads."""
        others = task.source.related - self._read
        return sorted(file for file in others if can_write(file) and file.exists())

    def protect(self, file: Path) -> None:
        """Take a file or a store that is read, but gives no output, for an input."""
        self._inputs.add(identity(file))
        self._around_inputs |= set(map(identity, file.resolve().parents))

    def check_apart(self, target: Path) -> None:
        """Raise if writing there would change an input."""
        places = {identity(place) for place in (target, *target.resolve().parents)}
        if places & self._inputs or identity(target) in self._around_inputs:
            raise FileProblem(f"writing {target} would change an input. Choose another output.")

    def claim(self, path: Path, target: Path, *, may_exist: bool) -> None:
        """Raise if what comes of `path` must not be written to `target`."""
        earlier = self._claimed.setdefault(_as_stored(target), path)
        if earlier != path:
            raise FileProblem(
                f"{earlier} has the same name, and goes to {target}. "
                "Denoise this one to another folder, or pass --recursive."
            )
        self.check_apart(target)
        check_replaceable(target)
        around = target.resolve().parents[: None if self._is_recursive else 1]
        is_among_raw = self.is_folder and self._raw & set(map(identity, around))
        if is_among_raw and target != path and target.is_file() and not _may_be_result(target):
            raise FileProblem(
                f"{target} lies among the inputs, and is no result. Choose another output."
            )
        if os.path.lexists(target) and not may_exist:
            resume = ", or --skip-existing to go on with a run" if self.is_folder else ""
            raise FileProblem(f"{target} exists. Pass --overwrite to replace it{resume}.")
