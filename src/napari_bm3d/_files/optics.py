"""What files say of the microscope that recorded each channel. What they do not say is None."""

import math
from collections.abc import Iterable
from typing import Any, NamedTuple

from .units import in_base_unit

WIDEFIELD, CONFOCAL, TRANSMITTED = "widefield", "confocal", "transmitted light"
SPINNING_DISK, SWEPT_FIELD, TWO_PHOTON = "spinning disk", "swept field", "two-photon"
INFRARED = 0.69  # micrometres, where the lasers for two photons begin
#: Refractive indices, by the names that files and users have for an immersion.
IMMERSIONS = {"air": 1.0, "water": 1.333, "silicone": 1.406, "glycerol": 1.47, "oil": 1.515}
_OTHER_NAMES = {"dry": "air", "glyc": "glycerol", "silicon": "silicone"}
#: OME's acquisition modes, which CZI shares.
OME_MODES = {
    WIDEFIELD: "WideField",
    CONFOCAL: "LaserScanningConfocalMicroscopy",
    SPINNING_DISK: "SpinningDiskConfocal",
    SWEPT_FIELD: "SweptFieldConfocal",
    TWO_PHOTON: "MultiPhotonMicroscopy",
    TRANSMITTED: "BrightField",
    "SIM": "StructuredIllumination",
    "STED": "STED",
    "SPIM": "SPIM",
}
_KINDS = {mode: kind for kind, mode in OME_MODES.items()}
_KINDS |= dict.fromkeys(("TIRF", "TotalInternalReflection"), WIDEFIELD)  # it collects light alike
_WITHOUT_FLUORESCENCE = (
    *("Brightfield", "Phase", "DIC", "HoffmanModulation"),
    *("ObliqueIllumination", "PolarizedLight", "Darkfield"),
)


class Optics(NamedTuple):
    #: `WIDEFIELD`, `CONFOCAL`, or the name of any other kind.
    microscope: str | None = None
    na: float | None = None
    #: Its refractive index.
    immersion: float | None = None
    #: In micrometres.
    wavelength: float | None = None
    excitation: float | None = None
    #: In Airy units. A size in micrometres is no use, as files lack the magnification there.
    pinhole: float | None = None
    #: How the file contradicts itself about the microscope, in words.
    conflict: str | None = None


def positive(value: Any) -> float | None:
    """Files write 0, or nothing, for a number that is not known."""
    try:
        return float(value) if 0 < float(value) < math.inf else None
    except (TypeError, ValueError):
        return None


def wavelength_of(value: Any, unit: Any = "nm") -> float | None:
    return positive(in_base_unit(value, unit, "X"))


def index_of(medium: Any) -> float | None:
    name = str(getattr(medium, "value", medium)).strip().lower()
    names = {each: each for each in IMMERSIONS} | _OTHER_NAMES
    return next((IMMERSIONS[own] for word, own in names.items() if name.startswith(word)), None)


def immersion_of(indices: Iterable[Any], media: Iterable[Any]) -> float | None:
    """Take the first index that is given, or else that of the first medium that is known."""
    return next(filter(None, [*map(positive, indices), *map(index_of, media)]), None)


def microscope_of(mode: Any, illumination: Any, contrast: Any) -> str | None:
    """Take a channel's AcquisitionMode, IlluminationType and ContrastMethod, of OME or CZI."""
    mode, illumination, contrast = (getattr(e, "value", e) for e in (mode, illumination, contrast))
    if illumination == "Transmitted" or contrast in _WITHOUT_FLUORESCENCE:
        return TRANSMITTED
    if illumination == "NonLinear" or contrast == "MultiPhotonFluorescence":
        return TWO_PHOTON
    return None if mode in (None, "", "Other") else _KINDS.get(mode, str(mode))


def pinhole_conflict(microscope: str | None, pinhole: Any) -> str | None:
    is_odd = microscope == WIDEFIELD and positive(pinhole)
    return "it says widefield, but has a pinhole" if is_odd else None
