"""`--make-camera`: calibrate a camera on dark and evenly lit frames, and save its camera file."""

from argparse import Namespace
from collections.abc import Iterator
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numpy as np

from .. import Camera
from .._batch import explained
from .._files import ArrayView, FileProblem, OutputPlan
from .._findings import collected_findings
from .flags import FLAGS
from .messages import Console


def _frames(plan: OutputPlan, console: Console) -> Iterator[Any]:
    """Yield every plane of every image, whatever its axes."""
    for path, reason in plan.skipped:
        console.report(path, "skipped", reason)
    for task in plan.tasks:
        with ExitStack() as stack:
            try:
                images = task.source.open(stack).images
            except Exception as error:  # a decoder can raise anything on a damaged file
                raise FileProblem(f"{task.path}: {explained(error, FLAGS)}") from None
            for number, image in enumerate(images):
                if image.is_rgb:
                    raise FileProblem(f"{task.path} holds colours. Give the camera's raw frames.")
                plane = image.layout.plane(image.channel_axis)
                others = [axis for axis in range(len(image.axes)) if axis not in plane]
                view = ArrayView(image.data, {}, [*others, *plane])
                count = int(np.prod(view.shape[:-2]))
                for done, index in enumerate(np.ndindex(view.shape[:-2]), 1):
                    yield view[(*index, slice(None), slice(None))]
                    console.advance((number + done / count) / len(images))
        console.finished += 1


def make_camera(dark: OutputPlan, options: Namespace) -> int:
    """Return the exit status."""
    target = Path(options.output)
    lit = [
        OutputPlan([path], options.output, recursive=options.recursive)
        for path in options.lit or ()
    ]
    console = Console(sum(len(plan.tasks) for plan in (dark, *lit)), "Reading", quiet=options.quiet)
    try:
        for plan in (dark, *lit):
            plan.check_not_input(target)
        if target.exists() and not options.overwrite:
            raise FileProblem("it exists. Pass --overwrite to replace it.")
        with collected_findings() as findings:
            camera = Camera.from_frames(
                _frames(dark, console), [_frames(plan, console) for plan in lit]
            )
        target.parent.mkdir(parents=True, exist_ok=True)
        camera.save(target, overwrite=options.overwrite)
    except Exception as error:
        console.report(target, "error", explained(error, FLAGS))
        return 1
    finally:
        console.close()
    console.say(target, repr(camera))
    for finding in findings:
        console.report(target, "note", finding.worded(FLAGS))
    return 0
