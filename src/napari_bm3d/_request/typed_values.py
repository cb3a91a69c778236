"""Parse values as a user types them: choices, numbers, lengths and optics."""

import math
import re
from collections.abc import Callable, Iterable, Mapping
from typing import NamedTuple, TypeVar

from .._files import IMMERSIONS, index_of
from .._findings import Finding, Kind, Refusal, Setting

Value = TypeVar("Value")


def _normalised(text: str) -> str:
    return re.sub(r"[\s_-]", "", text.lower())


def choice_of(text: str, choices: Iterable[str], synonyms: Mapping[str, str]) -> str:
    """Return the choice that `text` means, ignoring case and separators, or else `text` itself."""
    by_spelling = {
        _normalised(name): choice
        for name, choice in ({option: option for option in choices} | dict(synonyms)).items()
    }
    return by_spelling.get(_normalised(text), text)


def parsed(parse: Callable[[str], Value], text: str) -> Value:
    """Call `parse`. If it fails only because of a decimal comma, say so in the error.

    A decimal comma cannot be accepted, as commas separate the items of lists.
    """
    try:
        return parse(text)
    except ValueError as error:
        with_points = re.sub(r"(?<![\d.])(\d+),(\d+)(?![\d.])", r"\1.\2", text)
        try:
            parse(with_points)
        except ValueError:
            raise error from None
    raise ValueError(f"{text.strip()!r} has a decimal comma. Write {with_points.strip()}.")


_MICROMETRES = {"um": 1.0, "\N{MICRO SIGN}m": 1.0, "\N{GREEK SMALL LETTER MU}m": 1.0, "nm": 1e-3}


class Length(NamedTuple):
    value: float
    #: If not, `value` is in pixels.
    in_micrometres: bool = False

    @staticmethod
    def parse(text: str, *, in_micrometres: bool = False) -> "Length":
        """Parse a length. Without a unit it is in pixels, unless `in_micrometres` is true."""
        match = re.fullmatch(r"\s*(\d+\.?\d*|\.\d+)\s*(\w*)\s*", text.lower())
        if not match or match[2] not in ("", "px", *_MICROMETRES) or not float(match[1]):
            raise ValueError(f"{text.strip()!r} is no width. Give one like 8px, 2.5um or 500nm.")
        unit = match[2] or ("um" if in_micrometres else "px")
        return Length(float(match[1]) * _MICROMETRES.get(unit, 1), unit != "px")

    def in_pixels(self, pixel_size: float | None, name: str) -> float:
        """Convert with `pixel_size` in micrometres. `name` is the setting that an error names."""
        if self.in_micrometres and pixel_size is None:
            raise Refusal(Finding(Kind.NO_PIXEL_SIZE, given=Setting(name)))
        pixels = self.value / pixel_size if self.in_micrometres and pixel_size else self.value
        if pixels < 1:
            raise Refusal(Finding(Kind.UNDER_A_PIXEL, {"pixels": pixels}, given=Setting(name)))
        return int(pixels) if (pixels := round(pixels, 3)) % 1 == 0 else pixels


#: Stands for the wavelength of a channel that is not to be sharpened.
UNSHARPENED = "none"
_MAX_WAVELENGTH = 3  # micrometres; a larger number is likelier to be in nanometres
_MAX_PINHOLE = 10  # Airy units; a larger number is likelier to be in micrometres


def number(text: str) -> float:
    try:
        if 0 < float(text) < math.inf:
            return float(text)
    except ValueError:
        pass
    raise ValueError(f"{text.strip()!r} is no number above 0. Give one like 1.4.")


def counts(text: str) -> tuple[int, ...]:
    items = [item.strip() for item in re.split("[,;]", text)]
    if not all(item.isdecimal() and int(item) > 0 for item in items):
        raise ValueError(
            f"{text.strip()!r} is no count. Give a whole number like 20, or one per channel."
        )
    return tuple(map(int, items))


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
    if (value := micrometres(text)) > _MAX_WAVELENGTH:
        raise ValueError(
            f"A wavelength of {value:g} micrometres is not that of light. Write {value:g}nm."
        )
    return value


def emission(text: str) -> float | str:
    return UNSHARPENED if text.strip().lower() == UNSHARPENED else wavelength(text)


def pinhole(text: str) -> float | Length:
    """Return Airy units or, for a diameter over a magnification, the diameter in the sample."""
    if match := re.fullmatch(r"(?i)(.*m) */(.*)[x\N{MULTIPLICATION SIGN}] *", text):
        return Length(micrometres(match[1]) / number(match[2]), True)
    size, *unit = re.split(r"(?i) *(au|airy(?: units?)?|[uµμ]m) *$", text)
    value = number(size)
    if unit[0].lower().endswith("m") if unit else value > _MAX_PINHOLE:
        raise ValueError(
            f"A pinhole of {text.strip()} looks like micrometres. Give it in Airy units, which the "
            f"microscope's software shows, and which are usually near 1. If it was {value:g} Airy "
            f"units, write {value:g}AU. For a disk, add the magnification: {value:g}um/60x."
        )
    return value


def _with_units(items: list[str]) -> list[str]:
    """Add "nm" to the items that seem meant in nanometres: to 460 in "460,520nm", not to 0.46."""
    last = next((item for item in reversed(items) if item.strip().lower().endswith("nm")), None)
    if last is None:
        return items
    size = 1000 * micrometres(last)

    def is_in_nanometres(text: str) -> bool:
        """Tell if a number without a unit is nearer to `size`, by ratio, as nm than as um."""
        is_unitless = re.fullmatch(r" *(\d+\.?\d*|\.\d+) *", text)
        return bool(is_unitless) and float(text) > size / math.sqrt(1000)

    return [f"{item}nm" if is_in_nanometres(item) else item for item in items]


def per_channel(parse: Callable[[str], object]) -> Callable[[str], tuple[object, ...]]:
    """Make a parser of lists. An empty item becomes None, so that the file's value is used."""
    return lambda text: tuple(
        parse(item) if item.strip() else None for item in _with_units(re.split("[,;]", text))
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
