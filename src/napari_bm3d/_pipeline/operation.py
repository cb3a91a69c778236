"""What the pipeline asks of an operation."""

from collections.abc import Callable, Sequence
from typing import NamedTuple, Protocol

from .._section import Planes, Section
from .._threads import ThreadPool
from .axis_layout import Layout
from .sampling import Sample
from .tiling import Reach


class Filter(NamedTuple):
    """An operation that is ready for some channels of one image."""

    #: Gives new planes for each section, halo and all, and advances the pool by its work. It gets
    #: several only if they are small, and of one group. Dask pickles it.
    apply: Callable[[list[Section], ThreadPool], Sequence[Planes]]
    reach: Reach
    #: The channels that make up one section, group after group, without a gap.
    groups: Sequence[slice]

    @property
    def channels(self) -> slice:
        return slice(self.groups[0].start, self.groups[-1].stop)


class Operation(Protocol):
    def check(self, layout: Layout) -> None:
        """Refuse arguments that do not fit an image like this, before anything is read."""

    def prepare(self, sample: Sample, pool: ThreadPool) -> Sequence[Filter]:
        """Decide all that holds for the whole image. The filters cover its channels, in order."""
        ...
