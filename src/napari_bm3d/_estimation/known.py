"""What the caller of `estimate_noise` says about the noise."""

from dataclasses import dataclass

from .._checks import check_choice
from .._noise import check_faults

ASSUMPTIONS = "auto", "white", "correlated"


@dataclass(frozen=True)
class Known:
    assume: str = "auto"
    hot_pixels: bool = False
    stripes: str | None = None
    #: Whether anybody will read the faults that the model suspects.
    wants_hints: bool = True

    def __post_init__(self) -> None:
        check_choice("assume", self.assume, ASSUMPTIONS)
        check_faults(self.hot_pixels, self.stripes)
