"""Work through a plan. One dataset that fails stops no other."""

import os
from argparse import Namespace
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path

import numpy as np

from .._files import Content, Dataset, FileProblem, Plan, Task, write_dataset
from .._request import CameraFile, Settings
from .._threads import count_workers
from .blur import read_psf_file
from .denoise_picture import DatasetRun, settle_channels
from .flags import settings_of
from .messages import Console, explained
from .report_page import ReportPage, page_path
from .shared_model import NoiseSource

INTERRUPTED = 130


def _names(task: Task, paths: list[os.PathLike[str]]) -> str:
    names = [os.path.relpath(path, task.path.parent) for path in paths]
    return ", ".join(names[:5]) + (f" and {len(names) - 5} more" if len(names) > 5 else "")


def _last_change(path: Path) -> float:
    """A copy may keep an old mtime, and on Windows ctime is the time of creation."""
    files = [path, *path.rglob("*")] if path.is_dir() else [path]
    return max(
        max(each.st_mtime, each.st_ctime) for each in (f.stat() for f in files if f.exists())
    )


def _dtype(dataset: Dataset, options: Namespace, settings: Settings) -> str | None:
    """Sharpened peaks outgrow the range of whole numbers."""
    dtypes = [each.data.dtype for each in dataset.pictures]
    if options.dtype or not settings.operation.takes_psf or all(e.kind == "f" for e in dtypes):
        return options.dtype  # type: ignore[no-any-return]
    return np.result_type(np.float32, *dtypes).name


def _run(
    task: Task,
    plan: Plan,
    options: Namespace,
    settings: Settings,
    noise: NoiseSource,
    console: Console,
) -> None:
    with ExitStack() as stack:
        is_done = options.skip_existing and os.path.lexists(task.target)
        if not is_done:
            dataset = task.source.open(stack)
        plan.claim(task.path, task.target, may_exist=is_done or options.overwrite)
        if is_done:
            made = task.target.lstat().st_mtime
            newer = [f for f in task.source.files if f.exists() and _last_change(f) > made]
            doubt = f", but is older than {_names(task, [*newer])}: check it" if newer else ""
            report = page_path(task.target)
            if options.report and not (report.exists() and report.stat().st_mtime >= made):
                doubt += ". It has no report of its own: --overwrite makes both again"
            console.report(task.path, "skipped", f"{task.target} exists{doubt}")
            return
        page, may_replace = None, options.overwrite or options.skip_existing
        if options.report:
            plan.claim(task.path, page_path(task.target), may_exist=may_replace)
            page = ReportPage()
        elif page_path(task.target).exists():
            dataset.notes.append(f"{page_path(task.target)} is of an earlier run. Pass --report.")
        for picture in dataset.pictures:
            settle_channels(picture, options.channel_axis)
        if joined := [file for file in task.source.files if file != task.path]:
            console.say(
                task.path, f"{task.target.name} also gets the planes of {_names(task, [*joined])}"
            )
        if others := plan.others_of(task):
            dataset.notes.append(
                f"other images of its set are in {_names(task, [*others])}, and are left out"
            )
        run = DatasetRun(task.path, dataset, options, settings, noise, console, page)
        run.check_psfs()
        content = Content(
            run.fill, _dtype(dataset, options, settings), count_workers(options.workers)
        )
        write_dataset(dataset, task.target, content, overwrite=options.overwrite)
    for note in dict.fromkeys(dataset.notes):
        console.report(task.path, "note", note)
    if page is not None:
        page.write(task.target, overwrite=may_replace)


def run_batch(plan: Plan, options: Namespace) -> int:
    """Return the exit status."""
    settings, failures = settings_of(options), 0
    console = Console(len(plan.tasks), settings.operation.verb.doing, quiet=options.quiet)
    for path in options.psf or options.beads or ():
        try:
            images = read_psf_file(path, is_beads=bool(options.beads))
        except Exception as error:
            console.report(path, "error", explained(error))
            return 1
        plan.protect(path)
        settings = replace(settings, psf_images=(*settings.psf_images, *images))
    try:
        if options.camera is not None:
            settings = replace(settings, camera_file=CameraFile.load(options.camera))
            plan.protect(options.camera)
        if (path := options.save_noise) is not None:
            plan.claim(path, path, may_exist=True)
        noise = NoiseSource(options)
    except (FileProblem, OSError, ValueError) as error:
        console.report("napari-bm3d", "error", str(error))
        return 1
    for path, reason in plan.skipped:
        console.report(path, "skipped", reason)
    try:
        for task in plan.tasks:
            try:
                _run(task, plan, options, settings, noise, console)
            except KeyboardInterrupt:
                console.report(task.path, "interrupted", "it is not written")
                return INTERRUPTED
            except Exception as error:  # a decoder can raise anything on a damaged file
                console.report(task.path, "error", explained(error))
                failures += 1
            console.finished += 1
        if noise.unsaved is not None:
            console.report(noise.unsaved, "note", "no image was denoised, so no model is saved")
    finally:
        console.close()
    return int(failures > 0)
