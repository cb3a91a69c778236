"""Run a batch from the command's options: load PSFs, camera and noise; return the exit status."""

from argparse import Namespace
from contextlib import ExitStack
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from .._batch import Batch, Job, NoiseSource, explained
from .._files import TABLE_FILE, ArrayView, FileProblem, Image, OutputPlan, open_images
from .._noise import NoiseModel
from .._request import CameraFile, PsfImage
from .flags import FLAGS, settings_of
from .messages import Console

INTERRUPTED = 130  # the shell's exit status for SIGINT
_JOB_OPTIONS = "channel_axis", "dtype", "overwrite", "skip_existing", "report"


def _channels_of(image: Image, name: str, *, is_beads: bool) -> list[PsfImage]:
    """Split an image of a PSF, or of beads, into its channels. Alpha is left out."""
    shape, channel = image.data.shape, image.channel_axis
    depth = image.layout.spatial(channel).depth
    order = [*([] if depth is None else [depth]), *image.layout.plane(channel)]
    others = {axis: 0 for axis in range(len(shape)) if axis not in (*order, channel)}
    if len(order) < 2 or any(shape[axis] > 1 for axis in others):
        raise FileProblem(
            f"it has the axes {image.axes.lower()} and the shape {shape}. Give one plane or one "
            "z-stack, of one channel or of each."
        )
    selections = [{}] if channel is None else [{channel: c} for c in range(shape[channel])]
    return [
        PsfImage(
            name if len(selections) == 1 else f"channel {c} of {name}",
            partial(
                np.asarray,
                ArrayView(image.data, others | selection, order)[(slice(None),) * len(order)],
            ),
            len(order),
            image.voxel(channel),
            is_beads,
        )
        for c, selection in enumerate(selections[: image.before_alpha])
    ]


def read_psf_file(path: Path, *, is_beads: bool) -> list[PsfImage]:
    """Return one image for each channel of the file."""
    if not path.exists():
        raise FileProblem("it does not exist.")
    with ExitStack() as stack:
        if len(images := open_images(path, stack)) != 1:
            raise FileProblem(f"it holds {len(images)} images. Export the one with the PSF.")
        return _channels_of(images[0], path.name, is_beads=is_beads)


def _noise_source(options: Namespace) -> NoiseSource:
    """Load the model of --noise, and check that the file of --save-noise may be written."""
    path, unsaved = options.noise, options.save_noise
    if unsaved is not None and unsaved.exists():
        if options.skip_existing and path is None:  # resume with the model that was saved
            path, unsaved = unsaved, None
        elif not options.overwrite:
            raise FileProblem(f"{unsaved} exists. Pass --overwrite to replace it.")
    model = None if path is None else NoiseModel.load(path)
    if model is not None and "strength" in options.given:
        model = replace(model, strength=options.strength)
    return NoiseSource(model, path, unsaved)


def run_batch(plan: OutputPlan, options: Namespace) -> int:
    """Return the exit status."""
    settings = settings_of(options)
    console = Console(len(plan.tasks), settings.operation.verb.doing, quiet=options.quiet)
    for path in options.psf or options.beads or ():
        try:
            images = read_psf_file(path, is_beads=bool(options.beads))
        except Exception as error:
            console.report(path, "error", explained(error, FLAGS))
            return 1
        plan.protect(path)
        settings = replace(settings, psf_images=(*settings.psf_images, *images))
    try:
        if options.camera is not None:
            settings = replace(settings, camera_file=CameraFile.load(options.camera))
            plan.protect(options.camera)
        if (path := options.save_noise) is not None:
            plan.claim(path, path, may_exist=True)
        noise = _noise_source(options)
    except (FileProblem, OSError, ValueError) as error:
        console.report("napari-bm3d", "error", str(error))
        return 1
    job = Job(
        settings=settings,
        words=FLAGS,
        dtype_advice="Pass --dtype {} to keep them.",
        noise_advice="Pass --sigma or --noise.",
        **{name: getattr(options, name) for name in _JOB_OPTIONS},
    )
    batch = Batch(plan, job, noise, console)
    try:
        batch.run()
        status, advice = int(batch.has_failures), ""
    except KeyboardInterrupt:
        status, advice = INTERRUPTED, " Pass --skip-existing to go on."
    except FileProblem as problem:
        console.report("napari-bm3d", "error", str(problem))
        return 1
    finally:
        console.close()
    if plan.is_folder:
        console.say(plan.output, f"{batch.verdict}. See “{TABLE_FILE}” there.{advice}")
    return status
