"""Write results to OME-TIFF or OME-Zarr, in the background."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import dask.array as da
from napari.utils.notifications import show_error, show_info, show_warning

from ..._files import Content, Dataset, Picture, Record, check_replaceable, write_dataset
from ..._threads import Report
from ..layers import Result, origin_of
from .background_task import Task
from .progress_bar import ProgressBar
from .result_picture import ResultPicture

FILTERS = {"OME-TIFF (*.ome.tif *.ome.tiff *.tif)": ".ome.tif", "OME-Zarr (*.zarr)": ".ome.zarr"}
_ENDINGS = ".tif", ".tiff", ".zarr"


def _check_unused(target: Path, viewer: Any, results: list[Result]) -> None:
    paths = [*(each.source.path for each in viewer.layers), *(e.meaning.path for e in results)]
    paths += [origin.path for origin in map(origin_of, viewer.layers) if origin]
    place = target.resolve()
    for path in (Path(each).resolve() for each in paths if each):
        if path.is_relative_to(place) or (place.is_relative_to(path) and path.suffix == ".zarr"):
            raise ValueError(
                f"{path.name} is open in napari, and is not replaced. Choose another name."
            )


def _store(data: Any, out: Any, report: Report) -> None:
    """Compute all in one graph: block by block, a stack's sections would be denoised many times."""

    def after_task(_key: Any, _result: Any, _graph: Any, state: Any, _worker: Any) -> None:
        done = len(state["finished"])
        report(done, done + sum(len(state[name]) for name in ("ready", "waiting", "running")) + 1)

    da.store(data, out, scheduler="threads", callbacks=[(None, None, None, after_task, None)])


class Saving:
    """Starts at once. Cancelled or failed, it leaves nothing on the disk."""

    def __init__(
        self,
        viewer: Any,
        results: list[Result],
        name: str,
        chosen_filter: str,
        on_end: Callable[[], object],
    ) -> None:
        """`name` comes from a dialog, which has asked before it lets a file be replaced."""
        is_whole = name.lower().endswith(_ENDINGS)
        ending = "" if is_whole else FILTERS.get(chosen_filter, ".ome.tif")
        target = Path(name if is_whole else name.removesuffix(".ome") + ending)
        if target.exists() and not is_whole:
            raise ValueError(f"{target.name} exists. Choose it in the dialog to replace it.")
        _check_unused(target, viewer, results)
        snapshot, may_replace = ResultPicture(viewer, results), target.exists()

        def work(report: Report) -> list[str]:
            def fill(picture: Picture, out: Any) -> Record:
                _store(picture.data, out, report)
                return snapshot.record

            check_replaceable(target)
            kind = "ome-zarr" if target.suffix.lower() == ".zarr" else "ome-tiff"
            dataset, content = Dataset(kind, [snapshot.picture()]), Content(fill)
            write_dataset(
                dataset, target, content, overwrite=may_replace, last_chance=lambda: report(1, 1)
            )
            return snapshot.notes + dataset.notes

        self.task, self._name = Task(work), target.name
        self._bar = ProgressBar(f"Saving {target.name}", self.task, self.cancel)
        self.task.returned.connect(self._announce)
        self.task.failed.connect(
            lambda message: show_error(f"Could not save {target.name}: {message}")
        )
        self.task.ended.connect(self._bar.close)
        self.task.ended.connect(on_end)
        self.task.start()

    def cancel(self) -> None:
        self.task.cancel()

    def _announce(self, notes: list[str]) -> None:
        if notes:
            show_warning(f"Saved {self._name}, but {'; '.join(notes)}.")
        else:
            show_info(f"Saved {self._name}.")
