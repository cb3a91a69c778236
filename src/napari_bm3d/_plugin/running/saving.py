"""Describe result layers as one calibrated image, and write it to OME-TIFF or OME-Zarr."""

import math
import re
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import dask.array as da
import numpy as np
from napari.utils.notifications import show_error, show_info, show_warning

from ..._axes import UNNAMED, Axes
from ..._files import (
    SYMBOLS,
    ChannelLabel,
    Content,
    Dataset,
    Image,
    Optics,
    Record,
    check_replaceable,
    in_base_unit,
    write_dataset,
)
from ..._request import Recording, with_typed_optics
from ..._threads import ProgressCallback
from ..layers import RECORD, AxisMeaning, LayerOptics, Result, as_array, levels_of, origin_of
from .background_task import ProgressBar, Task


class _Axis(NamedTuple):
    """A layer's scale, translation and unit along one axis."""

    step: float
    start: float
    unit: str

    @property
    def is_calibrated(self) -> bool:
        return self.unit != "pixel" or self.step != 1

    @property
    def is_length(self) -> bool:
        return in_base_unit(1, self.unit, "Z") is not None

    def fits(self, letter: str) -> bool:
        """Tell whether OME allows this unit on the axis `letter`. "pixel" suits any but time."""
        return in_base_unit(1, self.unit, letter) is not None or (
            self.unit == "pixel" and letter != "T"
        )


def _colour(layer: Any) -> tuple[int, int, int]:
    """Return the colormap's last colour, or its first if the last is black, as in gray_r."""
    first, last = layer.colormap.colors[[0, -1], :3]
    red, green, blue = (round(255 * float(value)) for value in (last if last.any() else first))
    return red, green, blue


class ResultImage:
    """A snapshot of the result layers, which a worker thread turns into an `Image`."""

    def __init__(self, viewer: Any, results: list[Result]) -> None:
        self._first, layers = results[0], [result.layer for result in results]
        layer = layers[0]
        if len({(layer.data.shape, layer.rgb) for layer in layers}) > 1:
            raise ValueError("The channels no longer have one shape. Denoise them again.")
        self._arrays = [as_array(levels_of(layer)[0], lazy=True) for layer in layers]
        self._labels, self._rgb = AxisMeaning.of(viewer, layer).letters, bool(layer.rgb)
        self._channels = [ChannelLabel(r.channel_name, _colour(r.layer)) for r in results]
        self._optics = [(LayerOptics(r.layer, r.meaning, r.name), r.settings) for r in results]
        units = (str(unit) for unit in layer.units)
        units = ("micrometer" if unit == "micron" else unit for unit in units)
        self._axes = list(map(_Axis, map(float, layer.scale), map(float, layer.translate), units))
        records = [layer.metadata.get(RECORD, {}) for layer in layers]
        self.record: Record = records[0] | ({"other_channels": records[1:]} if records[1:] else {})
        #: Phrases for what the file will lack, to follow "Saved, but".
        self.notes: list[str] = []
        if len({tuple(layer.translate) for layer in layers}) > 1:
            self.notes.append("the shift between its channels is not stored")
        identity = np.eye(layer.ndim + 1)
        is_upright = np.allclose(layer.rotate, identity[1:, 1:]) and not np.any(layer.shear)
        if not (
            is_upright
            and np.allclose(layer.affine.affine_matrix, identity)
            and min(layer.scale) > 0
        ):
            self.notes.append("its rotation, shear, flip or affine transform is not stored")

    def _letters(self, in_file: str) -> str:
        """Give each axis a distinct letter: from its label, else the file, else its position.

        The letters are those of `Axes`, in which C is channels and E is wavelengths.
        """
        count, channel = len(self._axes), self._first.channel_axis
        channels = "".join("C" if axis == channel else UNNAMED for axis in range(count))
        # Ignore any C in these: only the run knows where the channels are. Also ignore the letters
        # for which OME has no axis.
        sources = (re.sub("[^TZYXE]", UNNAMED, text) for text in (self._labels, in_file))
        letters = list(Axes(channels, self._arrays[0].shape).completed(*sources).letters)
        for letter in "XYZT":
            if letter not in letters and UNNAMED in letters:
                axis = "".join(letters).rindex(UNNAMED)
                letters[axis] = letter
                if (
                    letter in "ZT"
                    and self._arrays[0].shape[axis] > 1
                    and not self._axes[axis].is_length
                ):
                    self.notes.append(f"its axis {axis} has no label, and is stored as {letter}")
        return "".join(letters)

    def _calibrate(self, image: Image, letters: str, stored: Image | None) -> None:
        """Set the spacing and position along each axis, from the layer and its source file.

        `stored` is the image in that file. Its spacing is used where the layer has no unit, and a
        scale of 1 or nearly the file's.
        """
        for letter, axis in zip(letters, self._axes, strict=True):
            if letter in "CE" or (letter == UNNAMED and not axis.is_calibrated):
                continue
            step = stored.steps.get(letter) if stored and axis.unit == "pixel" else None
            if stored and step and (axis.step == 1 or math.isclose(axis.step, step, rel_tol=0.01)):
                image.steps[letter] = step
                start = stored.position.get(letter, 0) + axis.start * step / axis.step
            elif letter != UNNAMED and axis.unit in SYMBOLS and axis.fits(letter):
                if not (axis.is_calibrated or axis.start):
                    continue
                image.steps[letter], image.units[letter] = abs(axis.step), axis.unit
                start = axis.start
                if stored and self._first.meaning.origin and axis.unit == stored.unit(letter):
                    start += stored.position.get(letter, 0)  # our reader's layers omit this offset
            else:
                if axis.is_calibrated:
                    self.notes.append(
                        f"its step of {axis.step:g} {axis.unit} along {letter} is not stored"
                    )
                continue
            if start and letter != "T" and math.isfinite(start):
                image.position[letter] = start

    def _recordings(self) -> list[Recording]:
        """Return each layer's optics and voxel size: its file's, amended by what was typed."""
        axis = self._first.channel_axis
        count = 3 if self._rgb else 1 if axis is None else self._first.meaning.shape[axis]
        return [
            with_typed_optics(settings, optics.recording(optics.stack(axis), axis, count))
            for optics, settings in self._optics
        ]

    def _add_optics(self, image: Image) -> None:
        recordings, typed = self._recordings(), self._first.settings.voxel_size
        optics = [Optics(**channel) for recording in recordings for channel in recording.optics]
        count = image.data.shape[image.axes.index("C")] if "C" in image.axes else 1
        optics = optics[:1] if self._rgb else optics if len(optics) == count else []
        image.amend(image.channel_axis, recordings[0].voxel if typed else [None] * 3, optics)

    def image(self) -> Image:
        stored, in_file = self._first.meaning.in_file()
        letters, arrays = self._letters(in_file), self._arrays
        if len(arrays) == 1:
            data, axes = arrays[0], letters + ("S" if self._rgb else "")
        else:
            at = int(letters.startswith("T"))
            data, axes = da.stack(arrays, at), f"{letters[:at]}C{letters[at:]}"
        image = Image(data, axes, is_rgb=self._rgb, name=stored.name if stored else None)
        # In RGBA, three samples come before alpha.
        image.before_alpha = 3 if self._rgb and data.shape[-1] == 4 else None
        if stored is not None and "E" in letters:  # the file names each wavelength
            is_in_order = stored.axes.find("C") < stored.axes.index("E")
            image.channels = stored.channels if is_in_order else []
        elif "C" not in letters and not self._rgb:
            image.channels = self._channels
        elif stored is not None and "C" in in_file and len(arrays) == 1:
            image.channels = stored.channels
        self._calibrate(image, letters, stored)
        self._add_optics(image)
        if unitless := [letter for letter, unit in image.units.items() if unit == "pixel"]:
            self.notes.append(f"its layer has no unit along {', '.join(unitless)}")
        if not image.steps:
            self.notes.append("it has no calibration, as its layer has no scale or units")
        return image


#: The save dialog's filters, each with the suffix that it adds.
FILTERS = {"OME-TIFF (*.ome.tif *.ome.tiff *.tif)": ".ome.tif", "OME-Zarr (*.zarr)": ".ome.zarr"}
_SUFFIXES = ".tif", ".tiff", ".zarr"


def _check_unused(target: Path, viewer: Any, results: list[Result]) -> None:
    """Refuse a target that is, holds or lies in a file or store from which layers were opened."""
    paths = [*(layer.source.path for layer in viewer.layers), *(r.meaning.path for r in results)]
    paths += [origin.path for origin in map(origin_of, viewer.layers) if origin]
    place = target.resolve()
    for path in (Path(name).resolve() for name in paths if name):
        if path.is_relative_to(place) or (place.is_relative_to(path) and path.suffix == ".zarr"):
            raise ValueError(
                f"{path.name} is open in napari, and is not replaced. Choose another name."
            )


def _store(data: Any, out: Any, report: ProgressCallback) -> None:
    """Compute `data` into `out` as one dask graph.

    Stored block by block, the parts of a stack that several blocks need would be denoised many
    times.
    """

    def after_task(_key: Any, _result: Any, _graph: Any, state: Any, _worker: Any) -> None:
        done = len(state["finished"])
        report(done, done + sum(len(state[name]) for name in ("ready", "waiting", "running")) + 1)

    # The fourth of dask's five callbacks runs after each task.
    da.store(data, out, scheduler="threads", callbacks=[(None, None, None, after_task, None)])


class Saving:
    """Saves results, starting at once. If it is cancelled or fails, it leaves nothing on disk."""

    def __init__(
        self,
        viewer: Any,
        results: list[Result],
        name: str,
        chosen_filter: str,
        on_end: Callable[[], object],
    ) -> None:
        """The dialog has confirmed replacing `name` itself, but not `name` with a suffix added."""
        has_suffix = name.lower().endswith(_SUFFIXES)
        suffix = "" if has_suffix else FILTERS.get(chosen_filter, ".ome.tif")
        target = Path(name if has_suffix else name.removesuffix(".ome") + suffix)
        if target.exists() and not has_suffix:
            raise ValueError(f"{target.name} exists. Choose it in the dialog to replace it.")
        _check_unused(target, viewer, results)
        snapshot, may_replace = ResultImage(viewer, results), target.exists()

        def work(report: ProgressCallback) -> list[str]:
            def fill(image: Image, out: Any) -> Record:
                _store(image.data, out, report)
                return snapshot.record

            check_replaceable(target)
            kind = "ome-zarr" if target.suffix.lower() == ".zarr" else "ome-tiff"
            dataset, content = Dataset(kind, [snapshot.image()]), Content(fill)
            # The last `report` raises if the user has cancelled, before the file gets its name.
            write_dataset(
                dataset, target, content, overwrite=may_replace, before_publish=lambda: report(1, 1)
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
