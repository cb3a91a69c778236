"""A file that stays open for as long as a layer reads from it."""

import threading
import uuid
import weakref
from contextlib import ExitStack
from pathlib import Path
from typing import Any

from ..._files import FileProblem, OutputNote, Picture, Plan, as_signed, open_datasets
from ..layers import Origin, origin_of
from .picture_layers import LayerData, layers_of, size_in_words

_open: weakref.WeakValueDictionary[str, "OpenFile"] = weakref.WeakValueDictionary()


def dataset_path(path: Path) -> Path | None:
    """Return the path itself or, for a folder, a file of the one dataset that it holds."""
    if not path.is_dir():
        return path
    tasks = Plan([str(path)], str(path / "unused")).tasks
    is_one = len(tasks) == 1 and tasks[0].path.suffix.lower() not in (
        ".png",
        ".jpg",
        ".jpeg",
        ".npy",
    )
    return tasks[0].path if is_one else None


class OpenFile:
    """It is entered for each read, as the libraries of most formats serve one thread only."""

    def __init__(self, path: Path) -> None:
        if not path.exists():
            raise FileProblem("there is no such file. Check the path.")
        self.path, self._lock, self._opening = path.absolute(), threading.Lock(), uuid.uuid4().hex
        with ExitStack() as stack:
            datasets = open_datasets(self.path, stack)
            weakref.finalize(self, stack.pop_all().close)
        pictures = (picture for each in datasets for picture in each.pictures)
        self.pictures: list[Picture] = [as_signed(e) if e.is_offset else e for e in pictures]
        notes = dict.fromkeys(note for each in datasets for note in each.notes)
        #: What is missing from it, or doubtful.
        self.doubts = [note for note in notes if not isinstance(note, OutputNote)]
        _open[self._opening] = self

    def __enter__(self) -> None:
        self._lock.acquire()

    def __exit__(self, *_error: object) -> None:
        self._lock.release()

    def _name(self, image: int) -> str:
        return self.pictures[image].name or f"Image {image + 1}"

    def described(self, image: int) -> str:
        return f"{self._name(image)}: {size_in_words(self.pictures[image])}"

    def layers(self, image: int) -> list[LayerData]:
        title = self.path.stem.removesuffix(".ome")
        title = f"{self._name(image)}, {title}" if len(self.pictures) > 1 else title
        origin = Origin(str(self.path), self._opening, image, 0, None, "", (), title, title)
        return layers_of(self.pictures[image], origin, self)


def open_file_of(layer: Any) -> OpenFile | None:
    origin = origin_of(layer)
    return origin and _open.get(origin.opening)
