"""From the paths that a user gives to the datasets in them."""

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

#: What a run leaves in a folder beside its results.
SETTINGS_FILE, TABLE_FILE = "napari-bm3d settings.json", "napari-bm3d results.csv"


class FoundDataset(NamedTuple):
    #: The first of its files that was given.
    path: Path
    source: Source
    #: Where it lies under the output's folder.
    folder: Path


def is_folder(path: Path) -> bool:
    return path.is_dir() and not is_zarr(path)


def _is_image(path: Path) -> bool:
    if path.is_dir():
        return is_zarr(path)
    return path.suffix.lower() in SUFFIXES or (path.is_file() and bioio_reads(path))


def _is_users(path: Path) -> bool:
    return not path.name.startswith(".") and path.name not in (SETTINGS_FILE, TABLE_FILE)


def identity(path: Path) -> object:
    """Tell files apart whatever links lead to them."""
    try:
        status = path.stat()
    except OSError:
        return os.path.realpath(path)
    return (status.st_dev, status.st_ino) if status.st_ino else path.resolve()


def _failing(path: Path, error: Exception) -> Source:
    """Return a dataset that fails in its turn, so that the others go on."""

    def fail(_stack: ExitStack) -> Dataset:
        raise error

    return Source((path,), fail)


class Discovery:
    """Finds each dataset once, and lists what it passes over."""

    def __init__(self, inputs: list[str], output: Path, *, recursive: bool) -> None:
        self.found: list[FoundDataset] = []
        #: Each with the reason.
        self.skipped: list[tuple[Path, str]] = []
        self._recursive, self._output, self._tiffs = recursive, identity(output), TiffFinder()
        self._seen: dict[str, frozenset[str]] = {}
        #: The folders that were given.
        self.folders: list[Path] = []
        paths = [path for argument in inputs for path in self._matches(argument)]
        paths = [path for path in paths if path.name not in (SETTINGS_FILE, TABLE_FILE)] or paths
        #: Whether the output has to be a folder.
        self.is_batch = len(inputs) > 1 or paths != [Path(inputs[0])] or is_folder(paths[0])
        are_named = recursive and sum(map(is_folder, paths)) > 1
        for path in paths:
            if not is_folder(path):
                self._add(path, Path())
                continue
            self.folders.append(path)
            if not self._walk(path, Path(path.resolve().name if are_named else ""), set()):
                problem = FileProblem(f"the folder holds no image. Use {', '.join(SUFFIXES)}.")
                self.found.append(FoundDataset(path, _failing(path, problem), Path()))
        self.is_batch |= len(self.found) > 1
        used = set[Path]().union(*{each.source.related for each in self.found})
        self.skipped = [(path, reason) for path, reason in self.skipped if path not in used]

    @staticmethod
    def _matches(argument: str) -> list[Path]:
        # The shells of Windows leave wildcards to the program.
        matches = [] if Path(argument).exists() else sorted(glob.glob(argument))  # noqa: PTH207
        return [Path(match) for match in matches or [argument]]

    def _walk(self, folder: Path, mirrored: Path, above: set[object]) -> bool:
        """Tell whether the folder holds an image."""
        try:
            paths = sorted(filter(_is_users, folder.iterdir()))
        except OSError as error:
            self.found.append(FoundDataset(folder, _failing(folder, error), mirrored))
            return True
        has_image, above = False, above | {identity(folder)}
        # Companions last, so that a set is named after a file that holds pixels.
        for path in sorted(paths, key=lambda path: path.suffix.lower() == ".ome"):
            if _is_image(path):
                self._add(path, mirrored)
                has_image = True
            elif not is_folder(path):
                advice = f". {what_to_install(path)}" if path.suffix.lower() in PLUGIN_FOR else ""
                self.skipped.append((path, f"it is in no format that can be read{advice}"))
            elif identity(path) == self._output or identity(path) in above:
                self.skipped.append((path, "it is the output, or a link to a folder above it"))
            elif self._recursive:
                has_image |= self._walk(path, mirrored / path.name, above)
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
            key = frozenset(map(os.path.abspath, source.files))
            if all(self._seen.get(file) != key for file in key):
                if any(self._seen.setdefault(file, key) != key for file in sorted(key)):
                    problem = (
                        "it is a copy or a stray of a set that is read without it. Move it away."
                    )
                    source = _failing(path, FileProblem(problem))
                self.found.append(
                    FoundDataset(path if path in source.files else source.files[0], source, folder)
                )
