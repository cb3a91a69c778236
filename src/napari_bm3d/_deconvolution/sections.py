"""Deconvolve sections of an image with the solvers and step counts that the trial chose."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import islice
from typing import Any

import numpy as np

from .._arrays import Floats
from .._section import Planes, Section
from .._threads import ThreadPool
from .problem import BlurredChannel, Problem
from .trial import Choice

# Costs for the progress bar, in Richardson-Lucy iterations.
_DENOISING_COST = 20
_ROUND_COST = 20  # one round of plug-and-play


@dataclass(frozen=True)
class SectionDeconvolver:
    channel: BlurredChannel
    choice: Choice
    sharpness: float
    dtype: np.dtype[Any]
    #: Whether a section is periodic along z, y and x.
    wraps: tuple[bool, ...]
    #: Whether to return the result blurred again, with the light from beyond the edges.
    reblurs: bool = False

    def __call__(self, sections: list[Section], pool: ThreadPool) -> Sequence[Planes]:
        return [self._deconvolved(section, pool) for section in sections]

    def _deconvolved(self, section: Section, pool: ThreadPool) -> Planes:
        choice, weight = self.choice, self.choice.weight
        iterations = choice.iterations * self.sharpness if weight < 1 else 0
        total_cost = _DENOISING_COST + math.ceil(iterations) + _ROUND_COST * choice.rounds
        raw = self.channel.measurements(section, self.dtype)
        template = section.with_planes([], _DENOISING_COST / total_cost)
        problem = Problem(self.channel, raw, template, self.wraps, pool)

        def with_progress(images: Iterator[Floats], cost: int) -> Iterator[Floats]:
            for sharp in images:
                pool.advance(section.work * cost / total_cost)
                yield sharp

        finished = partial(problem.finished, gathers=not choice.is_held_back)
        after = partial(
            _result_after, problem.blur.forward if self.reblurs else finished, problem.light
        )
        result = problem.light
        if iterations:
            result = after(iterations, with_progress(problem.richardson_lucy_steps(), 1))
        if weight:
            rounds = with_progress(
                problem.plug_and_play_steps(choice.error, self.sharpness), _ROUND_COST
            )
            result = _blend(result, after(choice.rounds, rounds), weight)
        values = problem.result(result)
        # Pixels without a measurement keep their original values.
        for deconvolved, plane, measured in zip(values, section.planes, raw, strict=True):
            np.copyto(deconvolved, np.ma.getdata(plane)[0], where=np.isnan(measured))
        return list(values[:, None])


def _blend(one: Floats, other: Floats, share: float) -> Floats:
    return one + np.float32(share) * (other - one)


def _result_after(
    finished: Callable[[Floats], Floats], denoised: Floats, count: float, steps: Iterator[Floats]
) -> Floats:
    """Return the result of `count` steps, interpolated if `count` is fractional.

    The result of no steps is the denoised image.
    """
    whole, fraction = divmod(count, 1)
    result = finished(next(islice(steps, int(whole) - 1, None))) if whole else denoised
    return _blend(result, finished(next(steps)), fraction) if fraction else result
