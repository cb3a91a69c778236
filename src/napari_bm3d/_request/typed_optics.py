"""The optics as a user types them. Lengths without a unit are in micrometres."""

import math
import re
from collections.abc import Callable

from .._files import IMMERSIONS, index_of
from .lengths import Length

#: Stands for the wavelength of a channel that is not to be sharpened.
UNSHARPENED = "none"
_REDDEST = 3  # micrometres
_WIDEST_PINHOLE = 10  # Airy units; a larger number is likelier to be in micrometres


def number(text: str) -> float:
    try:
        if 0 < float(text) < math.inf:
            return float(text)
    except ValueError:
        pass
    raise ValueError(f"{text.strip()!r} is no number above 0. Give one like 1.4.")


def refractive_index(text: str) -> float:
    try:
        return index_of(text) or number(text)
    except ValueError:
        raise ValueError(
            f"{text.strip()!r} is no medium. Give {', '.join(IMMERSIONS)}, or an index like 1.45."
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


def pinhole(text: str) -> float:
    size, *unit = re.split(r"(?i) *(au|airy(?: units?)?|[uµμ]m) *$", text)
    value = number(size)
    if unit[0].lower().endswith("m") if unit else value > _WIDEST_PINHOLE:
        raise ValueError(
            f"A pinhole of {text.strip()} looks like micrometres. Give it in Airy units, which the "
            f"microscope's software shows, and which are usually near 1. If it was {value:g} Airy "
            f"units, write {value:g}AU."
        )
    return value


def _with_units(items: list[str]) -> list[str]:
    """In 460,520nm the last unit is meant for both. In 0.46,520nm it cannot be."""
    last = next((each for each in reversed(items) if each.strip().lower().endswith("nm")), None)
    if last is None:
        return items
    size = 1000 * micrometres(last)

    def is_in_nanometres(text: str) -> bool:
        """Take the reading that comes nearer to that length."""
        is_bare = re.fullmatch(r" *(\d+\.?\d*|\.\d+) *", text)
        return bool(is_bare) and float(text) > size / math.sqrt(1000)

    return [f"{each}nm" if is_in_nanometres(each) else each for each in items]


def per_channel(parse: Callable[[str], object]) -> Callable[[str], tuple[object, ...]]:
    """A place in the list that is empty is left to the file."""
    return lambda text: tuple(
        parse(each) if each.strip() else None for each in _with_units(re.split("[,;]", text))
    )


def voxel_size(text: str) -> tuple[float, ...]:
    if len(steps := re.split("[,;xX*\N{MULTIPLICATION SIGN}]", text)) not in (2, 3):
        raise ValueError(
            f"{text.strip()!r} is no voxel size. Give z,y,x like 0.3,0.1,0.1, or y,x for planes."
        )
    *z, y, x = map(micrometres, _with_units(steps))
    if z == [y] and x > y:
        raise ValueError(f"{text.strip()!r} looks like x,y,z. Give z first: {x:g},{y:g},{y:g}.")
    return *z, y, x
