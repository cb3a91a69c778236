"""The optics as a user types them. Lengths without a unit are in micrometres."""

import math
from collections.abc import Callable

from .lengths import Length

#: Stands for the wavelength of a channel that is not to be sharpened.
UNSHARPENED = "none"
_INDICES = {"air": 1.0, "water": 1.333, "silicone": 1.406, "glycerol": 1.47, "oil": 1.515}
_REDDEST = 3  # micrometres


def number(text: str) -> float:
    try:
        if 0 < float(text) < math.inf:
            return float(text)
    except ValueError:
        pass
    raise ValueError(f"{text.strip()!r} is no number above 0. Give one like 1.4.")


def refractive_index(text: str) -> float:
    try:
        return _INDICES.get(text.strip().lower()) or number(text)
    except ValueError:
        raise ValueError(
            f"{text.strip()!r} is no medium. Give {', '.join(_INDICES)}, or an index like 1.45."
        ) from None


def micrometres(text: str) -> float:
    try:
        length = Length.parse(text, in_micrometres=True)
        if length.in_micrometres:
            return round(length.value, 9)
    except ValueError:
        pass
    raise ValueError(f"{text.strip()!r} is no length above 0. Give one like 0.3um or 300nm.")


def wavelength(text: str) -> float:
    if (value := micrometres(text)) > _REDDEST:
        raise ValueError(
            f"A wavelength of {value:g} micrometres is not that of light. Write {value:g}nm."
        )
    return value


def emission(text: str) -> float | str:
    return UNSHARPENED if text.strip().lower() == UNSHARPENED else wavelength(text)


def per_channel(parse: Callable[[str], object]) -> Callable[[str], tuple[object, ...]]:
    """A place in the list that is empty is left to the file."""
    return lambda text: tuple(parse(each) if each.strip() else None for each in text.split(","))


def voxel_size(text: str) -> tuple[float, ...]:
    if len(steps := text.split(",")) not in (2, 3):
        raise ValueError(
            f"{text.strip()!r} is no voxel size. Give z,y,x like 0.3,0.1,0.1, or y,x for planes."
        )
    *z, y, x = map(micrometres, steps)
    if z == [y] and x > y:
        raise ValueError(f"{text.strip()!r} looks like x,y,z. Give z first: {x:g},{y:g},{y:g}.")
    return *z, y, x
