"""Find the dataset that a TIFF file belongs to.

A set is several files that share one description, as those of a multi-file OME-TIFF do. A companion
file (.ome) holds only the OME-XML of a set.
"""

import os
from contextlib import ExitStack
from dataclasses import replace
from functools import partial
from pathlib import Path

from ..dataset import Dataset, Source
from ..problems import FileProblem
from .micro_manager import micro_manager_sources
from .nd_tiff import is_nd_tiff, nd_tiff_source
from .ome_sets import OmeSet, is_ome, parse_xml
from .pages import noting_tifffile_log, open_alone
from .series import read_tiff


def _read_stray(path: Path, missing: str, stack: ExitStack) -> Dataset:
    """Read by itself a file of a set whose metadata is gone. `missing` names that metadata."""
    dataset = read_tiff(path, stack)
    dataset.format = "ome-tiff"
    dataset.notes.append(
        f"no {missing} that lists its planes was found, so they are taken as they come"
    )
    return dataset


def _from_metadata(path: Path) -> list[Source]:
    """Return the datasets that the OME-XML of a companion file or a TIFF file describes."""
    if path.suffix.lower() == ".ome":
        return OmeSet(parse_xml(path.read_bytes()), path).sources()
    with open_alone(path) as file:
        return OmeSet(parse_xml(file.pages.first.description), path).sources()


class TiffFinder:
    """Caches multi-file sets, so that each is read once however many of its files are given."""

    def __init__(self) -> None:
        self._sources: dict[str, Source] = {}

    def __call__(self, path: Path) -> list[Source]:
        """Return the file's one dataset or, for a companion file, all that it describes."""
        if (source := self._sources.get(os.path.normpath(path))) is not None:
            return [source]
        with noting_tifffile_log([]):  # discard the log: reading the file will repeat it
            if path.suffix.lower() == ".ome":
                if not (sources := _from_metadata(path)):
                    raise FileProblem("none of the TIFF files that it describes are beside it.")
                return sources
            sources, fallback = self._sets_and_fallback(path)
        for source in sources:
            for file in source.files:
                self._sources.setdefault(os.path.normpath(file), source)
        return [self._sources.get(os.path.normpath(path), fallback)]

    @staticmethod
    def _sets_and_fallback(path: Path) -> tuple[list[Source], Source]:
        """Return the datasets of the file's set, and one to use if none of them lists it."""
        if is_nd_tiff(path) and (source := nd_tiff_source(path)):
            return [source], source
        with open_alone(path) as file:
            if not file.pages:
                return [], Source((path,), partial(read_tiff, path))
            text, is_converted = file.pages.first.description, file.is_lsm or file.is_stk
            sources = micro_manager_sources(path) if file.is_micromanager else []
        if not sources and is_nd_tiff(path):
            return [], Source((path,), partial(_read_stray, path, "NDTiff.index"))
        if sources or not is_ome(text):
            return sources, Source((path,), partial(read_tiff, path), is_converted)
        stray, root = Source((path,), partial(_read_stray, path, "OME-XML")), parse_xml(text)
        if (link := root.find("{*}BinaryOnly")) is None:
            return OmeSet(root, path).sources(), stray
        # BinaryOnly means that the set's OME-XML is in another file.
        master = path.parent / link.get("MetadataFile", "")
        sources = _from_metadata(master) if master.is_file() else []
        return sources, replace(stray, related=frozenset({master}))
