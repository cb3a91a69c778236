"""Work through a plan. One dataset that fails stops no other."""

import os
from concurrent.futures import CancelledError
from contextlib import ExitStack
from pathlib import Path

import numpy as np

from .._files import Content, Dataset, Plan, Task, write_dataset
from .._threads import count_workers
from .denoise_picture import DatasetRun, settle_channels
from .job import Job, Listener, explained
from .report_page import ReportPage, page_path
from .shared_model import NoiseSource


def _names(task: Task, paths: list[os.PathLike[str]]) -> str:
    names = [os.path.relpath(path, task.path.parent) for path in paths]
    return ", ".join(names[:5]) + (f" and {len(names) - 5} more" if len(names) > 5 else "")


def _last_change(path: Path) -> float:
    """A copy may keep an old mtime, and on Windows ctime is the time of creation."""
    files = [path, *path.rglob("*")] if path.is_dir() else [path]
    return max(
        max(each.st_mtime, each.st_ctime) for each in (f.stat() for f in files if f.exists())
    )


def _dtype(dataset: Dataset, job: Job) -> str | None:
    """Sharpened peaks outgrow the range of whole numbers."""
    dtypes = [each.data.dtype for each in dataset.pictures]
    is_photograph = dataset.format in ("png", "jpeg") or all(e.is_rgb for e in dataset.pictures)
    needs_floats = job.settings.operation.takes_psf or (job.prefers_floats and not is_photograph)
    if job.dtype or not needs_floats or all(each.kind == "f" for each in dtypes):
        return job.dtype
    return np.result_type(np.float32, *dtypes).name


def _run(task: Task, plan: Plan, job: Job, noise: NoiseSource, listener: Listener) -> None:
    with ExitStack() as stack:
        is_done = job.skip_existing and os.path.lexists(task.target)
        if not is_done:
            dataset = task.source.open(stack)
        plan.claim(task.path, task.target, may_exist=is_done or job.overwrite)
        if is_done:
            made = task.target.lstat().st_mtime
            newer = [f for f in task.source.files if f.exists() and _last_change(f) > made]
            doubt = f", but is older than {_names(task, [*newer])}: check it" if newer else ""
            report = page_path(task.target)
            if job.report and not (report.exists() and report.stat().st_mtime >= made):
                doubt += ". It has no report of its own: --overwrite makes both again"
            listener.report(task.path, "skipped", f"{task.target} exists{doubt}")
            return
        page, may_replace = None, job.overwrite or job.skip_existing
        if job.report:
            plan.claim(task.path, page_path(task.target), may_exist=may_replace)
            page = ReportPage(job.words)
        elif page_path(task.target).exists():
            dataset.notes.append(f"{page_path(task.target)} is of an earlier run. Pass --report.")
        for picture in dataset.pictures:
            settle_channels(picture, job)
        if joined := [file for file in task.source.files if file != task.path]:
            listener.say(
                task.path, f"{task.target.name} also gets the planes of {_names(task, [*joined])}"
            )
        if others := plan.others_of(task):
            dataset.notes.append(
                f"other images of its set are in {_names(task, [*others])}, and are left out"
            )
        run = DatasetRun(task.path, dataset, job, noise, listener, page)
        run.check_psfs()
        content = Content(run.fill, _dtype(dataset, job), count_workers(job.settings.workers))
        write_dataset(dataset, task.target, content, overwrite=job.overwrite)
    for note in dict.fromkeys(dataset.notes):
        listener.report(task.path, "note", note)
    if page is not None:
        page.write(task.target, overwrite=may_replace)


def run_plan(plan: Plan, job: Job, noise: NoiseSource, listener: Listener) -> int:
    """Return how many datasets have failed."""
    failures = 0
    for path, reason in plan.skipped:
        listener.report(path, "skipped", reason)
    for task in plan.tasks:
        try:
            _run(task, plan, job, noise, listener)
        except (KeyboardInterrupt, CancelledError):
            listener.report(task.path, "interrupted", "it is not written")
            raise
        except Exception as error:  # a decoder can raise anything on a damaged file
            listener.report(task.path, "error", explained(error, job.words))
            failures += 1
        listener.finished += 1
    if noise.unsaved is not None:
        listener.report(noise.unsaved, "note", "no image was denoised, so no model is saved")
    return failures
