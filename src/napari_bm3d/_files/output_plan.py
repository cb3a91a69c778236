"""Decide where each dataset's result goes, and refuse whatever would lose data.

A record is the account of how a result was made, which is stored in its metadata.
"""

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

_METADATA_BYTES = 1 << 20  # how much of each end of a file is searched for a record


class Conversion(NamedTuple):
    """One input dataset, and the path of its result."""

    path: Path
    source: Source
    target: Path


def _folded(path: Path) -> str:
    """Fold case and Unicode form, which some file systems ignore in names."""
    return unicodedata.normalize("NFC", str(path)).casefold()


def _output_name(dataset: FoundDataset, *, for_floats: bool, keeps_suffix: bool = False) -> Path:
    """Return a result's path relative to the output folder.

    If the format changes, `keeps_suffix` keeps the old suffix in the name: cells.nd2.ome.tif.
    """
    path = Path(os.path.abspath(dataset.path))  # noqa: PTH100
    name = path.name
    if is_zarr(path) and path.suffix.lower() != ".zarr":
        name = (
            f"{path.parent.stem}-{name}.zarr"
            if is_array(path) or is_zarr(path.parent)
            else f"{name}.zarr"
        )
    elif dataset.source.is_converted and not can_write(path):
        name = f"{name if keeps_suffix else path.stem}.ome.tif"
    elif for_floats and not holds_floats(path):
        name = f"{name if keeps_suffix else path.stem}.tif"
    return dataset.folder / name


def _mentions_record(path: Path) -> bool:
    """Look for a record in the file's two ends, where metadata lies. Parsing would be slower."""
    with path.open("rb") as file:
        head = file.read(_METADATA_BYTES)
        file.seek(max(len(head), path.stat().st_size - _METADATA_BYTES))
        metadata = head + file.read()
    # A JPEG stores the record without `RECORD_KEY`, so look for one of its fields too.
    return RECORD_KEY.encode() in metadata or b'"noise_model"' in metadata


def _may_be_result(path: Path) -> bool:
    """Whether a file may be one of our results. Any NPY file may: it has no place for a record."""
    return path.suffix.lower() == ".npy" or _mentions_record(path)


def results_in(path: Path) -> list[Image]:
    """Return the images of a file or a zarr store that have a record, for their metadata only."""
    with suppress(Exception):  # what cannot be read is not one of our results
        if is_zarr(path) or (can_write(path) and path.is_file() and _mentions_record(path)):
            return [image for image in described_images(path) if image.record]
    return []


def outputs_in(folder: Path, *, recursive: bool) -> Iterator[Path]:
    """Yield the files and the stores that may be results of ours."""
    for path in sorted(folder.glob("[!.]*")):
        if is_zarr(path) or (can_write(path) and path.is_file() and _may_be_result(path)):
            yield path
        elif recursive and path.is_dir() and not path.is_symlink():
            yield from outputs_in(path, recursive=True)


def check_replaceable(target: Path) -> None:
    """Raise if `target` is a folder, unless it is a zarr array or a zarr group that we wrote."""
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
        """Find the datasets among `inputs`, and name their outputs.

        `leave_out` returns the reason, if any, to skip one of several inputs. With `for_floats`, a
        PNG or a JPEG becomes a TIFF if the output is a folder.
        """
        discovery, out = Discovery(inputs, Path(output), recursive=recursive), Path(output)
        datasets, self.skipped, self.output = list[FoundDataset](), discovery.skipped, out
        for dataset in discovery.datasets:
            if discovery.is_batch and (reason := leave_out(dataset.path)):
                self.skipped.append((dataset.path, reason))
            else:
                datasets.append(dataset)
        self.is_batch = discovery.is_batch
        self.is_folder = discovery.is_batch or is_folder(out) or output.endswith(("/", os.sep))
        # Inputs whose results would share a name, such as cells.nd2 and cells.czi, keep their
        # suffixes in it.
        name_of = partial(_output_name, for_floats=for_floats)
        counts = Counter(_folded(name_of(dataset)) for dataset in datasets)
        self.tasks = []
        for dataset in datasets:
            is_taken = counts[_folded(name_of(dataset))] > 1
            target = out / name_of(dataset, keeps_suffix=is_taken) if self.is_folder else out
            self.tasks.append(Conversion(dataset.path, dataset.source, target))
        self._read_files = {
            file for dataset in datasets for file in dataset.source.files if not is_folder(file)
        }
        files = self._read_files.union(*{dataset.source.related for dataset in datasets})
        self._inputs = {identity(file) for file in files if file.exists()}
        folders = {file.resolve().parent for file in files}
        self._input_parents = {identity(p) for folder in folders for p in (folder, *folder.parents)}
        self._is_recursive, self._folders = recursive, discovery.folders
        #: The folders that hold inputs. A file in one may be raw data, and must not be replaced.
        self._raw_folders = {
            identity(folder)
            for folder in (*discovery.folders, *(f.parent for f in self._read_files))
        }
        #: By target, the input whose result goes there.
        self._claimed: dict[str, Path] = {}

    def short_name(self, path: Path) -> str:
        """Return an input's path, starting at the folder that was given or else at its parent."""
        folder = next((given for given in self._folders if given in path.parents), path.parent)
        return (Path(folder.resolve().name) / path.relative_to(folder)).as_posix()

    def unread_files_of(self, task: Conversion) -> list[Path]:
        """List the other image files of a dataset's multi-file set that no task reads."""
        others = task.source.related - self._read_files
        return sorted(file for file in others if can_write(file) and file.exists())

    def protect(self, file: Path) -> None:
        """Guard a file or a store that is read, but has no output, against being overwritten."""
        self._inputs.add(identity(file))
        self._input_parents |= set(map(identity, file.resolve().parents))

    def check_not_input(self, target: Path) -> None:
        """Raise if `target` is an input, lies inside one, or is a folder that holds one."""
        enclosing = {identity(path) for path in (target, *target.resolve().parents)}
        if enclosing & self._inputs or identity(target) in self._input_parents:
            raise FileProblem(f"writing {target} would change an input. Choose another output.")

    def claim(self, path: Path, target: Path, *, may_exist: bool) -> None:
        """Reserve `target` for the result of `path`, or raise if it must not be written there."""
        earlier = self._claimed.setdefault(_folded(target), path)
        if earlier != path:
            raise FileProblem(
                f"{earlier} has the same name, and goes to {target}. "
                "Denoise this one to another folder, or pass --recursive."
            )
        self.check_not_input(target)
        check_replaceable(target)
        parents = target.resolve().parents[: None if self._is_recursive else 1]
        is_among_raw = self.is_folder and self._raw_folders & set(map(identity, parents))
        if is_among_raw and target != path and target.is_file() and not _may_be_result(target):
            raise FileProblem(
                f"{target} lies among the inputs, and is no result. Choose another output."
            )
        if os.path.lexists(target) and not may_exist:
            resume = ", or --skip-existing to go on with a run" if self.is_folder else ""
            raise FileProblem(f"{target} exists. Pass --overwrite to replace it{resume}.")
