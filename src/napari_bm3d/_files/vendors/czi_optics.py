"""The optics in a CZI file's metadata."""

from xml.etree.ElementTree import Element

from ..optics import Optics, immersion_of, microscope_of, pinhole_conflict, positive, wavelength_of

_INFORMATION = "Metadata/Information"
#: By the start of a ChannelType, such as AiryScanSr or SimHR.
_CHANNEL_TYPES = {"airyscan": "Airyscan", "sim": "SIM", "pal": "PALM"}


def _objective(root: Element) -> Element:
    lenses = root.findall(f"{_INFORMATION}/Instrument/Objectives/Objective")
    used = root.find(f"{_INFORMATION}/Image/ObjectiveSettings/ObjectiveRef")
    lenses = [each for each in lenses if used is None or each.get("Id") == used.get("Id")]
    return lenses[0] if len(lenses) == 1 else Element("Objective")


def _microscope(channel: Element) -> str | None:
    """The channel's type has precedence over all else."""
    if (kind := channel.findtext("ChannelType", "").strip()) not in ("", "Unspecified"):
        return next((v for k, v in _CHANNEL_TYPES.items() if kind.lower().startswith(k)), kind)
    if channel.findtext(".//AiryscanSettings/Mode", "").strip() not in ("", "Off"):
        return "Airyscan"
    tags = "AcquisitionMode", "IlluminationType", "ContrastMethod"
    return microscope_of(*map(channel.findtext, tags))


def czi_optics(root: Element, numbers: range) -> list[Optics]:
    lens, settings = _objective(root), f"{_INFORMATION}/Image/ObjectiveSettings"
    immersion = immersion_of(
        [root.findtext(f"{settings}/RefractiveIndex"), lens.findtext("ImmersionRefractiveIndex")],
        [root.findtext(f"{settings}/Medium"), lens.findtext("Immersion")],
    )
    channels, found = root.findall(f"{_INFORMATION}/Image/Dimensions/Channels/Channel"), []
    for c in numbers:
        own = channels[c] if 0 <= c < len(channels) else Element("Channel")
        kind, pinhole = _microscope(own), positive(own.findtext("PinholeSizeAiry"))
        found.append(
            Optics(
                kind,
                positive(lens.findtext("LensNA")),
                immersion,
                wavelength_of(own.findtext("EmissionWavelength")),
                wavelength_of(own.findtext("ExcitationWavelength")),
                pinhole,
                pinhole_conflict(kind, pinhole),
            )
        )
    return found
