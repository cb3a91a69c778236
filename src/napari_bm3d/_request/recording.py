"""Settle the PSF of each channel: from what is typed, or else from the file. Nothing is guessed."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

from .._assessment import channel_labels
from .._files import CONFOCAL, SPINNING_DISK, SWEPT_FIELD, WIDEFIELD, Optics
from .._findings import Finding, Kind, Refusal, Setting
from .psfs import MeasuredPsf, Modelled, Psf, PsfImage, Unsharpened, Voxel, steps_in_words
from .settings import PER_CHANNEL, Settings
from .typed_values import UNSHARPENED

_FROM_AN_IMAGE = Setting("psf"), Setting("beads")
_NEEDED = {
    "microscope": "the kind of microscope",
    "na": "the numerical aperture",
    "immersion": "the immersion",
    "wavelength": "the emission wavelength",
    "pinhole": "the pinhole in Airy units",
}
_MODELLED = None, WIDEFIELD, CONFOCAL
#: The kinds that a typed pinhole turns into a confocal.
_NEARLY_CONFOCAL = SPINNING_DISK, SWEPT_FIELD
_AS_A_CONFOCAL = Finding(
    Kind.AS_A_CONFOCAL,
    {"kind": (Setting("microscope", CONFOCAL),), "pinhole": (Setting("pinhole"),)},
)
_ANTI_STOKES = 1.05  # a detector's band may reach a little under its laser
_SAME_STEP, _MOST_RESAMPLING = 0.005, 20


@dataclass(frozen=True)
class Recording:
    """What a file or a layer says of how an image was recorded."""

    voxel: Voxel
    #: Whether it has an axis that is z, or may be.
    has_depth: bool
    #: For each channel, by the names of the settings. What is None or absent is not known.
    optics: Sequence[Mapping[str, Any]]
    channel_names: Sequence[str | None] = ()

    @property
    def labels(self) -> list[str]:
        return channel_labels(len(self.optics), list(self.channel_names))


def _steps(settings: Settings, recording: Recording) -> tuple[float | None, ...]:
    """Return three for a volume, and two for planes."""
    if (typed := settings.voxel_size) and len(typed) == 2 and recording.has_depth:
        (y, x), (_, stored_y, stored_x) = typed, recording.voxel
        if not math.isclose(
            y / x, stored_y / stored_x if stored_y and stored_x else 1, rel_tol=0.1
        ):
            figures = {"z": max(typed), "y": min(typed)}
            raise Refusal(Finding(Kind.TWO_STEPS_FOR_A_STACK, figures, given=Setting("voxel_size")))
    return tuple(typed or recording.voxel)[-2 - recording.has_depth :]


def _optics(settings: Settings, stored: Mapping[str, Any]) -> dict[str, Any]:
    """Both are of one channel. A microscope that is typed settles the file's conflict."""
    typed = {name: getattr(settings, name) for name in (*_NEEDED, "excitation")}
    typed |= {name: typed[name][0] for name in PER_CHANNEL if typed[name]}
    if typed["pinhole"] and stored.get("microscope") in (None, WIDEFIELD, *_NEARLY_CONFOCAL):
        typed["microscope"] = typed["microscope"] or CONFOCAL
    conflict = None if typed["microscope"] else stored.get("conflict")
    return {name: typed[name] or stored.get(name) for name in typed} | {"conflict": conflict}


def as_typed(settings: Settings, recording: Recording) -> Recording:
    """Return what is known of the recording once the user has had their say, for the output."""
    count, optics = len(recording.optics), []
    for channel, stored in enumerate(recording.optics):
        own, kind = _optics(settings.of_channel(channel, count), stored), stored.get("microscope")
        if own["wavelength"] == UNSHARPENED:
            own |= {name: stored.get(name) for name in (*PER_CHANNEL, "microscope", "conflict")}
        elif kind not in _MODELLED and (
            own["microscope"] == CONFOCAL or not stored.get("conflict")
        ):
            own["microscope"] = kind  # what was typed only stands in for it
        optics.append(Optics(**own)._asdict())
    z, y, x = [recording.voxel[0], *(settings.voxel_size or recording.voxel)][-3:]
    return replace(recording, voxel=(z if recording.has_depth else None, y, x), optics=optics)


def _check_modelled(settings: Settings, own: dict[str, Any], label: str) -> None:
    """Refuse a channel whose PSF would be another microscope's. Alone, it has no label."""
    kind, where = own["microscope"], label and f" in {label}"
    is_near = kind in _NEARLY_CONFOCAL or (kind is None and own["conflict"])
    figures: dict[str, Any] = {"where": where, "stand_in": _AS_A_CONFOCAL if is_near else ""}
    if own["conflict"]:
        figures |= {"conflict": own["conflict"], "microscope": (Setting("microscope"),)}
        raise Refusal(Finding(Kind.CONTRADICTION, figures, _FROM_AN_IMAGE))
    if kind not in _MODELLED:
        figures |= {"it": label, "kind": kind, "none": (Setting("wavelength"),)}
        refused = Kind.UNMODELLED_CHANNEL if label else Kind.UNMODELLED
        raise Refusal(Finding(refused, figures, _FROM_AN_IMAGE))
    laser, emission = own["excitation"], own["wavelength"]
    if laser and emission and laser > _ANTI_STOKES * emission and settings.microscope != WIDEFIELD:
        figures |= {"excitation": 1000 * laser, "emission": 1000 * emission}
        figures |= {"wrong": (Setting("excitation"), Setting("wavelength"))}
        raise Refusal(Finding(Kind.EXCITED_BY_LONGER, figures, _FROM_AN_IMAGE))


def overruled(settings: Settings, recording: Recording, *, is_meant: bool) -> list[str]:
    """List the microscopes without a model for which a typed one stands in.

    What is typed for many files is not meant for these, so only a near one is then accepted.
    """
    kinds, count = [], len(recording.optics)
    for channel, stored in enumerate([] if settings.psf_images else recording.optics):
        own, kind = _optics(settings.of_channel(channel, count), stored), stored.get("microscope")
        if kind not in _MODELLED and own["wavelength"] != UNSHARPENED:
            if not (is_meant or (kind in _NEARLY_CONFOCAL and own["microscope"] == CONFOCAL)):
                label = recording.labels[channel] if count > 1 else ""
                _check_modelled(settings, own | {"microscope": kind}, label)
            kinds.append(str(kind))
    return kinds


def _check_complete(settings: Settings, recording: Recording, optics: list[dict[str, Any]]) -> None:
    pairs = zip(recording.labels, optics, strict=True)
    sharpened = [(label, own) for label, own in pairs if own["wavelength"] != UNSHARPENED]
    for label, own in sharpened:
        _check_modelled(settings, own, label if len(optics) > 1 else "")
    missing = {}
    for name, words in _NEEDED.items():
        needing = [e for e in sharpened if name != "pinhole" or e[1]["microscope"] == CONFOCAL]
        if lacking := [label for label, own in needing if own[name] is None]:
            missing[name] = words + f" of {', '.join(lacking)}" * (len(lacking) < len(optics))
    if None in (steps := _steps(settings, recording)):
        known = f" of {steps_in_words(steps)}" * any(steps)
        form = "z,y,x for a z-stack, or y,x for separate planes" if len(steps) == 3 else "y,x"
        missing["voxel_size"] = f"the voxel size{known} ({form})"
    if settings.depth and not settings.sample_index:
        missing["sample_index"] = "the sample's refractive index, without which depth does nothing"
    if settings.sample_index and not settings.depth:
        missing["depth"] = "the depth in the sample"
    if missing:
        figures = {"missing": "; ".join(missing.values()), "needed": tuple(map(Setting, missing))}
        raise Refusal(Finding(Kind.MISSING_OPTICS, figures, _FROM_AN_IMAGE))


def _modelled(settings: Settings, own: dict[str, Any], steps: Sequence[Any]) -> Psf:
    if own["wavelength"] == UNSHARPENED:
        return Unsharpened(len(steps))
    keywords = {"na": own["na"], "wavelength": own["wavelength"], "index": own["immersion"]}
    keywords |= {"sample_index": settings.sample_index, "depth": settings.depth}
    if own["microscope"] == CONFOCAL:
        keywords |= {"pinhole": own["pinhole"], "excitation": own["excitation"]}
    optics = tuple((name, _short(value)) for name, value in keywords.items() if value)
    is_flipped = bool(settings.towards_coverslip and settings.depth) and len(steps) == 3
    return Modelled(tuple(map(_short, steps)), optics, is_flipped)


def _short(value: float) -> float:
    """Files leave noise in the last digits, as in 0.06499999999."""
    return float(f"{value:.6g}")


def _measured(image: PsfImage, steps: Sequence[float | None]) -> MeasuredPsf:
    ndim = min(image.ndim, len(steps))
    ratios: list[float | None] = []
    for wanted, own in zip(steps[-ndim:], image.voxel[-ndim:], strict=True):
        ratio = wanted / own if wanted and own else None
        if ratio and not 1 / _MOST_RESAMPLING < ratio < _MOST_RESAMPLING:
            raise ValueError(
                f"The voxels of {image.name} are {steps_in_words(image.voxel[-ndim:])}, and the "
                f"image's {steps_in_words(tuple(steps[-ndim:]))}. Correct the one that is wrong."
            )
        ratios.append(1 if ratio and math.isclose(ratio, 1, rel_tol=_SAME_STEP) else ratio)
    return MeasuredPsf(image, ndim, tuple(ratios))


def psfs_of(settings: Settings, recording: Recording) -> list[Psf]:
    """Return one for each channel, or raise what is missing."""
    steps, count = _steps(settings, recording), len(recording.optics)
    channels = [settings.of_channel(channel, count) for channel in range(count)]
    if settings.psf_images:
        return [_measured(each.psf_images[0], steps) for each in channels]
    optics = list(map(_optics, channels, recording.optics))
    _check_complete(settings, recording, optics)
    return [_modelled(settings, own, steps) for own in optics]


def described(psfs: Sequence[Psf], recording: Recording) -> list[str]:
    """Return a line for each channel, or one if they are alike."""
    if len(set(psfs)) == 1:
        return [str(psfs[0])]
    return [f"{label}: {psf}" for label, psf in zip(recording.labels, psfs, strict=True)]
