"""Read and write the optics of one image of an `ome_types.OME`."""

from typing import Any

from .optics import (
    OME_MODES,
    TRANSMITTED,
    Optics,
    immersion_of,
    microscope_of,
    pinhole_conflict,
    positive,
    wavelength_of,
)


def _objective(ome: Any, image: Any) -> Any:
    settings, used = image.objective_settings, image.instrument_ref
    lenses = [
        lens
        for instrument in ome.instruments
        for lens in instrument.objectives
        if (lens.id == settings.id if settings else used is None or used.id == instrument.id)
    ]
    return lenses[0] if len(lenses) == 1 else None


def read_optics(ome: Any, image: Any) -> list[Optics]:
    settings, lens = image.objective_settings, _objective(ome, image)
    media = settings and settings.medium, lens and lens.immersion
    immersion = immersion_of([settings and settings.refractive_index], media)
    return [
        Optics(
            kind := microscope_of(e.acquisition_mode, e.illumination_type, e.contrast_method),
            positive(lens and lens.lens_na),
            immersion,
            wavelength_of(e.emission_wavelength, e.emission_wavelength_unit),
            wavelength_of(e.excitation_wavelength, e.excitation_wavelength_unit),
            conflict=pinhole_conflict(kind, e.pinhole_size),
        )
        for e in image.pixels.channels
    ]


def _write_channel(channel: Any, before: Optics, optics: Optics) -> None:
    if (kind := optics.microscope) != before.microscope and (kind or optics.conflict):
        channel.acquisition_mode = kind and OME_MODES.get(kind, "Other")
        channel.illumination_type = "Transmitted" if kind == TRANSMITTED else None
    for name, old, new in (
        ("emission_wavelength", before.wavelength, optics.wavelength),
        ("excitation_wavelength", before.excitation, optics.excitation),
    ):
        if new and new != old:
            setattr(channel, name, round(1000 * new, 3))
            setattr(channel, f"{name}_unit", "nm")


def _write_objective(ome: Any, image: Any, na: float | None, immersion: float | None) -> None:
    """It gets an objective of its own: other images may share the one that it had."""
    from ome_types import model

    if not ome.instruments:
        ome.instruments = [model.Instrument(id="Instrument:0")]
    used = image.instrument_ref and image.instrument_ref.id
    instrument = next((each for each in ome.instruments if each.id == used), ome.instruments[0])
    old = _objective(ome, image) or model.Objective(id="Objective:0")
    name = f"{old.id}:{na}:{immersion}".removesuffix(":None")
    if all(each.id != name for each in instrument.objectives):
        instrument.objectives.append(old.model_copy(update={"id": name, "lens_na": na}))
    image.instrument_ref = model.InstrumentRef(id=instrument.id)
    image.objective_settings = model.ObjectiveSettings(id=name, refractive_index=immersion)


def write_optics(ome: Any, image: Any, optics: list[Optics]) -> None:
    """Change only what differs. OME has no place for Airy units, which stay in the record."""
    before = read_optics(ome, image)
    if len(before) != len(optics):
        return
    for each in zip(image.pixels.channels, before, optics, strict=True):
        _write_channel(*each)
    na, immersion = optics[0].na or before[0].na, optics[0].immersion or before[0].immersion
    if (na, immersion) != (before[0].na, before[0].immersion):
        _write_objective(ome, image, na, immersion)
