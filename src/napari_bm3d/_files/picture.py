"""An image as it was read from a file."""

from dataclasses import dataclass, field
from typing import Any

# Deflate packs 1032 to 1 at the most; other codecs go further only on blank images.
_TIGHTEST_PACKING = 5000
_PLAUSIBLE_BYTES = 1 << 28


class FileProblem(Exception):
    """Something about one file, in words for the user."""


@dataclass
class Picture:
    data: Any
    #: A letter per axis, as tifffile has them: S is samples, C channels and Q unknown.
    axes: str
    #: The format that `details` belong to, and that alone can carry them over.
    format: str
    details: Any = None
    #: Whether the samples are the red, green and blue of one picture. None is not known.
    is_rgb: bool | None = None
    #: How many samples come before the alpha channel, if there is one.
    before_alpha: int | None = None
    #: The largest value, where that is under the dtype's.
    largest: int | None = None
    #: What the output will not have.
    notes: list[str] = field(default_factory=list)

    @property
    def channel_axis(self) -> int | None:
        return next((self.axes.index(letter) for letter in "SC" if letter in self.axes), None)


def plain_picture(data: Any, format: str, details: Any) -> Picture:
    """Describe grey or RGB pixels, with or without alpha."""
    samples = data.shape[2] if data.ndim == 3 else 1
    before_alpha = samples - 1 if samples in (2, 4) else None
    return Picture(data, "YXS"[: data.ndim], format, details, samples >= 3, before_alpha)


def check_claim(claimed: int, stored: int, *, compressed: bool) -> None:
    """Refuse a header that asks for more bytes than its file can hold."""
    if claimed > (max(_PLAUSIBLE_BYTES, _TIGHTEST_PACKING * stored) if compressed else stored):
        raise FileProblem(
            f"it is truncated or damaged: its header claims {claimed:,} bytes of pixels, but the "
            f"file has {stored:,}. Copy or export it again."
        )


def truncated(reason: object) -> FileProblem:
    return FileProblem(f"it is truncated or damaged ({reason}). Copy or export it again.")
