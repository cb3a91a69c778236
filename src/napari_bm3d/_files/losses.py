"""Find which metadata an output has lost, by comparing its images with those of the input."""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

from .dataset import Image
from .units import in_base_unit

#: What the notes for the user call each kind of metadata.
_TITLES = _SIZE, _Z_STEP, _T_STEP, _STAGE, _FOCUS, _NAMES, _COLOURS, _OPTICS = (
    "its pixel size",
    "its z step",
    "its time step",
    "its stage position",
    "its focus position",
    "its channel names",
    "its channel colours",
    "its optics",
)
#: By axis, the title of the spacing along it.
_STEPS = {"X": _SIZE, "Y": _SIZE, "Z": _Z_STEP, "T": _T_STEP}
_WHITE = 255, 255, 255  # counts as no colour, since a channel without one is shown in white


class _Fact(NamedTuple):
    """One item of metadata, such as the pixel size along x."""

    #: What the notes call it. Several facts can share a title.
    title: str
    axis: str = ""
    value: Any = None

    def is_kept_by(self, other: "_Fact") -> bool:
        if (self.title, self.axis) != (other.title, other.axis):
            return False
        if isinstance(self.value, float):
            return math.isclose(self.value, other.value, rel_tol=1e-5)
        if isinstance(self.value, str):  # RGB channels get their colour appended to the name
            return bool(f"{other.value} ".startswith(f"{self.value} "))
        return bool(self.value == other.value)


def _facts(image: Image) -> Iterator[_Fact]:
    def converted(value: float, letter: str) -> float | None:
        return in_base_unit(value, image.unit(letter), letter)

    for letter, title in _STEPS.items():
        step = converted(image.steps[letter], letter) if letter in image.steps else None
        has_extent = letter in image.axes and image.data.shape[image.axes.index(letter)] > 1
        if step is not None and (has_extent or letter in "XY"):
            yield _Fact(title, letter, step)
    for letter, position in image.position.items():
        if converted(position, letter):
            yield _Fact(_FOCUS if letter == "Z" else _STAGE, letter, converted(position, letter))
    for channel in image.channels:
        if channel.name:
            # XML cannot hold control characters, so compare names without them.
            plain = (c if c.isprintable() and c != "\ufffd" else " " for c in channel.name)
            yield _Fact(_NAMES, value=" ".join("".join(plain).split()))
        if channel.colour and tuple(channel.colour) != _WHITE and not image.is_rgb:
            yield _Fact(_COLOURS, value=tuple(channel.colour))
    if any(map(any, image.optics())):
        yield _Fact(_OPTICS)
    for topic, phrase in image.unconverted.items():
        if topic not in image.steps:  # else a usable spacing has replaced the one in the phrase
            yield _Fact(phrase)


def compare(read: list[Image], written: list[Image]) -> tuple[list[str], list[str]]:
    """Return two lists of titles: metadata that all images have kept, and that any has lost."""
    pairs = (
        [([before], [after]) for before, after in zip(read, written, strict=True)]
        if len(read) == len(written)
        else [(read, written)]  # a plain TIFF merges images of the same shape into one
    )
    is_kept: dict[str, bool] = {}
    for before, after in pairs:
        facts = [fact for image in after for fact in _facts(image)]
        for fact in (fact for image in before for fact in _facts(image)):
            is_kept[fact.title] = is_kept.get(fact.title, True) and any(map(fact.is_kept_by, facts))
    lost = [title for title in is_kept if not is_kept[title]]
    for image in read:  # do not call the pixel size kept if only one of x and y could be converted
        if ("X" in image.steps) != ("Y" in image.steps) and {"X", "Y"} & {*image.unconverted}:
            is_kept[_SIZE] = False
    return [title for title in _TITLES if is_kept.get(title)], lost
