"""Choose once how each group of channels uses its neighbouring planes, and say so."""

import logging
from dataclasses import replace
from typing import Any

from .._estimation import choose_method
from .._methods import StackMethod
from .._threads import ThreadPool
from .axis_layout import Layout
from .job import Job, tile_map_of
from .stack_sampling import sample_stack

SCENES = {"auto": None, "still": {"window": 1.0}, "changing": {"cubes": 1.0}}
STACK_LOG = logging.getLogger("napari_bm3d.stack")
_WORDS = {"cubes": "cubes", "window": "a long window", "planes": "plane by plane"}


def _describe(method: StackMethod) -> str:
    weights, shared = method.weights, method.shared
    parts = [
        " and ".join(
            _WORDS[name] + (f" ({weight:.0%})" if len(weights) > 1 else "")
            for name, weight in weights.items()
        )
    ]
    if shared.pattern >= 0.005:
        parts.append(f"a fixed pattern of {shared.pattern**0.5:.2f} sigma is removed")
    if len(shared.along) > 1:
        parts.append(f"the noise of neighbouring planes correlates by {shared.along[1]:.2f}")
    return "; ".join(parts)


def stack_jobs(
    source: Any, layout: Layout, axis: int, job: Job, scene: str, pool: ThreadPool
) -> list[Job] | None:
    """Return a job for each group of channels, or None if all are best denoised plane by plane."""
    jobs, is_needed = [], False
    for group in job.groups:
        own = replace(job, groups=[group])
        if group.unit_noise is not None:
            sample = sample_stack(source, layout, axis, own, pool)
            method = choose_method(sample, SCENES[scene], tile_map_of(pool, 0))
            where = f", channel {group.channels.start}" if len(job.groups) > 1 else ""
            STACK_LOG.info("Along axis %d%s: %s", axis, where, _describe(method))
            is_needed |= list(method.weights) != ["planes"] or bool(method.shared.pattern)
            own = replace(own, method=method)
        jobs.append(own)
    return jobs if is_needed else None
