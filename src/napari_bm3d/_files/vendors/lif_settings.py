"""What a LIF image says of its microscope: the detectors that were on, and the optics."""

from typing import NamedTuple
from xml.etree.ElementTree import Element

from ..optics import (
    CONFOCAL,
    INFRARED,
    TRANSMITTED,
    TWO_PHOTON,
    WIDEFIELD,
    Optics,
    immersion_of,
    positive,
    wavelength_of,
)

_CONFOCAL, _CAMERA = "ATLConfocalSettingDefinition", "ATLCameraSettingDefinition"
_NON_DESCANNED = "NDD", "RLD"
_CLOSED = 1e-6  # percent of a laser's power; a closed one is written as 1.4e-16, and not as 0


class Detector(NamedTuple):
    dye: str
    optics: Optics


def _objective(settings: dict[str, str]) -> Optics:
    immersion = immersion_of([settings.get("RefractionIndex")], [settings.get("Immersion")])
    return Optics(na=positive(settings.get("NumericalAperture")), immersion=immersion)


def _laser_lines(scan: Element) -> list[float]:
    """List those that were on."""
    lines = (
        wavelength_of(each.get("LaserLine"))
        for each in scan.iter("LaserLineSetting")
        if (positive(each.get("IntensityDev")) or 0) > _CLOSED
    )
    return list(filter(None, lines))


def _scanner(settings: dict[str, str]) -> Optics:
    kind = "STED" if settings.get("IsSTEDActive") == "1" else CONFOCAL
    return _objective(settings)._replace(microscope=kind)


def _detected(settings: dict[str, str], scan: Element, detector: Element, band: Element) -> Optics:
    """The emission is the middle of the detector's band, and the laser the next line under it."""
    optics, lines = _scanner(settings), _laser_lines(scan)
    low, high = (wavelength_of(band.get(side)) for side in ("LeftWorld", "RightWorld"))
    middle = (low + high) / 2 if low and high else None
    laser = max((line for line in lines if line < (middle or INFRARED)), default=None)
    if detector.get("ScanType") == "TLD":
        return optics._replace(microscope=TRANSMITTED, wavelength=middle)
    # A detector outside the scan head has no pinhole.
    if detector.get("ScanType") in _NON_DESCANNED or (lines and not laser):
        infrared = max((line for line in lines if line > INFRARED), default=None)
        return optics._replace(microscope=TWO_PHOTON, wavelength=middle, excitation=infrared)
    if middle is None:
        return optics
    pinhole = positive(settings.get("PinholeAiry"))
    stated_at = wavelength_of(settings.get("EmissionWavelengthForPinholeAiryCalculation"))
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
            optics = _detected(settings, scan, detector, band)
            found.append(Detector(band.get("DyeName", "").removeprefix("Leica/"), optics))
    return found


def lif_optics(image: Element, count: int) -> list[Optics]:
    """Where the detectors cannot be paired with the channels, only the instrument is known."""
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
        common, own = _scanner(main.attrib), [each.optics for each in detectors(image)]
        others = (e.microscope for e in own if e.microscope not in (CONFOCAL, TRANSMITTED))
        common = common._replace(microscope=next(others, common.microscope))
    else:
        return []
    return own if len(own) == count else [common] * count
