"""Deconvolve sections as the trial has chosen."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import islice
from typing import Any

import numpy as np

from .._arrays import Floats
from .._section import Planes, Section
from .._threads import ThreadPool
from .problem import BlurredChannel, Problem
from .trial import Choice

# What the steps count for in the progress, beside an iteration.
_DENOISING, _TURN = 20, 20


@dataclass(frozen=True)
class SectionDeconvolver:
    channel: BlurredChannel
    choice: Choice
    sharpness: float
    dtype: np.dtype[Any]
    #: Along z, y and x.
    wraps: tuple[bool, ...]

    def __call__(self, sections: list[Section], pool: ThreadPool) -> Sequence[Planes]:
        return [self._deconvolved(section, pool) for section in sections]

    def _deconvolved(self, section: Section, pool: ThreadPool) -> Planes:
        choice, weight = self.choice, self.choice.weight
        iterations = choice.iterations * self.sharpness if weight < 1 else 0
        steps = _DENOISING + math.ceil(iterations) + _TURN * choice.rounds
        raw = self.channel.measurements(section, self.dtype)
        place = section.with_planes([], _DENOISING / steps)
        problem = Problem(self.channel, raw, place, self.wraps, pool)

        def counted(images: Iterator[Floats], cost: int) -> Iterator[Floats]:
            for sharp in images:
                pool.advance(section.work * cost / steps)
                yield sharp

        result = problem.light
        if iterations:
            result = _after(iterations, counted(problem.iterations(), 1), problem)
        if weight:
            turns = counted(problem.turns(choice.error, self.sharpness), _TURN)
            result = _between(result, _after(choice.rounds, turns, problem), weight)
        values = problem.result(result)
        for own, plane, measured in zip(values, section.planes, raw, strict=True):
            np.copyto(own, np.ma.getdata(plane)[0], where=np.isnan(measured))
        return list(values[:, None])


def _between(one: Floats, other: Floats, share: float) -> Floats:
    return one + np.float32(share) * (other - one)


def _after(count: float, steps: Iterator[Floats], problem: Problem) -> Floats:
    """A fraction of a step goes that part of its way. Before the first, the image is denoised."""
    whole, fraction = divmod(count, 1)
    result = problem.light
    if whole:
        result = problem.conserved(next(islice(steps, int(whole) - 1, None)))
    return _between(result, problem.conserved(next(steps)), fraction) if fraction else result
