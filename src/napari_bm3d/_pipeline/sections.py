"""Cut a large plane into overlapping sections, so that memory does not grow with it."""

from typing import NamedTuple

from .._unit_noise import CELL

#: The pixels that a section reads beyond its own. Every named profile's steps divide it, so a
#: section that starts on a multiple has the plane's reference blocks, and leaves no seam.
MARGIN = 2 * CELL
_LONGEST = 42 * MARGIN


class Span(NamedTuple):
    """One section along one axis."""

    read: slice
    write: slice

    @property
    def keep(self) -> slice:
        """The part of what is read that is written."""
        return slice(self.write.start - self.read.start, self.write.stop - self.read.start)

    @property
    def length(self) -> int:
        return int(self.write.stop - self.write.start)


def span(start: int, stop: int, side: int) -> Span:
    """Add the margin that the pixels from `start` to `stop` need, on an axis of `side` pixels."""
    first = max(0, (start // MARGIN - 1) * MARGIN)
    return Span(slice(first, min(side, stop + MARGIN)), slice(start, stop))


def spans(side: int) -> list[Span]:
    """Cut an axis into nearly equal sections."""
    units, parts = -(-side // MARGIN), -(-side // _LONGEST)
    length = -(-units // parts) * MARGIN
    return [span(start, min(side, start + length), side) for start in range(0, side, length)]
