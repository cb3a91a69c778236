"""What the axes of an image mean. Labelled arrays, files and layers all use these rules."""

import re
from collections.abc import Iterable
from typing import NamedTuple

#: tifffile's letter for an axis whose meaning is not known.
UNNAMED = "Q"
# For each letter, a regular expression of the labels that mean it.
_WORDS = {
    "C": "c|ch|chan|channels?|colou?rs?|rgba?",
    "T": "t|times?|frames?|time[ _]?points?",
    "Z": "z|depth|slices?|planes?",
    "Y": "y",
    "X": "x",
}
# These labels mean y and x only if no other label does. Otherwise they are a well plate's rows and
# columns.
_FALLBACK_WORDS = {"Y": "rows?", "X": "col(umn)?s?"}
_SAMPLES = "S"  # bioio's and tifffile's name for the colours of a pixel


def axis_letter(label: object) -> str:
    """Return C, T, Z, Y or X for a name such as "time (s)", and Q for any other."""
    word = re.sub(r"\s*[(\[].*", "", str(label)).strip().lower()
    return next((letter for letter, words in _WORDS.items() if re.fullmatch(words, word)), UNNAMED)


def letters_of(labels: Iterable[object]) -> str:
    """Return a letter for each of an image's labels."""
    names = list(map(str, labels))
    letters = ["C" if name == _SAMPLES else axis_letter(name) for name in names]
    for letter, words in _FALLBACK_WORDS.items():
        for axis, name in enumerate(names):
            if letter not in letters and re.fullmatch(words, name.lower()):
                letters[axis] = letter
    return "".join(letters)


class SpatialAxes(NamedTuple):
    """The indices of the array's axes that run along the microscope's z, y and x."""

    depth: int | None
    y: int
    x: int

    @property
    def in_order(self) -> list[int]:
        return [axis for axis in self if axis is not None]


class Axes(NamedTuple):
    """A letter and a length for each axis.

    The letters are tifffile's: T, Z, Y and X; C for channels, S for the colours of a pixel and E
    for wavelengths; I for the pages of a plain TIFF, and Q where nothing is known.
    """

    letters: str
    shape: tuple[int, ...]

    def find(self, letters: str) -> list[int]:
        """List the axes that have one of these letters, in the order of the letters."""
        return [
            axis for wanted in letters for axis, name in enumerate(self.letters) if name == wanted
        ]

    def completed(self, *sources: Iterable[str]) -> "Axes":
        """Name the unnamed axes from `sources`, each of which suggests a letter for every axis.

        Earlier sources win, and no letter is given to a second axis.
        """
        letters = list(self.letters)
        for source in sources:
            for axis, letter in zip(range(len(letters)), source, strict=False):
                if letters[axis] == UNNAMED and letter not in letters:
                    letters[axis] = letter
        return Axes("".join(letters), self.shape)

    @property
    def channel(self) -> int | None:
        """The channel axis. A pixel's colours (S) take precedence over channels (C)."""
        return next(iter(self.find("SC")), None)

    def named_plane(self, channel_axis: int | None) -> list[int] | None:
        """Return the axes of y and x, if exactly one has each name."""
        axes = [axis for axis in self.find("YX") if axis != channel_axis]
        return axes if [self.letters[axis] for axis in axes] == ["Y", "X"] else None

    def plane(self, channel_axis: int | None) -> list[int]:
        """Return the axes of y and x.

        Unless both are named, they are the last two axes, not counting the channel axis or trailing
        axes of length one.
        """
        others = [axis for axis in range(len(self.letters)) if axis != channel_axis]
        while len(others) > 2 and self.shape[others[-1]] == 1:
            others.pop()
        return self.named_plane(channel_axis) or others[-2:]

    def stack(self, channel_axis: int | None) -> list[int]:
        """List the axes that are longer than one, apart from the channel axis, y and x."""
        taken = channel_axis, *self.plane(channel_axis)
        return [
            axis for axis in range(len(self.letters)) if self.shape[axis] > 1 and axis not in taken
        ]

    def spatial(self, channel_axis: int | None) -> SpatialAxes:
        """Find z, y and x. If no stack axis is called Z, take the last that is Q or I, if any."""
        stack = self.stack(channel_axis)[::-1]
        depths = (axis for kind in ("Z", "QI") for axis in stack if self.letters[axis] in kind)
        return SpatialAxes(next(depths, None), *self.plane(channel_axis))
