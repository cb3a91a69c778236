"""What files say of the microscope that recorded each channel. What they do not say is None."""

import math
from collections.abc import Iterable
from typing import Any, NamedTuple

from .units import in_base_unit

WIDEFIELD, CONFOCAL, TRANSMITTED = "widefield", "confocal", "transmitted light"
_INDICES = {"air": 1.0, "dry": 1.0, "water": 1.333, "glyc": 1.47, "oil": 1.515}
#: OME's names for acquisition modes, which CZI shares. TIRF collects light as widefield does.
_MODES = dict.fromkeys(("WideField", "TIRF", "TotalInternalReflection"), WIDEFIELD)
_MODES |= dict.fromkeys(
    ("LaserScanningConfocalMicroscopy", "SpinningDiskConfocal", "SweptFieldConfocal"), CONFOCAL
)
_MODES["BrightField"] = TRANSMITTED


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


def positive(value: Any) -> float | None:
    """Files write 0, or nothing, for a number that is not known."""
    try:
        return float(value) if 0 < float(value) < math.inf else None
    except (TypeError, ValueError):
        return None


def wavelength_of(value: Any, unit: Any = "nm") -> float | None:
    return positive(in_base_unit(value, unit, "X"))


def immersion_of(indices: Iterable[Any], media: Iterable[Any]) -> float | None:
    """Take the first index that is given, or else that of the first medium that is known."""
    names = [str(getattr(each, "value", each)).lower() for each in media]
    named = (n for name in names for word, n in _INDICES.items() if name.startswith(word))
    return next(filter(None, map(positive, indices)), None) or next(named, None)


def microscope_of(mode: Any, illumination: Any) -> str | None:
    mode, illumination = (getattr(each, "value", each) for each in (mode, illumination))
    if illumination == "Transmitted":
        return TRANSMITTED
    if illumination == "NonLinear":
        return "multiphoton"
    return None if mode in (None, "", "Other") else _MODES.get(mode, str(mode))


def ome_optics(ome: Any, image: Any) -> list[Optics]:
    """Take an `ome_types.OME`, and one of its images."""
    settings, used = image.objective_settings, image.instrument_ref
    lenses = [
        lens
        for instrument in ome.instruments
        for lens in instrument.objectives
        if (lens.id == settings.id if settings else used is None or used.id == instrument.id)
    ]
    lens = lenses[0] if len(lenses) == 1 else None
    media = settings and settings.medium, lens and lens.immersion
    immersion = immersion_of([settings and settings.refractive_index], media)
    return [
        Optics(
            microscope_of(each.acquisition_mode, each.illumination_type),
            positive(lens and lens.lens_na),
            immersion,
            wavelength_of(each.emission_wavelength, each.emission_wavelength_unit),
            wavelength_of(each.excitation_wavelength, each.excitation_wavelength_unit),
        )
        for each in image.pixels.channels
    ]
