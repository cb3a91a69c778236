"""What the user has chosen, and the call that it stands for."""

import math
from dataclasses import dataclass
from typing import Any

from .._catalogue import METHODS


@dataclass(frozen=True)
class Settings:
    method: str = "bm3d"
    #: One value or one per channel, or None to estimate.
    sigma: tuple[float, ...] | None = None
    strength: float = 1.0
    profile: str = "normal"
    color_space: str = "auto"
    workers: int | None = None

    @property
    def uses_paper_tables(self) -> bool:
        if self.method == "bm3d":
            return self.profile not in ("normal", "fast")
        return self.method != "ensemble"

    def arguments(self, channel_axis: int | None, *, rgb: bool) -> dict[str, Any]:
        """Return the keywords that differ from the function's defaults."""
        arguments = dict(METHODS[self.method].arguments)
        if channel_axis is not None:
            arguments["channel_axis"] = channel_axis
            if self.color_space != "auto":
                arguments["color_space"] = self.color_space
            elif not rgb:  # three fluorophores are not the three sides of one colour
                arguments["color_space"] = "independent"
        if self.method == "bm3d" and self.profile != "normal":
            arguments["profile"] = self.profile
        return arguments


def parse_sigma(text: str) -> tuple[float, ...] | None:
    """Read the noise field. A bare comma is refused: 1,500 has three readings."""
    words = text.replace(", ", " ").replace(";", " ").split()
    if not words or text.strip().lower() in ("auto", "automatic"):
        return None
    try:
        values = tuple(map(float, words))
        if all(0 <= value < math.inf for value in values):
            return values
    except ValueError:
        pass
    raise ValueError(
        f"The noise {text.strip()!r} is not a number of at least 0. Type one like 25, 0.5 or 3e-4, "
        "one per channel with spaces between, or clear the field to estimate it."
    )
