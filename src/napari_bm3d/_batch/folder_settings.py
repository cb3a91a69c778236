"""Store the settings of a folder's results, so that a resumed run cannot use different ones.

A result's "record" is the account, in its own metadata, of how it was made.
"""

import json
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

from .._files import SETTINGS_FILE, FileProblem, Image, holds_floats, outputs_in, results_in
from .._noise import NoiseModel
from .._request import ALONG_STACKS, axes_in, noise_in
from .._whole_file import write_whole
from .job import SAME, Job
from .shared_iterations import Counts
from .shared_model import NoiseSource

#: The version of the settings file's format. Version 1 holds only settings, and no version number.
VERSION = 2
#: The settings that decide a result, as JSON values. Defaults are left out.
Treatment = dict[str, Any]
_DEFAULTS = {"profile": "normal", "strength": 1, "sharpness": 1, "hot_pixels": False}
_DEFAULTS |= {"dtype": "float32"}
_FAULTS = "hot_pixels", "stripes"
#: Stands for the model of --save-noise until it has been estimated.
_NOT_YET_KNOWN = "that of the first image"


def _canonical(settings: dict[str, Any]) -> Treatment:
    """Normalise settings so that equivalent ones are equal.

    If there is a noise model, the strength and the faults to mend are folded into it.
    """
    treatment = {k: v for k, v in settings.items() if v is not None and v != _DEFAULTS.get(k)}
    if "axis" in treatment:
        treatment["axis"] = ",".join(sorted(map(str, axes_in(treatment["axis"])))).lower()
    if "sigma" in treatment:
        treatment.pop("noise_model", None)
    elif isinstance(treatment.get("noise_model"), dict):
        treatment.pop("assume", None)
        faults = {name: treatment.pop(name) for name in _FAULTS if name in treatment}
        model = replace(NoiseModel(**treatment["noise_model"]), **faults)
        treatment["noise_model"] = asdict(model.scaled(treatment.pop("strength", 1)))
    return dict(json.loads(json.dumps(treatment)))  # tuples become lists, as in a stored treatment


def treatment_of(job: Job, noise: NoiseSource) -> Treatment:
    settings = job.settings.record() | {"dtype": job.dtype, "channel_axis": job.channel_axis}
    if noise.unsaved is not None:
        settings["noise_model"] = _NOT_YET_KNOWN
    elif noise.model is not None and job.settings.sigma is None:
        settings |= {"noise_model": asdict(noise.model), "strength": None}  # it is in the model
    return _canonical(settings)


def _is_same(name: str, one: Any, other: Any) -> bool:
    """Compare two values of a setting. PSF and camera files are compared by content, not name."""
    if name == "psf" and one and other:
        # A PSF is (name, is_beads, checksum), but version 1 stores no checksum.
        compared = slice(1, None) if len(one[0]) == len(other[0]) else slice(2)
        return [psf[compared] for psf in one] == [psf[compared] for psf in other]
    if name == "camera" and one and other:
        return bool(one | {"name": None} == other | {"name": None})
    return bool(one == other)


def _differences(one: Treatment, other: Treatment) -> list[str]:
    return [name for name in one | other if not _is_same(name, one.get(name), other.get(name))]


def _recorded_noise(noise: NoiseModel, current: Treatment) -> dict[str, Any]:
    """Infer the noise settings behind a result's model, as updates to `current`."""
    recorded = {name: getattr(noise, name) for name in ("strength", *_FAULTS)}
    if isinstance(given := current.get("noise_model"), dict):
        is_same = noise.variance[0] == given["variance"][0] and given | recorded == given
        return {} if is_same else {"noise_model": asdict(noise)}
    # A sigma that the user typed gives a model with a variance and nothing else.
    is_typed = any(noise.variance) and not any(noise.level) and not any(noise.gain)
    sigma = [variance**0.5 for variance in noise.variance] if is_typed else None
    is_same = "sigma" in current and noise.variance[0] == current["sigma"][0] * current["sigma"][0]
    return recorded if is_same else recorded | {"sigma": sigma}


def _recorded_treatment(path: Path, image: Image, current: Treatment) -> Treatment:
    """Return a result's treatment: `current`, except where its record shows a difference."""
    record, dtype = image.record or {}, image.data.dtype
    if (noise := noise_in(record)) is None:
        return current
    arguments = record.get("arguments", {})
    recorded = {name: arguments.get(name) for name in ("profile", "sharpness")}
    # An image without the stack's axis goes plane by plane, so its method may rightly differ.
    lacks_axis = current["method"] == ALONG_STACKS and not any(
        name.upper() in image.axes for name in axes_in(current.get("axis", ""))
    )
    recorded |= {} if lacks_axis else {"method": record["method"]}
    width, asked = arguments.get("conserve"), current.get("conserve")
    # A record holds the width in pixels, which cannot be compared with one in micrometres.
    if not (width and asked and (asked["in_micrometres"] or asked["value"] == width)):
        recorded["conserve"] = width and {"value": width, "in_micrometres": False}
    if "camera" not in record:
        recorded |= _recorded_noise(noise, current) | {"camera": None, "electrons_per_count": None}
    elif "camera" not in current and "electrons_per_count" not in current:
        recorded["camera"] = record["camera"]
    # The default would have written floats, so such integers were asked for.
    is_rounded = dtype.kind != "f" and holds_floats(path) and not image.needs_integers
    if current.get("dtype", None if is_rounded else SAME) not in (SAME, dtype.name):
        recorded["dtype"] = dtype.name
    return _canonical(current | recorded)


def _treatments_in(paths: list[Path], current: Treatment) -> list[Treatment]:
    treatments = (
        _recorded_treatment(path, image, current)
        for path in paths
        for image in results_in(path)[:1]
    )
    return list(
        {json.dumps(treatment, sort_keys=True): treatment for treatment in treatments}.values()
    )


def _describe_differences(treatments: list[Treatment], current: Treatment) -> str:
    """Say how the treatments differ from `current`, or return "" if they do not."""
    names = dict.fromkeys(
        name for treatment in treatments for name in _differences(treatment, current)
    )
    listed = ", ".join(names).replace("_", " ")
    if len(treatments) == 1 and len(names) == 1:
        (name,) = names
        values = [
            treatment.get(name, _DEFAULTS.get(name, "not set"))
            for treatment in (*treatments, current)
        ]
        if all(isinstance(value, str | float | int) for value in values):
            return "made with other settings ({}): {} there, and {} now".format(listed, *values)
    return listed and f"made with other settings ({listed})"


def check_result(target: Path, current: Treatment) -> None:
    if difference := _describe_differences(_treatments_in([target], current), current):
        raise FileProblem(f"{target} exists, but was {difference}. Pass --overwrite to replace it.")


class FolderSettings:
    """The treatments of a folder's results, as its settings file stores them.

    A folder has one treatment, unless a run without --skip-existing has added another.
    """

    def __init__(self, folder: Path, targets: list[Path], current: Treatment, job: Job) -> None:
        """`targets` are this run's output paths that already exist."""
        self.folder, self._path = folder, folder / SETTINGS_FILE
        #: Whether each channel is denoised by a separate call. A resumed run does the same.
        self.channels_apart = job.takes_channels_apart
        #: The latest treatment comes last.
        self._treatments: list[Treatment] = []
        #: The iterations that a deconvolution's images share.
        self.counts: Counts = {}
        self._saved_counts: Counts | None = None
        if not self._path.exists():  # the results' records hold most of the settings
            paths = {*outputs_in(self.folder, recursive=False), *targets}
            self._treatments = _treatments_in(sorted(paths), current)
        elif any(outputs_in(self.folder, recursive=True)):
            self._load(is_apart_in_version_1=job.unnamed_channels is None)
            # A run into a subfolder has stored its settings there, and not here.
            in_subfolders = (
                path
                for path in targets
                if path.parent != folder and path.with_name(SETTINGS_FILE).exists()
            )
            self._treatments[:0] = (
                treatment
                for treatment in _treatments_in([*in_subfolders], current)
                if _differences(treatment, current)
            )
        if self._treatments and _differences(self._treatments[-1], current):
            self.counts = {}
        if not job.skip_existing:
            self.channels_apart = job.takes_channels_apart

    def _load(self, *, is_apart_in_version_1: bool) -> None:
        try:
            stored = dict(json.loads(self._path.read_bytes()))
            if stored.pop("version", 1) > VERSION:
                raise FileProblem(f"{self._path} is of a newer release. Upgrade napari-bm3d.")
            self.channels_apart = stored.pop("channels_apart", is_apart_in_version_1)
            self.counts = {key: int(n) for key, n in stored.pop("chosen_iterations", {}).items()}
            self._treatments = [
                _canonical(treatment) for treatment in (*stored.pop("earlier", []), stored)
            ]
        except (ValueError, TypeError, AttributeError) as error:
            raise FileProblem(
                f"{self._path} is damaged ({error}). Delete it: the results' own records are then "
                "compared with your settings."
            ) from None

    def check_alike(self, current: Treatment) -> None:
        if difference := _describe_differences(self._treatments, current):
            place = f"“{SETTINGS_FILE}”" if self._path.exists() else "the results' records"
            back = f"Go back to those, which are in {place} unless they are defaults, or choose"
            choose = back if len(self._treatments) == 1 else "Choose"
            raise FileProblem(
                f"{self.folder} holds results that were {difference}. {choose} another folder "
                "for the results."
            )

    def add(self, current: Treatment) -> None:
        """Store the run's treatment. Call this before a result is renamed to its final name."""
        if self._saved_counts != self.counts:
            self._treatments = [
                *(other for other in self._treatments if _differences(other, current)),
                current,
            ]
            self._save()

    def finish(self, written: set[Path]) -> str | None:
        """Forget treatments whose results were all replaced. Return a note on any that remain."""
        *earlier, current = self._treatments
        if earlier and all(path in written for path in outputs_in(self.folder, recursive=True)):
            self._treatments, earlier = [current], []
            self._save()
        difference = _describe_differences(earlier, current)
        return difference and f"it also holds results that were {difference}"

    def _save(self) -> None:
        *earlier, current = self._treatments
        stored = {"version": VERSION, **current, "channels_apart": self.channels_apart}
        stored |= {"chosen_iterations": self.counts} if self.counts else {}
        stored |= {"earlier": earlier} if earlier else {}
        lines = (f"  {json.dumps(name)}: {json.dumps(value)}" for name, value in stored.items())
        write_whole(("{\n" + ",\n".join(lines) + "\n}\n").encode(), self._path, overwrite=True)
        self._saved_counts = dict(self.counts)
