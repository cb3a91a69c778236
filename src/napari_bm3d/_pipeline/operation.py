"""What the pipeline asks of an operation."""

from collections.abc import Callable, Sequence
from typing import NamedTuple, Protocol

from .._section import Planes, Section
from .._threads import ThreadPool
from .axis_layout import Layout
from .sampling import Sample
from .tiling import Reach


class Filter(NamedTuple):
    """An operation, prepared for some channels of one image."""

    #: Returns new planes for each section, halo included, and advances the pool by its work. It
    #: gets several sections only if they are small, and of one channel group. Dask pickles it.
    apply: Callable[[list[Section], ThreadPool], Sequence[Planes]]
    reach: Reach
    #: Consecutive ranges of channels. Those of one range go into a section together.
    groups: Sequence[slice]

    @property
    def channels(self) -> slice:
        return slice(self.groups[0].start, self.groups[-1].stop)


class Operation(Protocol):
    def check(self, layout: Layout) -> None:
        """Refuse arguments that do not fit an image like this, before anything is read."""

    def prepare(self, sample: Sample, pool: ThreadPool) -> Sequence[Filter]:
        """Make the decisions for the whole image. The filters cover its channels, in order."""
        ...
