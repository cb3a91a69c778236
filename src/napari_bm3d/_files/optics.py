"""The optics of each channel, as a file states them. Whatever it does not state is None."""

import math
from collections.abc import Iterable
from typing import Any, NamedTuple

from .units import in_base_unit

WIDEFIELD, CONFOCAL, TRANSMITTED = "widefield", "confocal", "transmitted light"
SPINNING_DISK, SWEPT_FIELD, TWO_PHOTON = "spinning disk", "swept field", "two-photon"
LIGHT_SHEET = "light sheet"
INFRARED = 0.69  # micrometres; a laser of a longer wavelength implies two-photon excitation
#: Refractive indices, by the names that files and users give to immersion media.
IMMERSIONS = {"air": 1.0, "water": 1.333, "silicone": 1.406, "glycerol": 1.47, "oil": 1.515}
_OTHER_NAMES = {"dry": "air", "glyc": "glycerol", "silicon": "silicone"}
#: By kind of microscope, its AcquisitionMode in OME-XML. CZI uses the same names.
OME_MODES = {
    WIDEFIELD: "WideField",
    CONFOCAL: "LaserScanningConfocalMicroscopy",
    SPINNING_DISK: "SpinningDiskConfocal",
    SWEPT_FIELD: "SweptFieldConfocal",
    TWO_PHOTON: "MultiPhotonMicroscopy",
    TRANSMITTED: "BrightField",
    "SIM": "StructuredIllumination",
    "STED": "STED",
    LIGHT_SHEET: "SPIM",
}
_KINDS = {mode: kind for kind, mode in OME_MODES.items()}
_KINDS |= dict.fromkeys(("TIRF", "TotalInternalReflection"), WIDEFIELD)  # detects as widefield
#: The values of ContrastMethod that mean transmitted light.
_WITHOUT_FLUORESCENCE = (
    *("Brightfield", "Phase", "DIC", "HoffmanModulation"),
    *("ObliqueIllumination", "PolarizedLight", "Darkfield"),
)


class Optics(NamedTuple):
    #: `WIDEFIELD`, `CONFOCAL`, or the name of any other kind.
    microscope: str | None = None
    na: float | None = None
    #: The refractive index of the immersion medium.
    immersion: float | None = None
    #: The emission wavelength, in micrometres.
    wavelength: float | None = None
    #: The excitation wavelength, in micrometres.
    excitation: float | None = None
    #: The pinhole's diameter in Airy units.
    pinhole: float | None = None
    #: How the file contradicts itself about the microscope, in words.
    conflict: str | None = None
    #: The pinhole's diameter in the sample, in micrometres. Few files give the magnification at
    #: the pinhole, without which its real diameter is of no use.
    pinhole_size: float | None = None
    #: The distance between a disk's pinholes, over their diameter.
    pinhole_spacing: float | None = None
    #: A light sheet's thickness, in micrometres.
    sheet: float | None = None


def recorded_optics(fields: dict[str, Any]) -> Optics:
    """Return the optics in a result's record, which may name its microscope as OME does."""
    optics = Optics(**fields)
    return optics._replace(microscope=_KINDS.get(optics.microscope or "", optics.microscope))


def positive(value: Any) -> float | None:
    """Return a positive, finite number, or None. Files write 0 or nothing for an unknown value."""
    try:
        return float(value) if 0 < float(value) < math.inf else None
    except (TypeError, ValueError):
        return None


def wavelength_of(value: Any, unit: Any = "nm") -> float | None:
    """Return a wavelength in micrometres, or None if it is unknown."""
    return positive(in_base_unit(value, unit, "X"))


def index_of(medium: Any) -> float | None:
    """Return the refractive index of an immersion medium, or None if its name is unknown."""
    name = str(getattr(medium, "value", medium)).strip().lower()
    aliases = {word: word for word in IMMERSIONS} | _OTHER_NAMES
    return next((IMMERSIONS[key] for word, key in aliases.items() if name.startswith(word)), None)


def immersion_of(indices: Iterable[Any], media: Iterable[Any]) -> float | None:
    """Return the first refractive index that is given, or else that of the first known medium."""
    return next(filter(None, [*map(positive, indices), *map(index_of, media)]), None)


def microscope_of(mode: Any, illumination: Any, contrast: Any) -> str | None:
    """Classify an OME or CZI channel by its AcquisitionMode, IlluminationType, ContrastMethod."""
    mode, illumination, contrast = (getattr(v, "value", v) for v in (mode, illumination, contrast))
    if illumination == "Transmitted" or contrast in _WITHOUT_FLUORESCENCE:
        return TRANSMITTED
    if illumination == "NonLinear" or contrast == "MultiPhotonFluorescence":
        return TWO_PHOTON
    return None if mode in (None, "", "Other") else _KINDS.get(mode, str(mode))


def pinhole_conflict(microscope: str | None, pinhole: Any) -> str | None:
    """Describe the contradiction if a file gives a widefield channel a pinhole."""
    is_contradictory = microscope == WIDEFIELD and positive(pinhole)
    return "it says widefield, but has a pinhole" if is_contradictory else None
