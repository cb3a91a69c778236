"""The optics in a CZI file's metadata."""

from xml.etree.ElementTree import Element

from ..optics import CONFOCAL, Optics, immersion_of, microscope_of, positive, wavelength_of

_INFORMATION = "Metadata/Information"


def _objective(root: Element) -> Element:
    lenses = root.findall(f"{_INFORMATION}/Instrument/Objectives/Objective")
    used = root.find(f"{_INFORMATION}/Image/ObjectiveSettings/ObjectiveRef")
    lenses = [each for each in lenses if used is None or each.get("Id") == used.get("Id")]
    return lenses[0] if len(lenses) == 1 else Element("Objective")


def czi_optics(root: Element, numbers: range) -> list[Optics]:
    lens, settings = _objective(root), f"{_INFORMATION}/Image/ObjectiveSettings"
    immersion = immersion_of(
        [root.findtext(f"{settings}/RefractiveIndex"), lens.findtext("ImmersionRefractiveIndex")],
        [root.findtext(f"{settings}/Medium"), lens.findtext("Immersion")],
    )
    channels, found = root.findall(f"{_INFORMATION}/Image/Dimensions/Channels/Channel"), []
    for c in numbers:
        own = channels[c] if 0 <= c < len(channels) else Element("Channel")
        kind = microscope_of(own.findtext("AcquisitionMode"), own.findtext("IlluminationType"))
        if kind == CONFOCAL and any("airy" in str(e.text).lower() for e in own.iter("Mode")):
            kind = "Airyscan"
        found.append(
            Optics(
                kind,
                positive(lens.findtext("LensNA")),
                immersion,
                wavelength_of(own.findtext("EmissionWavelength")),
                wavelength_of(own.findtext("ExcitationWavelength")),
                positive(own.findtext("PinholeSizeAiry")),
            )
        )
    return found
