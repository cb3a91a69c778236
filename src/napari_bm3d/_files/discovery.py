"""Find the datasets in the files, folders and wildcards that a user gives."""

import glob
import os
from contextlib import ExitStack
from pathlib import Path
from typing import NamedTuple

from .dataset import Dataset, Source
from .formats import SUFFIXES, find_sources
from .problems import FileProblem
from .through_bioio import PLUGIN_FOR, bioio_reads, what_to_install
from .tiff import TiffFinder
from .zarr_stores import check_holds_only_files, is_zarr

#: The names of the files that a batch writes beside its results.
SETTINGS_FILE, TABLE_FILE = "napari-bm3d settings.json", "napari-bm3d results.csv"


class FoundDataset(NamedTuple):
    #: The first of its files that was given, or its first file if only a companion file was.
    path: Path
    source: Source
    #: The subfolder of the output that its result goes to.
    folder: Path


def is_folder(path: Path) -> bool:
    """Whether this is an ordinary folder. A zarr store counts as a file."""
    return path.is_dir() and not is_zarr(path)


def _is_image(path: Path) -> bool:
    if path.is_dir():
        return is_zarr(path)
    return path.suffix.lower() in SUFFIXES or (path.is_file() and bioio_reads(path))


def _may_be_input(path: Path) -> bool:
    return not path.name.startswith(".") and path.name not in (SETTINGS_FILE, TABLE_FILE)


def identity(path: Path) -> object:
    """Return a key that is the same for all paths and links that lead to one file."""
    try:
        status = path.stat()
    except OSError:
        return os.path.realpath(path)
    return (status.st_dev, status.st_ino) if status.st_ino else path.resolve()


def _failing(path: Path, error: Exception) -> Source:
    """Return a source that raises only when opened, so that the rest of a batch still runs."""

    def fail(_stack: ExitStack) -> Dataset:
        raise error

    return Source((path,), fail)


class Discovery:
    """Finds each dataset once, and lists the paths that it skips."""

    def __init__(self, inputs: list[str], output: Path, *, recursive: bool) -> None:
        self.datasets: list[FoundDataset] = []
        #: Each skipped path, with the reason.
        self.skipped: list[tuple[Path, str]] = []
        self._recursive, self._output, self._tiffs = recursive, identity(output), TiffFinder()
        #: For each file found so far, all the files of its dataset.
        self._set_of: dict[str, frozenset[str]] = {}
        #: The folders that were given.
        self.folders: list[Path] = []
        paths = [path for argument in inputs for path in self._matches(argument)]
        # A wildcard can match the files that an earlier batch left beside its results.
        paths = [path for path in paths if path.name not in (SETTINGS_FILE, TABLE_FILE)] or paths
        #: Whether the output has to be a folder.
        self.is_batch = len(inputs) > 1 or paths != [Path(inputs[0])] or is_folder(paths[0])
        keeps_folder_names = recursive and sum(map(is_folder, paths)) > 1
        for path in paths:
            if not is_folder(path):
                self._add(path, Path())
                continue
            self.folders.append(path)
            if not self._walk(path, Path(path.resolve().name if keeps_folder_names else ""), set()):
                problem = FileProblem(f"the folder holds no image. Use {', '.join(SUFFIXES)}.")
                self.datasets.append(FoundDataset(path, _failing(path, problem), Path()))
        self.is_batch |= len(self.datasets) > 1
        # A file that belongs to a multi-file dataset, such as its index, was not really skipped.
        used = set[Path]().union(*{dataset.source.related for dataset in self.datasets})
        self.skipped = [(path, reason) for path, reason in self.skipped if path not in used]

    @staticmethod
    def _matches(argument: str) -> list[Path]:
        # The shells of Windows leave wildcards to the program.
        matches = [] if Path(argument).exists() else sorted(glob.glob(argument))  # noqa: PTH207
        return [Path(match) for match in matches or [argument]]

    def _walk(self, folder: Path, subfolder: Path, ancestors: set[object]) -> bool:
        """Add the folder's datasets, and return whether it holds any."""
        try:
            paths = sorted(filter(_may_be_input, folder.iterdir()))
        except OSError as error:
            self.datasets.append(FoundDataset(folder, _failing(folder, error), subfolder))
            return True
        has_image, ancestors = False, ancestors | {identity(folder)}
        # OME companion files go last, so that a dataset is named after a file with pixels.
        for path in sorted(paths, key=lambda path: path.suffix.lower() == ".ome"):
            if _is_image(path):
                self._add(path, subfolder)
                has_image = True
            elif not is_folder(path):
                advice = f". {what_to_install(path)}" if path.suffix.lower() in PLUGIN_FOR else ""
                self.skipped.append((path, f"it is in no format that can be read{advice}"))
            elif identity(path) == self._output or identity(path) in ancestors:
                self.skipped.append((path, "it is the output, or a link to a folder above it"))
            elif self._recursive:
                has_image |= self._walk(path, subfolder / path.name, ancestors)
            else:
                self.skipped.append((path, "it is a folder. Pass --recursive to include it"))
        return has_image

    def _add(self, path: Path, folder: Path) -> None:
        try:
            if not path.exists():
                raise FileProblem("there is no such file. Check the path.")
            if is_zarr(path):
                check_holds_only_files(path)
            sources = find_sources(path, self._tiffs)
        except Exception as error:  # a parser can raise anything on a damaged file
            sources = [_failing(path, error)]
        for source in sources:
            files = frozenset(map(os.path.abspath, source.files))
            if all(self._set_of.get(file) != files for file in files):  # a new dataset
                # Claim its files, unless another dataset has claimed one of them.
                if any(self._set_of.setdefault(file, files) != files for file in sorted(files)):
                    problem = (
                        "it is a copy or a stray of a set that is read without it. Move it away."
                    )
                    source = _failing(path, FileProblem(problem))
                self.datasets.append(
                    FoundDataset(path if path in source.files else source.files[0], source, folder)
                )
