"""Tell this package's results from raw images, by the record in their metadata."""

from collections.abc import Iterator
from contextlib import suppress

from .._files import Record
from .._noise import NoiseModel, parts_of, summary
from .operations import OPERATIONS
from .settings import Settings


def _channel_records(record: Record) -> Iterator[Record]:
    """Yield the record, and then those of any further channels that were denoised separately."""
    others = record.get("other_channels")
    yield record
    yield from (
        (other for other in others if isinstance(other, dict)) if isinstance(others, list) else ()
    )


def noise_in(record: Record) -> NoiseModel | None:
    """Return the record's noise model, or None if it has none that this release can read."""
    with suppress(KeyError, TypeError, ValueError):
        return NoiseModel(**record["noise_model"])
    return None


def _is_changed(record: Record) -> bool:
    """Tell whether pixels changed. An image copied, or denoised with a sigma of 0, is still raw."""
    noise, operation = noise_in(record), OPERATIONS.get(record.get("method", ""))
    if noise is None or (operation and operation.takes_psf):
        return record.get("method") != "none"
    return bool(noise.strength) and any(law.has_noise for law in parts_of(noise).laws)


def already_done(record: Record | None) -> str | None:
    """Say what was done to an image, as in "already denoised (...)", or None if it is raw."""
    changed = [
        channel
        for channel in _channel_records(record or {"method": "none"})
        if _is_changed(channel)
    ]
    if not changed:
        return None
    method, noise = changed[0].get("method", ""), noise_in(changed[0])
    operation = OPERATIONS.get(method, Settings().operation)
    details = [f"napari-bm3d {changed[0].get('version', '')}", f"method {method}"]
    if noise is not None and len(noise.gain) == len(changed) == 1:
        details.append(f"noise: {summary(parts_of(noise))}")
    return f"already {operation.verb.done} ({'; '.join(details)})"


def asks_for_a_second_pass(settings: Settings) -> bool:
    """Tell whether the user means to denoise a result again, which takes a typed sigma above 0.

    Neither an estimate nor a raw image's noise model fits an image that was already denoised.
    """
    return any(settings.sigma or ())
