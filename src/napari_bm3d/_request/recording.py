"""Choose each channel's PSF from the optics that the user typed, or else from those in the file.

Nothing is guessed. "Steps" are the voxel size along each axis, in micrometres.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

from .._assessment import channel_labels
from .._files import (
    CONFOCAL,
    INFRARED,
    LIGHT_SHEET,
    SPINNING_DISK,
    SWEPT_FIELD,
    TWO_PHOTON,
    WIDEFIELD,
    Optics,
)
from .._findings import Finding, Kind, Refusal, Setting
from .._psf import FIGURES
from .psfs import (
    BeadSize,
    IdentityPsf,
    MeasuredPsf,
    ModelledPsf,
    Psf,
    PsfImage,
    Voxel,
    steps_in_words,
)
from .settings import PER_CHANNEL, Settings
from .typed_values import UNSHARPENED, Length

#: The remedy that a refusal offers: give an image of the PSF, or of beads.
_FROM_AN_IMAGE = Setting("psf"), Setting("beads")
_REQUIRED_OPTICS = {
    "microscope": "the kind of microscope",
    "na": "the numerical aperture",
    "immersion": "the immersion",
    "wavelength": "the emission wavelength",
    "excitation": "the laser's wavelength",
    "pinhole": "the pinhole",
    "sheet": "the light sheet's thickness",
}
#: The kinds of microscope that `model_psf` covers. None is a kind that is not known.
_MODELLED_KINDS = None, *FIGURES
#: The kinds that files state by default, and often wrongly. A typed kind simply replaces them.
_PLAIN_KINDS = None, WIDEFIELD, CONFOCAL
#: The kinds for which a confocal may stand in.
_NEARLY_CONFOCAL = SPINNING_DISK, SWEPT_FIELD
_AS_A_CONFOCAL = Finding(
    Kind.AS_A_CONFOCAL,
    {"kind": (Setting("microscope", CONFOCAL),), "pinhole": (Setting("pinhole"),)},
)
# The excitation wavelength may exceed the emission's by this factor, as a detector's band may reach
# a little below the laser line.
_ANTI_STOKES = 1.05
_SAME_STEP = 0.005  # a PSF whose voxel size is within this fraction of the image's is not resampled
_MAX_RESAMPLING = 20  # a larger ratio of voxel sizes is taken for a mistake


@dataclass(frozen=True)
class Recording:
    """What a file or a layer says of how an image was recorded."""

    voxel: Voxel
    #: Whether the image has an axis that is z, or may be z.
    has_depth: bool
    #: Each channel's optics, keyed as the fields of `Optics`. A None or absent value is not known.
    optics: Sequence[Mapping[str, Any]]
    channel_names: Sequence[str | None] = ()

    @property
    def labels(self) -> list[str]:
        return channel_labels(len(self.optics), list(self.channel_names))


def voxel_steps(settings: Settings, recording: Recording) -> tuple[float | None, ...]:
    """Return the voxel size: (z, y, x) for a volume, and (y, x) for planes."""
    if (typed := settings.voxel_size) and len(typed) == 2 and recording.has_depth:
        # Two values mean y and x. If their ratio is not the pixels', the user may mean z and xy.
        (y, x), (_, stored_y, stored_x) = typed, recording.voxel
        if not math.isclose(
            y / x, stored_y / stored_x if stored_y and stored_x else 1, rel_tol=0.1
        ):
            figures = {"z": max(typed), "y": min(typed)}
            raise Refusal(Finding(Kind.TWO_STEPS_FOR_A_STACK, figures, given=Setting("voxel_size")))
    return tuple(typed or recording.voxel)[-2 - recording.has_depth :]


def _merged_optics(settings: Settings, stored: Mapping[str, Any]) -> dict[str, Any]:
    """Merge one channel's optics: typed values override those stored in the file.

    "conflict" says how the file contradicts itself. Typing a kind of microscope clears it.
    """
    typed: dict[str, Any] = {name: getattr(settings, name, None) for name in Optics._fields}
    typed |= {name: typed[name][0] for name in PER_CHANNEL if typed[name]}
    kind = stored.get("microscope")
    if kind in (None, WIDEFIELD, SWEPT_FIELD) and not typed["microscope"]:
        implied = CONFOCAL if typed["pinhole"] else LIGHT_SHEET if typed["sheet"] else None
        typed["microscope"] = implied
    merged = {name: typed[name] or stored.get(name) for name in typed}
    laser, emission = merged["excitation"] or 0, merged["wavelength"]
    emission = emission if isinstance(emission, float) else None
    if typed["microscope"]:
        merged["conflict"] = None
    elif kind in (None, CONFOCAL) and emission and laser > max(INFRARED, _ANTI_STOKES * emission):
        merged["microscope"] = TWO_PHOTON
    if isinstance(size := merged["pinhole"], Length):
        merged |= {"pinhole": None, "pinhole_size": size.value}
    if not merged["pinhole"] and merged["pinhole_size"] and merged["na"] and emission:
        merged["pinhole"] = merged["pinhole_size"] * merged["na"] / (1.22 * emission)
    return merged


def with_typed_optics(settings: Settings, recording: Recording) -> Recording:
    """Return the recording with the typed optics and voxel size, for the output's metadata."""
    count, optics = len(recording.optics), []
    for channel, stored in enumerate(recording.optics):
        merged = _merged_optics(settings.of_channel(channel, count), stored)
        kind = stored.get("microscope")
        if merged["wavelength"] == UNSHARPENED:
            # The typed optics are not used for this channel, so it keeps the file's.
            merged |= {name: stored.get(name) for name in (*PER_CHANNEL, "microscope", "conflict")}
        elif kind not in _PLAIN_KINDS and (
            merged["microscope"] == CONFOCAL or not stored.get("conflict")
        ):
            merged["microscope"] = kind  # keep the true kind, which the typed one only approximates
        optics.append(Optics(**merged)._asdict())
    z, y, x = [recording.voxel[0], *(settings.voxel_size or recording.voxel)][-3:]
    return replace(recording, voxel=(z if recording.has_depth else None, y, x), optics=optics)


def _check_modelled(settings: Settings, optics: dict[str, Any], label: str) -> None:
    """Refuse optics that are contradictory or have no model. A lone channel has no `label`."""
    kind, where = optics["microscope"], label and f" in {label}"
    figures: dict[str, Any] = {"where": where}
    figures["stand_in"] = _AS_A_CONFOCAL if kind == SWEPT_FIELD else ""
    if optics["conflict"]:
        figures |= {"conflict": optics["conflict"], "microscope": (Setting("microscope"),)}
        raise Refusal(Finding(Kind.CONTRADICTION, figures, _FROM_AN_IMAGE))
    if kind not in _MODELLED_KINDS:
        figures |= {"it": label, "kind": kind, "none": (Setting("wavelength"),)}
        refused = Kind.UNMODELLED_CHANNEL if label else Kind.UNMODELLED
        raise Refusal(Finding(refused, figures, _FROM_AN_IMAGE))
    laser, emission = optics["excitation"], optics["wavelength"]
    is_checked = kind != TWO_PHOTON and settings.microscope != WIDEFIELD
    if is_checked and laser and emission and laser > _ANTI_STOKES * emission:
        figures |= {"excitation": 1000 * laser, "emission": 1000 * emission}
        figures |= {"wrong": (Setting("excitation"), Setting("wavelength"))}
        raise Refusal(
            Finding(Kind.EXCITED_BY_LONGER, figures, (Setting("microscope", TWO_PHOTON),))
        )


def overruled(settings: Settings, recording: Recording, *, is_single_input: bool) -> list[str]:
    """List the special kinds of microscope that the file names, and that a typed kind replaces.

    A kind that was typed for many files may not be meant for this file. So unless there is a single
    input, refuse every replacement except a confocal for a kind that is nearly confocal.
    """
    kinds, count = [], len(recording.optics)
    for channel, stored in enumerate([] if settings.psf_images else recording.optics):
        merged = _merged_optics(settings.of_channel(channel, count), stored)
        kind = stored.get("microscope")
        is_replaced = kind not in (*_PLAIN_KINDS, merged["microscope"])
        if is_replaced and merged["wavelength"] != UNSHARPENED:
            if not (
                is_single_input or (kind in _NEARLY_CONFOCAL and merged["microscope"] == CONFOCAL)
            ):
                label = recording.labels[channel] if count > 1 else ""
                _check_modelled(settings, merged | {"microscope": kind}, label)
                figures = {"kind": kind, "where": label and f" in {label}"}
                typed = Setting("microscope", merged["microscope"])
                raise Refusal(Finding(Kind.OTHER_MICROSCOPE, figures, given=typed))
            kinds.append(str(kind))
    return kinds


def uses_figure(microscope: str | None, name: str) -> bool:
    """Tell whether a kind of microscope takes this setting. A kind that is not known takes any."""
    is_common = all(name not in figures.taken for figures in FIGURES.values())
    return is_common or microscope not in FIGURES or name in FIGURES[microscope].taken


def _lacks(optics: dict[str, Any], name: str) -> bool:
    needed = "microscope", "na", "immersion", *FIGURES[optics["microscope"] or WIDEFIELD].needed
    is_known = optics[name] or (name == "pinhole" and optics["pinhole_size"])
    return name in needed and not is_known


def _check_complete(settings: Settings, recording: Recording, optics: list[dict[str, Any]]) -> None:
    pairs = zip(recording.labels, optics, strict=True)
    sharpened = [(label, merged) for label, merged in pairs if merged["wavelength"] != UNSHARPENED]
    for label, merged in sharpened:
        _check_modelled(settings, merged, label if len(optics) > 1 else "")
    missing = {}
    for name, words in _REQUIRED_OPTICS.items():
        if lacking := [label for label, merged in sharpened if _lacks(merged, name)]:
            which = f" of {', '.join(lacking)}" if len(lacking) < len(optics) else ""
            missing[name] = words + which
    if "wavelength" in missing and len(optics) > 1:
        missing["wavelength"] += (
            " (in a list, none only denoises a channel, and an empty place keeps the file's)"
        )
    if "pinhole" in missing and any(m["microscope"] == SPINNING_DISK for _, m in sharpened):
        missing["pinhole"] += " (its diameter over the magnification, as in 50um/60x)"
    if None in (steps := voxel_steps(settings, recording)):
        partial_size = f" of {steps_in_words(steps)}" if any(steps) else ""
        form = "z,y,x for a z-stack, or y,x for separate planes" if len(steps) == 3 else "y,x"
        missing["voxel_size"] = f"the voxel size{partial_size} ({form})"
    if settings.depth and not settings.sample_index:
        missing["sample_index"] = "the sample's refractive index, without which depth does nothing"
    if settings.sample_index and not settings.depth:
        missing["depth"] = "the depth in the sample"
    if missing:
        figures = {"missing": "; ".join(missing.values()), "needed": tuple(map(Setting, missing))}
        kinds = sorted({merged["microscope"] for _, merged in sharpened} - {None})
        figures["of"] = f" of this {' and '.join(kinds)} microscope" if kinds else ""
        raise Refusal(Finding(Kind.MISSING_OPTICS, figures, _FROM_AN_IMAGE))


def _modelled(settings: Settings, given: dict[str, Any], steps: Sequence[Any]) -> Psf:
    if given["wavelength"] == UNSHARPENED:
        return IdentityPsf(len(steps))
    keywords = {"na": given["na"], "wavelength": given["wavelength"], "index": given["immersion"]}
    keywords |= {"sample_index": settings.sample_index, "depth": settings.depth}
    kind = given["microscope"]
    keywords |= {name: given[name] for name in FIGURES[kind].taken}
    if kind == TWO_PHOTON and not settings.pinhole:  # files give one even if it is bypassed
        del keywords["pinhole"]
    optics = tuple((name, _six_digits(value)) for name, value in keywords.items() if value)
    is_flipped = bool(settings.towards_coverslip and settings.depth) and len(steps) == 3
    return ModelledPsf(kind, tuple(map(_six_digits, steps)), optics, is_flipped)


def _six_digits(value: float) -> float:
    """Round off the floating-point error in a file's value, such as 0.06499999999."""
    return float(f"{value:.6g}")


def _beads(image: PsfImage, size: float | None, steps: Sequence[float | None]) -> BeadSize | None:
    """Return the beads' size and voxel size. Steps that their file lacks are the image's."""
    if size is None or not image.is_beads:
        return None
    pairs = list(zip(image.voxel, [None, *steps][-3:], strict=True))[-image.ndim :]
    voxel = [_six_digits(step) for own, other in pairs if (step := own or other)]
    if len(voxel) < image.ndim:
        raise Refusal(Finding(Kind.BEADS_WITHOUT_STEPS, remedy=(Setting("voxel_size"),)))
    return BeadSize(size, tuple(voxel))


def _measured(image: PsfImage, steps: Sequence[float | None], size: float | None) -> MeasuredPsf:
    ndim = min(image.ndim, len(steps))
    ratios: list[float | None] = []
    for image_step, psf_step in zip(steps[-ndim:], image.voxel[-ndim:], strict=True):
        ratio = image_step / psf_step if image_step and psf_step else None
        if ratio and not 1 / _MAX_RESAMPLING < ratio < _MAX_RESAMPLING:
            raise ValueError(
                f"The voxels of {image.name} are {steps_in_words(image.voxel[-ndim:])}, and the "
                f"image's {steps_in_words(tuple(steps[-ndim:]))}. Correct the one that is wrong."
            )
        ratios.append(1 if ratio and math.isclose(ratio, 1, rel_tol=_SAME_STEP) else ratio)
    return MeasuredPsf(image, ndim, tuple(ratios), _beads(image, size, steps))


def psfs_of(settings: Settings, recording: Recording) -> list[Psf]:
    """Return a PSF for each channel, or raise a `Refusal` that names what is missing."""
    steps, count = voxel_steps(settings, recording), len(recording.optics)
    channels = [settings.of_channel(channel, count) for channel in range(count)]
    if settings.psf_images:
        return [_measured(chosen.psf_images[0], steps, settings.bead_size) for chosen in channels]
    optics = effective_optics(settings, recording)
    _check_complete(settings, recording, optics)
    return [_modelled(settings, merged, steps) for merged in optics]


def effective_optics(settings: Settings, recording: Recording) -> list[dict[str, Any]]:
    """Return each channel's optics: those that were typed, and the file's for the rest."""
    count = len(recording.optics)
    channels = enumerate(recording.optics)
    return [_merged_optics(settings.of_channel(c, count), stored) for c, stored in channels]


def describe_psfs(psfs: Sequence[Psf], recording: Recording) -> list[str]:
    """Return a line for each channel, or a single line if all have the same PSF."""
    if len(set(psfs)) == 1:
        return [str(psfs[0])]
    return [f"{label}: {psf}" for label, psf in zip(recording.labels, psfs, strict=True)]
