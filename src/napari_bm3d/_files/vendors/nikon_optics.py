"""The optics of an ND2 file, from its flags and from the description that NIS-Elements writes.

The flags only know what was set up in that program. The description lists the hardware's state.
"""

import re
from collections.abc import Collection
from typing import Any

from ..optics import (
    CONFOCAL,
    SPINNING_DISK,
    SWEPT_FIELD,
    TRANSMITTED,
    TWO_PHOTON,
    WIDEFIELD,
    Optics,
    pinhole_conflict,
    positive,
    wavelength_of,
)

#: By nd2's modality flags. A channel has several, of which the first here decides.
_KINDS = {
    **dict.fromkeys(
        ("brightfield", "phaseContrast", "diContrast", "transmitDetector"), TRANSMITTED
    ),
    **{"sora": "SoRa", "liveSR": "Live-SR", "iSIM": "iSIM", "SIM": "SIM", "VCS": "VCS"},
    **{"RCM": "re-scan confocal (RCM)", "dsdConfocal": "DSD", "vaasIF": "VAAS", "vaasNF": "VAAS"},
    **dict.fromkeys(("multiphoton", "nonDescannedDetector"), TWO_PHOTON),
    **dict.fromkeys(("sweptFieldConfocalSlit", "sweptFieldConfocalPinhole"), SWEPT_FIELD),
    **{"spinningDiskConfocal": SPINNING_DISK, "laserScanConfocal": CONFOCAL},
    **dict.fromkeys(("TIRF", "camera"), WIDEFIELD),
}
_DISK_UNIT = re.compile(r"\b(?:CSU(?:-\w+)?|X-Light|Crest\w*|Dragonfly)\b")
_DISK_MODE = re.compile(rf"{_DISK_UNIT.pattern}.*(?:Mode|Disk Position): *(\S.*)")
_LASER_ON = re.compile(r"ExW: *([\d.]+); *Power: *([\d.]+); *On")


def _by_channel(description: str, count: int) -> list[str]:
    """With several channels, each has a part of its own."""
    parts = re.split(r"(?m)^Plane #\d+:", description)[1:]
    return parts if len(parts) == count else [description] * count


def _described(text: str) -> tuple[str | None, str | None]:
    """Return the kind of a channel whose flags name none but widefield, and the conflict."""
    modality = "".join(re.findall(r"(?m)^ *Modality: *(.*?)\s*$", text)[:1])
    if re.search(r"(?i)confocal|photon|SIM|SoRa", modality):
        return None, f"its flags say widefield, but its description says {modality}"
    if unit := _DISK_UNIT.search(text):
        modes = " ".join(_DISK_MODE.findall(text)).lower()
        said = f"its modality says widefield, but it describes a spinning disk ({unit[0]})"
        if "confocal" in modes or "sora" in modes:
            return "SoRa" if "sora" in modes else SPINNING_DISK, f"{said} that was in use"
        if not re.search(r"wide|bright|bypass|\bbf\b", modes):
            return None, f"{said} that may have been in use"
    return WIDEFIELD, None


def _microscope(flags: Collection[str], text: str) -> tuple[str | None, str | None]:
    kind = next((kind for flag, kind in _KINDS.items() if flag in flags), None)
    if kind == WIDEFIELD or (kind is None and "Modality:" in text):
        return _described(text)
    return kind, None


def _excitation(text: str, emission: float | None, stated: float | None) -> float | None:
    """nd2 states the first band of the filter, whichever laser was on."""
    on = [float(line) / 1000 for line, power in _LASER_ON.findall(text) if positive(power)]
    if not (on and emission):
        return stated
    return max((line for line in on if line < emission), default=min(on))


def nikon_optics(channels: list[Any], description: str) -> list[Optics]:
    """`channels` are those of nd2's metadata."""
    found = []
    for each, text in zip(channels, _by_channel(description, len(channels)), strict=True):
        scope, emission = each.microscope, wavelength_of(each.channel.emissionLambdaNm)
        kind, conflict = _microscope(scope.modalityFlags, text)
        found.append(
            Optics(
                kind,
                positive(scope.objectiveNumericalAperture),
                positive(scope.immersionRefractiveIndex),
                emission,
                _excitation(text, emission, wavelength_of(each.channel.excitationLambdaNm)),
                conflict=conflict or pinhole_conflict(kind, scope.pinholeDiameterUm),
            )
        )
    return found
