"""What the pipeline asks of an operation, such as denoising or deconvolution."""

from collections.abc import Callable, Sequence
from typing import NamedTuple, Protocol

from .._section import Planes, Section
from .._threads import ThreadPool
from .axis_layout import Layout
from .sampling import Sample
from .tiling import Reach


class Filter(NamedTuple):
    """An operation, prepared for some channels of one image."""

    #: Returns new planes for each section, at the section's full size, and adds each section's
    #: `work` to the pool's progress. It gets several sections at once only if they are small and of
    #: one channel group. It must be picklable, for dask.
    apply: Callable[[list[Section], ThreadPool], Sequence[Planes]]
    #: How far the sections must overlap along each axis.
    reach: Reach
    #: Consecutive ranges of channels. The channels of one range go into a section together.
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
