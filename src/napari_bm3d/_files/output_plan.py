"""Decide which files are read and where each result goes, and refuse whatever would lose data."""

import glob
import os
import unicodedata
from pathlib import Path

from .formats import SUFFIXES
from .npy_zarr import is_zarr
from .picture import FileProblem


def _is_folder(path: Path) -> bool:
    return path.is_dir() and not is_zarr(path)


def _identity(path: Path) -> object:
    """Tell files apart whatever links lead to them."""
    try:
        status = path.stat()
    except OSError:
        return path.absolute()
    return (status.st_dev, status.st_ino) if status.st_ino else path.resolve()


def _expand(argument: str) -> list[Path]:
    path = Path(argument)
    if _is_folder(path):
        images = [p for p in path.iterdir() if p.suffix.lower() in SUFFIXES and p.name[0] != "."]
        return sorted(images) or [path]
    # The shells of Windows leave wildcards to the program.
    matches = [] if path.exists() else sorted(glob.glob(argument))  # noqa: PTH207
    return [Path(match) for match in matches] or [path]


class Plan:
    """Pairs of input and output, in order."""

    def __init__(self, inputs: list[str], output: str) -> None:
        sources = list(dict.fromkeys(path for argument in inputs for path in _expand(argument)))
        self.is_folder = (
            len(inputs) > 1
            or sources != [Path(inputs[0])]
            or _is_folder(Path(output))
            or output.endswith(("/", os.sep))
        )
        self.pairs = [
            (source, Path(output, self._name(source)) if self.is_folder else Path(output))
            for source in sources
        ]
        self._inputs = {_identity(source) for source in sources}
        self._around_inputs = {_identity(p) for source in sources for p in source.resolve().parents}
        self._claimed: dict[str, Path] = {}

    @staticmethod
    def _name(source: Path) -> str:
        name = source.absolute().name
        is_inner_array = is_zarr(source) and source.suffix.lower() != ".zarr"
        return f"{source.absolute().parent.stem}-{name}.zarr" if is_inner_array else name

    def claim(self, source: Path, target: Path, *, overwrite: bool) -> None:
        """Raise if `source` cannot be read, or must not be written to `target`."""
        if not source.exists():
            raise FileProblem("there is no such file. Check the path.")
        if _is_folder(source):
            raise FileProblem(f"the folder holds no image. Use one of {', '.join(SUFFIXES)}.")
        # Some disks take names that differ in case or in the encoding of accents as one.
        earlier = self._claimed.setdefault(
            unicodedata.normalize("NFC", str(target)).casefold(), source
        )
        if earlier != source:
            raise FileProblem(
                f"{earlier} has the same name, and goes to {target}. "
                "Denoise this one to another folder."
            )
        places = {_identity(place) for place in (target, *target.resolve().parents)}
        if places & self._inputs or _identity(target) in self._around_inputs:
            raise FileProblem(f"writing {target} would change an input. Choose another output.")
        is_array = (target / ".zarray").exists() or (is_zarr(target) and not _holds_arrays(target))
        if target.is_dir() and not is_array:
            raise FileProblem(f"{target} is a folder or a zarr group. Choose another output.")
        if os.path.lexists(target) and not overwrite:
            raise FileProblem(f"{target} exists. Pass --overwrite to replace it.")


def _holds_arrays(path: Path) -> bool:
    return any(is_zarr(child) for child in path.iterdir())
