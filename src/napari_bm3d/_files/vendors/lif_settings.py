"""What a LIF image says of its microscope: the detectors that were on, and the optics."""

from typing import NamedTuple
from xml.etree.ElementTree import Element

from ..optics import (
    CONFOCAL,
    TRANSMITTED,
    WIDEFIELD,
    Optics,
    immersion_of,
    positive,
    wavelength_of,
)

_CONFOCAL, _CAMERA = "ATLConfocalSettingDefinition", "ATLCameraSettingDefinition"


class Detector(NamedTuple):
    dye: str
    optics: Optics


def _objective(settings: dict[str, str]) -> Optics:
    immersion = immersion_of([settings.get("RefractionIndex")], [settings.get("Immersion")])
    return Optics(na=positive(settings.get("NumericalAperture")), immersion=immersion)


def _confocal(settings: dict[str, str], scan: Element, band: Element) -> Optics:
    """The emission is the middle of the detector's band, and the laser the next line under it."""
    low, high = (wavelength_of(band.get(side)) for side in ("LeftWorld", "RightWorld"))
    optics = _objective(settings)._replace(microscope=CONFOCAL)
    if not (low and high):
        return optics
    middle, pinhole = (low + high) / 2, positive(settings.get("PinholeAiry"))
    stated_at = wavelength_of(settings.get("EmissionWavelengthForPinholeAiryCalculation"))
    lines = [
        wavelength_of(each.get("LaserLine")) or 0
        for each in scan.iter("LaserLineSetting")
        if positive(each.get("IntensityDev"))
    ]
    laser = max((line for line in lines if line < middle), default=0) or None
    if lines and not laser:
        optics = optics._replace(microscope="multiphoton")
    if settings.get("IsSTEDActive") == "1":
        optics = optics._replace(microscope="STED")
    pinhole = pinhole and pinhole * (stated_at or middle) / middle
    return optics._replace(wavelength=middle, excitation=laser, pinhole=pinhole)


def detectors(image: Element) -> list[Detector]:
    """List those that were on, scan after scan."""
    scans = image.findall(f"./Data/Image//LDM_Block_Sequential_List/{_CONFOCAL}")
    main = image.findall(f"./Data/Image/Attachment/{_CONFOCAL}")[:1]
    found = []
    for scan in scans or main:
        bands = {
            band.get("Channel"): band
            for each in (*main, scan)
            for band in each.findall("Spectro/MultiBand")
        }
        settings = {name: value for each in (*main, scan) for name, value in each.attrib.items()}
        for detector in scan.findall("DetectorList/Detector[@IsActive='1']"):
            band = bands.get(detector.get("Channel"), Element("MultiBand"))
            optics = _confocal(settings, scan, band)
            if detector.get("ScanType") == "TLD":
                optics = optics._replace(microscope=TRANSMITTED)
            found.append(Detector(band.get("DyeName", "").removeprefix("Leica/"), optics))
    return found


def lif_optics(image: Element, count: int) -> list[Optics]:
    """Where the detectors cannot be paired with the channels, only the objective is known."""
    if (camera := image.find(f"./Data/Image/Attachment/{_CAMERA}")) is not None:
        common = _objective(camera.attrib)._replace(microscope=WIDEFIELD)
        own = [
            common._replace(
                microscope=TRANSMITTED
                if each.get("ContrastingMethodName", "").startswith("TL")
                else WIDEFIELD,
                wavelength=wavelength_of(each.get("EmissionWavelength")),
            )
            for each in camera.iter("WideFieldChannelInfo")
        ]
    elif (main := image.find(f"./Data/Image/Attachment/{_CONFOCAL}")) is not None:
        common = _objective(main.attrib)._replace(microscope=CONFOCAL)
        own = [each.optics for each in detectors(image)]
    else:
        return []
    return own if len(own) == count else [common] * count
