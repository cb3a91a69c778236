"""A file that stays open for as long as a layer reads from it."""

import threading
import uuid
import weakref
from contextlib import ExitStack
from functools import lru_cache, partial
from pathlib import Path
from typing import Any

from ..._files import ArrayView, FileProblem, Image, OutputNote, as_signed, open_datasets
from ..._request import already_done
from ..layers import FileOrigin, origin_of
from .image_layers import LayerData, LayerSelection, layers_of, size_in_words

# The open files, by their `opening`: a random id that differs each time that a file is opened.
_files: weakref.WeakValueDictionary[str, "OpenFile"] = weakref.WeakValueDictionary()


class OpenFile:
    def __init__(self, path: Path) -> None:
        if not path.exists():
            raise FileProblem("there is no such file. Check the path.")
        self.path, self.opening = path.absolute(), uuid.uuid4().hex
        self._lock = threading.Lock()  # most formats' libraries are not thread-safe
        # For each image that needed them, the pyramid levels after the first.
        self._coarser: dict[int, list[Any]] = {}
        with ExitStack() as stack:
            datasets = open_datasets(self.path, stack)
            weakref.finalize(self, stack.pop_all().close)
        images = (image for dataset in datasets for image in dataset.images)
        self.images: list[Image] = [
            # ImageJ stores signed values with an offset, which is undone here.
            as_signed(image) if image.is_offset else image
            for image in images
        ]
        notes = dict.fromkeys(note for dataset in datasets for note in dataset.notes)
        #: The reader's notes on what is missing from the file, or doubtful.
        self.warnings = [note for note in notes if not isinstance(note, OutputNote)]
        #: A phrase such as "already denoised (...)" if the file is one of our results.
        self.done = next(filter(None, (already_done(image.record) for image in self.images)), None)
        _files[self.opening] = self

    def read(self, index: int, selection: LayerSelection, key: Any) -> Any:
        """Read the pixels at `key` from a selection of the image with this index."""
        with self._lock:
            image = self.images[index]
            if selection.level and index not in self._coarser:
                self._coarser[index] = image.coarser()
            array = self._coarser[index][selection.level - 1] if selection.level else image.data
            return ArrayView(array, selection.indices, selection.order)[key]

    def _name(self, image: int) -> str:
        return self.images[image].name or f"Image {image + 1}"

    def described(self, image: int) -> str:
        return f"{self._name(image)}: {size_in_words(self.images[image])}"

    def layers(self, image: int, *, keeps_open: bool = True) -> list[LayerData]:
        """Return an image's layers. Unless `keeps_open`, they open the file again when read."""
        title = self.path.stem.removesuffix(".ome")
        title = f"{self._name(image)}, {title}" if len(self.images) > 1 else title
        origin = FileOrigin(str(self.path), self.opening, image, 0, None, "", (), title, title)
        read = partial(_PicklableReader(self, keeps_open=keeps_open).read, image)
        return layers_of(self.images[image], origin, read)


@lru_cache(4)
def _opened_again(path: Path, _opening: str) -> OpenFile:
    """Open a file that was closed, or opened by another process. `_opening` keys the cache."""
    return OpenFile(path)


class _PicklableReader:
    """Reads from a file in any process, as on a dask cluster. It is pickled without the file."""

    def __init__(self, file: OpenFile, *, keeps_open: bool) -> None:
        self._path, self._opening = file.path, file.opening
        self._file = file if keeps_open else None

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_file": None}

    def read(self, index: int, selection: LayerSelection, key: Any) -> Any:
        file = self._file or _files.get(self._opening) or _opened_again(self._path, self._opening)
        return file.read(index, selection, key)


def open_file_of(layer: Any) -> OpenFile | None:
    origin = origin_of(layer)
    return origin and _files.get(origin.opening)
