"""The settings of the results in a folder, so that a resumed run does not mix two treatments."""

import json
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

from .._files import SETTINGS_FILE, FileProblem, Image, holds_floats, outputs_in, results_in
from .._noise import NoiseModel
from .._request import ALONG_STACKS, noise_in
from .._whole_file import write_whole
from .job import SAME, Job
from .shared_model import NoiseSource

#: Version 1 has no number, and only the settings.
VERSION = 2
#: What decides a result, in plain values. A default is left out.
Treatment = dict[str, Any]
_DEFAULTS = {"profile": "normal", "strength": 1, "sharpness": 1, "hot_pixels": False}
_DEFAULTS |= {"dtype": "float32"}
_FAULTS = "hot_pixels", "stripes"
_NOT_YET_KNOWN = "that of the first image"


def _canonical(settings: dict[str, Any]) -> Treatment:
    """Write alike what gives the same results. A model takes in the strength and the faults."""
    own = {k: v for k, v in settings.items() if v is not None and v != _DEFAULTS.get(k)}
    if "axis" in own:
        own["axis"] = str(own["axis"]).lower()
    if "sigma" in own:
        own.pop("noise_model", None)
    elif isinstance(own.get("noise_model"), dict):
        own.pop("assume", None)
        faults = {name: own.pop(name) for name in _FAULTS if name in own}
        model = replace(NoiseModel(**own["noise_model"]), **faults)
        own["noise_model"] = asdict(model.scaled(own.pop("strength", 1)))
    return dict(json.loads(json.dumps(own)))


def treatment_of(job: Job, noise: NoiseSource) -> Treatment:
    own = job.settings.record() | {"dtype": job.dtype, "channel_axis": job.channel_axis}
    if noise.unsaved is not None:
        own["noise_model"] = _NOT_YET_KNOWN
    elif noise.model is not None and job.settings.sigma is None:
        own |= {"noise_model": asdict(noise.model), "strength": None}  # it is at that strength
    return _canonical(own)


def _is_same(name: str, one: Any, other: Any) -> bool:
    """Files count by their content. Version 1 has only the names of PSFs."""
    if name == "psf" and one and other:
        part = slice(1, None) if len(one[0]) == len(other[0]) else slice(2)
        return [each[part] for each in one] == [each[part] for each in other]
    if name == "camera" and one and other:
        return bool(one | {"name": None} == other | {"name": None})
    return bool(one == other)


def _differences(one: Treatment, other: Treatment) -> list[str]:
    return [name for name in one | other if not _is_same(name, one.get(name), other.get(name))]


def _recorded_noise(noise: NoiseModel, own: Treatment) -> dict[str, Any]:
    """Return the settings of the noise that a result's model tells of."""
    found = {name: getattr(noise, name) for name in ("strength", *_FAULTS)}
    if isinstance(given := own.get("noise_model"), dict):
        is_same = noise.variance[0] == given["variance"][0] and given | found == given
        return {} if is_same else {"noise_model": asdict(noise)}
    is_typed = any(noise.variance) and not any(noise.level) and not any(noise.gain)
    sigma = [each**0.5 for each in noise.variance] if is_typed else None
    is_same = "sigma" in own and noise.variance[0] == own["sigma"][0] * own["sigma"][0]
    return found if is_same else found | {"sigma": sigma}


def _recorded(path: Path, image: Image, own: Treatment) -> Treatment:
    """Return `own`, but for what a result's record shows to have been otherwise."""
    record, dtype = image.record or {}, image.data.dtype
    if (noise := noise_in(record)) is None:
        return own
    arguments = record.get("arguments", {})
    found = {name: arguments.get(name) for name in ("profile", "sharpness")}
    lacks_axis = own["method"] == ALONG_STACKS and own.get("axis", "").upper() not in image.axes
    found |= {} if lacks_axis else {"method": record["method"]}
    width, asked = arguments.get("conserve"), own.get("conserve")
    if not (width and asked and (asked["in_micrometres"] or asked["value"] == width)):
        found["conserve"] = width and {"value": width, "in_micrometres": False}
    if "camera" not in record:
        found |= _recorded_noise(noise, own) | {"camera": None, "electrons_per_count": None}
    elif "camera" not in own and "electrons_per_count" not in own:
        found["camera"] = record["camera"]
    is_rounded = dtype.kind != "f" and holds_floats(path) and not image.needs_integers
    if own.get("dtype", None if is_rounded else SAME) not in (SAME, dtype.name):
        found["dtype"] = dtype.name
    return _canonical(own | found)


def _treatments_in(paths: list[Path], own: Treatment) -> list[Treatment]:
    found = (_recorded(path, each, own) for path in paths for each in results_in(path)[:1])
    return list({json.dumps(each, sort_keys=True): each for each in found}.values())


def _in_words(treatments: list[Treatment], own: Treatment) -> str:
    """Name what differs, or return nothing."""
    names = dict.fromkeys(name for each in treatments for name in _differences(each, own))
    listed = ", ".join(names).replace("_", " ")
    if len(treatments) == 1 and len(names) == 1:
        (name,) = names
        values = [each.get(name, _DEFAULTS.get(name, "not set")) for each in (*treatments, own)]
        if all(isinstance(each, str | float | int) for each in values):
            return "made with other settings ({}): {} there, and {} now".format(listed, *values)
    return listed and f"made with other settings ({listed})"


def check_result(target: Path, own: Treatment) -> None:
    if other := _in_words(_treatments_in([target], own), own):
        raise FileProblem(f"{target} exists, but was {other}. Pass --overwrite to replace it.")


class FolderSettings:
    """A folder has one treatment, unless a run that was no resumption has added another."""

    def __init__(self, folder: Path, targets: list[Path], own: Treatment, job: Job) -> None:
        """`targets` are those of the run's outputs that exist."""
        self.folder, self._path = folder, folder / SETTINGS_FILE
        #: Whether each channel is a call of its own. A resumed run goes on in the same way.
        self.channels_apart = job.takes_channels_apart
        #: The latest comes last.
        self._treatments: list[Treatment] = []
        self._is_saved = False
        if not self._path.exists():  # the records of its results tell most of it
            paths = {*outputs_in(self.folder, recursive=False), *targets}
            self._treatments = _treatments_in(sorted(paths), own)
        elif any(outputs_in(self.folder, recursive=True)):
            self._load(is_apart_in_version_1=job.unnamed_channels is None)
            # A run into a subfolder has left its settings there, and not here.
            below = (
                e for e in targets if e.parent != folder and e.with_name(SETTINGS_FILE).exists()
            )
            self._treatments[:0] = (
                e for e in _treatments_in([*below], own) if _differences(e, own)
            )
        if not job.skip_existing:
            self.channels_apart = job.takes_channels_apart

    def _load(self, *, is_apart_in_version_1: bool) -> None:
        try:
            stored = dict(json.loads(self._path.read_bytes()))
            if stored.pop("version", 1) > VERSION:
                raise FileProblem(f"{self._path} is of a newer release. Upgrade napari-bm3d.")
            self.channels_apart = stored.pop("channels_apart", is_apart_in_version_1)
            self._treatments = [_canonical(e) for e in (*stored.pop("earlier", []), stored)]
        except (ValueError, TypeError, AttributeError) as error:
            raise FileProblem(
                f"{self._path} is damaged ({error}). Delete it: the results' own records are then "
                "compared with your settings."
            ) from None

    def check_alike(self, own: Treatment) -> None:
        if other := _in_words(self._treatments, own):
            place = f"“{SETTINGS_FILE}”" if self._path.exists() else "the results' records"
            back = f"Go back to those, which are in {place} unless they are defaults, or choose"
            choose = back if len(self._treatments) == 1 else "Choose"
            raise FileProblem(
                f"{self.folder} holds results that were {other}. {choose} another folder for the "
                "results."
            )

    def add(self, own: Treatment) -> None:
        """Call this before a result gets its name."""
        if not self._is_saved:
            self._treatments = [*(e for e in self._treatments if _differences(e, own)), own]
            self._save()

    def finish(self, written: set[Path]) -> str | None:
        """Forget treatments whose results were all replaced. Tell of any others that are left."""
        *earlier, own = self._treatments
        if earlier and all(each in written for each in outputs_in(self.folder, recursive=True)):
            self._treatments, earlier = [own], []
            self._save()
        other = _in_words(earlier, own)
        return other and f"it also holds results that were {other}"

    def _save(self) -> None:
        *earlier, own = self._treatments
        stored = {"version": VERSION, **own, "channels_apart": self.channels_apart}
        stored |= {"earlier": earlier} if earlier else {}
        lines = (f"  {json.dumps(name)}: {json.dumps(value)}" for name, value in stored.items())
        write_whole(("{\n" + ",\n".join(lines) + "\n}\n").encode(), self._path, overwrite=True)
        self._is_saved = True
