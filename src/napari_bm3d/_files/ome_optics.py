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


def _objective(ome: Any, ome_image: Any) -> Any:
    """Return the objective that the image was taken with, or None if that is not clear."""
    settings, ref = ome_image.objective_settings, ome_image.instrument_ref
    lenses = [
        lens
        for instrument in ome.instruments
        for lens in instrument.objectives
        if (lens.id == settings.id if settings else ref is None or ref.id == instrument.id)
    ]
    return lenses[0] if len(lenses) == 1 else None


def read_optics(ome: Any, ome_image: Any) -> list[Optics]:
    settings, lens = ome_image.objective_settings, _objective(ome, ome_image)
    media = settings and settings.medium, lens and lens.immersion
    immersion = immersion_of([settings and settings.refractive_index], media)
    return [
        Optics(
            kind := microscope_of(
                channel.acquisition_mode, channel.illumination_type, channel.contrast_method
            ),
            positive(lens and lens.lens_na),
            immersion,
            wavelength_of(channel.emission_wavelength, channel.emission_wavelength_unit),
            wavelength_of(channel.excitation_wavelength, channel.excitation_wavelength_unit),
            conflict=pinhole_conflict(kind, channel.pinhole_size),
        )
        for channel in ome_image.pixels.channels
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


def _write_objective(ome: Any, ome_image: Any, na: float | None, immersion: float | None) -> None:
    """Give the OME image a new objective, since other images may share its present one."""
    from ome_types import model

    if not ome.instruments:
        ome.instruments = [model.Instrument(id="Instrument:0")]
    instrument_id = ome_image.instrument_ref and ome_image.instrument_ref.id
    instrument = next((i for i in ome.instruments if i.id == instrument_id), ome.instruments[0])
    old = _objective(ome, ome_image) or model.Objective(id="Objective:0")
    lens_id = f"{old.id}:{na}:{immersion}".removesuffix(":None")
    if all(lens.id != lens_id for lens in instrument.objectives):
        instrument.objectives.append(old.model_copy(update={"id": lens_id, "lens_na": na}))
    ome_image.instrument_ref = model.InstrumentRef(id=instrument.id)
    ome_image.objective_settings = model.ObjectiveSettings(id=lens_id, refractive_index=immersion)


def write_optics(ome: Any, ome_image: Any, optics: list[Optics]) -> None:
    """Write those of the optics that differ from what the OME image says.

    OME has no field for a pinhole in Airy units, so only our record of the run holds that.
    """
    before = read_optics(ome, ome_image)
    if len(before) != len(optics):
        return
    for channel, old, new in zip(ome_image.pixels.channels, before, optics, strict=True):
        _write_channel(channel, old, new)
    na, immersion = optics[0].na or before[0].na, optics[0].immersion or before[0].immersion
    if (na, immersion) != (before[0].na, before[0].immersion):
        _write_objective(ome, ome_image, na, immersion)
