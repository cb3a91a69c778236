"""A length as a user types it: in pixels, or in a unit of the sample."""

import re
from typing import NamedTuple

from .._findings import Finding, Kind, Refusal, Setting

_MICROMETRES = {"um": 1.0, "\N{MICRO SIGN}m": 1.0, "\N{GREEK SMALL LETTER MU}m": 1.0, "nm": 1e-3}


class Length(NamedTuple):
    value: float
    #: If not, it is in pixels.
    in_micrometres: bool = False

    @staticmethod
    def parse(text: str, *, in_micrometres: bool = False) -> "Length":
        """A number without a unit is in pixels, or `in_micrometres`."""
        found = re.fullmatch(r"\s*(\d+\.?\d*|\.\d+)\s*(\w*)\s*", text.lower())
        if not found or found[2] not in ("", "px", *_MICROMETRES) or not float(found[1]):
            raise ValueError(f"{text.strip()!r} is no width. Give one like 8px, 2.5um or 500nm.")
        unit = found[2] or ("um" if in_micrometres else "px")
        return Length(float(found[1]) * _MICROMETRES.get(unit, 1), unit != "px")

    def in_pixels(self, pixel_size: float | None, name: str) -> float:
        """`name` is the setting's, for a refusal."""
        if self.in_micrometres and pixel_size is None:
            raise Refusal(Finding(Kind.NO_PIXEL_SIZE, given=Setting(name)))
        pixels = self.value / pixel_size if self.in_micrometres and pixel_size else self.value
        if pixels < 1:
            raise Refusal(Finding(Kind.UNDER_A_PIXEL, {"pixels": pixels}, given=Setting(name)))
        return int(pixels) if (pixels := round(pixels, 3)) % 1 == 0 else pixels
