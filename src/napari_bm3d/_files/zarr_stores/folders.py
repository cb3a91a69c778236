"""Walk the folders of a store, whatever links it holds."""

from collections.abc import Callable, Iterator
from pathlib import Path

from ..problems import FileProblem


def walk(root: Path, enters: Callable[[Path], bool]) -> Iterator[tuple[Path, list[Path]]]:
    """Yield each folder with its files, in the order of numbers: 2 comes before 10."""
    waiting, linked = [root], set[Path]()
    while waiting:
        folder = waiting.pop()
        children = sorted(folder.iterdir(), key=lambda path: (len(path.name), path.name))
        folders = [child for child in children if child.is_dir()]
        yield folder, sorted(set(children).difference(folders))
        for child in filter(enters, reversed(folders)):
            if child.is_symlink():  # each is followed once, and none upwards
                link = folder.resolve() / child.name
                if link in linked or link.is_relative_to(child.resolve()):
                    continue
                linked.add(link)
            waiting.append(child)


def check_holds_only_files(root: Path) -> None:
    for _, files in walk(root, lambda _: True):
        for file in files:
            if not file.is_file():  # zarr would wait for a pipe, and take a dead link for zeros
                raise FileProblem(
                    f"{file} in it is a broken link, a pipe or a device. Copy the store again."
                )
