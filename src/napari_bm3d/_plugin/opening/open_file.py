"""A file that stays open for as long as a layer reads from it."""

import threading
import uuid
import weakref
from contextlib import ExitStack
from functools import lru_cache, partial
from pathlib import Path
from typing import Any

from ..._files import FileProblem, OutputNote, Picture, View, as_signed, open_datasets
from ..._request import already_done
from ..layers import Origin, origin_of
from .picture_layers import LayerData, Part, layers_of, size_in_words

_open: weakref.WeakValueDictionary[str, "OpenFile"] = weakref.WeakValueDictionary()


class OpenFile:
    def __init__(self, path: Path) -> None:
        if not path.exists():
            raise FileProblem("there is no such file. Check the path.")
        self.path, self.opening = path.absolute(), uuid.uuid4().hex
        self._lock = threading.Lock()  # the libraries of most formats serve one thread only
        self._coarser: dict[int, list[Any]] = {}
        with ExitStack() as stack:
            datasets = open_datasets(self.path, stack)
            weakref.finalize(self, stack.pop_all().close)
        pictures = (picture for each in datasets for picture in each.pictures)
        self.pictures: list[Picture] = [as_signed(e) if e.is_offset else e for e in pictures]
        notes = dict.fromkeys(note for each in datasets for note in each.notes)
        #: What is missing from it, or doubtful.
        self.doubts = [note for note in notes if not isinstance(note, OutputNote)]
        #: What was done to it, if it is one of our results.
        self.done = next(filter(None, (already_done(e.record) for e in self.pictures)), None)
        _open[self.opening] = self

    def read(self, image: int, part: Part, key: Any) -> Any:
        with self._lock:
            picture = self.pictures[image]
            if part.level and image not in self._coarser:
                self._coarser[image] = picture.coarser()
            array = self._coarser[image][part.level - 1] if part.level else picture.data
            return View(array, part.indices, part.order)[key]

    def _name(self, image: int) -> str:
        return self.pictures[image].name or f"Image {image + 1}"

    def described(self, image: int) -> str:
        return f"{self._name(image)}: {size_in_words(self.pictures[image])}"

    def layers(self, image: int, *, keeps_open: bool = True) -> list[LayerData]:
        title = self.path.stem.removesuffix(".ome")
        title = f"{self._name(image)}, {title}" if len(self.pictures) > 1 else title
        origin = Origin(str(self.path), self.opening, image, 0, None, "", (), title, title)
        read = partial(_Reopening(self, keeps_open=keeps_open).read, image)
        return layers_of(self.pictures[image], origin, read)


@lru_cache(4)
def _opened_again(path: Path, _opening: str) -> OpenFile:
    return OpenFile(path)


class _Reopening:
    """Reads from a file in any process, as on a dask cluster. Its pickle holds only the path."""

    def __init__(self, file: OpenFile, *, keeps_open: bool) -> None:
        self._path, self._opening, self._file = (
            file.path,
            file.opening,
            file if keeps_open else None,
        )

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_file": None}

    def read(self, image: int, part: Part, key: Any) -> Any:
        file = self._file or _open.get(self._opening) or _opened_again(self._path, self._opening)
        return file.read(image, part, key)


def open_file_of(layer: Any) -> OpenFile | None:
    origin = origin_of(layer)
    return origin and _open.get(origin.opening)
