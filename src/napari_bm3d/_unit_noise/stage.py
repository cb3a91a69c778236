"""A stage changes a section, hands it to the rest of the stages, and undoes its change."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

from numpy.typing import NDArray

from .._methods import PlaneNoise
from .._section import Planes, Section
from .._threads import Result, ThreadPool
from .basis import Basis

#: Returns the section's planes, denoised, in the units in which it got them.
Stage = Callable[[Any, "Rest"], Planes]


@dataclass(frozen=True, kw_only=True)
class FilledSection(Section):
    """A section from the stabilising stage on: finite float32, whose noise has unit variance."""

    #: Marks the pixels that hold a stand-in.
    filled: Planes
    #: Its middle plane in the image's units.
    raw: NDArray[Any]

    @property
    def missing(self) -> Planes:
        return self.filled


@dataclass(frozen=True, kw_only=True)
class BasisSection(FilledSection):
    """A section from the colour stage on: the planes that a method filters together."""

    basis: Basis


@dataclass(frozen=True)
class Rest:
    """The stages that are still to come, and at their end the method."""

    stages: Sequence[Stage]
    #: Takes planes, their noise, and the work that they count for.
    method: Callable[[Planes, PlaneNoise, float], Planes]
    pool: ThreadPool

    def __call__(self, section: Any) -> Planes:
        if not self.stages:
            return self.method(section.planes, section.basis.noise, section.work)
        return self.stages[0](section, replace(self, stages=self.stages[1:]))

    def each(self, step: Callable[..., Result], *arguments: Sequence[Any]) -> list[Result]:
        """Take every plane through a step, in threads."""

        def run(own: tuple[Any, ...]) -> Result:
            self.pool.advance(0)
            return step(*own)

        return list(self.pool.map(run, list(zip(*arguments, strict=True))))
