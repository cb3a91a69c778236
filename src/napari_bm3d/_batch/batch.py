"""Convert each dataset of an `OutputPlan` in turn. One that fails does not stop the others."""

import os
from collections import Counter
from concurrent.futures import CancelledError
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path

import numpy as np

from .._files import (
    SETTINGS_FILE,
    TABLE_FILE,
    Content,
    Conversion,
    Dataset,
    FileProblem,
    OutputPlan,
    holds_floats,
    results_in,
    write_dataset,
)
from .._request import Settings, already_done
from .._threads import count_workers
from .folder_settings import FolderSettings, Treatment, check_result, treatment_of
from .job import SAME, Job, Listener, explained
from .processing import DatasetRun, settle_channels
from .report_page import ReportPage, page_path
from .run_table import Outcome, Row, RunTable, lists_as_denoised
from .shared_model import NoiseSource


def _why_left_out(path: Path) -> str | None:
    done = next(filter(None, (already_done(image.record) for image in results_in(path))), None)
    if path.suffix.lower() == ".npy" and lists_as_denoised(path):  # .npy files hold no record
        done = f"already denoised, as “{TABLE_FILE}” says"
    return done and f"it was {done}"


def plan_for(
    inputs: list[str], output: str, settings: Settings, dtype: str | None, *, recursive: bool
) -> OutputPlan:
    """Plan the outputs. If there are several inputs, skip any that this package has denoised."""
    is_float = dtype.startswith("float") if dtype else settings.operation.takes_psf
    return OutputPlan(
        inputs, output, recursive=recursive, leave_out=_why_left_out, for_floats=is_float
    )


def _file_names(task: Conversion, paths: list[os.PathLike[str]]) -> str:
    names = [os.path.relpath(path, task.path.parent) for path in paths]
    return ", ".join(names[:5]) + (f" and {len(names) - 5} more" if len(names) > 5 else "")


def _last_change(path: Path) -> float:
    """Return when a file, or any file in a store, last changed.

    Both times are needed: a copy may keep an old mtime, and on Windows ctime is that of creation.
    """
    files = [path, *path.rglob("*")] if path.is_dir() else [path]
    stats = (file.stat() for file in files if file.exists())
    return max(max(stat.st_mtime, stat.st_ctime) for stat in stats)


def _output_dtype(dataset: Dataset, target: Path, job: Job) -> str | None:
    """Return the output's dtype, or None to keep the input's.

    Floats are preferred, as integers lose dim light and clip peaks.
    """
    if job.dtype:
        return None if job.dtype == SAME else job.dtype
    dtypes = [image.data.dtype for image in dataset.images]
    keeps_integers = not job.settings.operation.takes_psf and (
        not holds_floats(target) or all(image.needs_integers for image in dataset.images)
    )
    if keeps_integers or all(dtype.kind == "f" for dtype in dtypes):
        return None
    return np.result_type(np.float32, *dtypes).name


def _folder_of(plan: OutputPlan) -> Path | None:
    """Return the folder that keeps this run's settings and table, if there is one.

    A single output file joins an earlier run into a folder if it goes directly into that folder,
    or replaces a file anywhere below it.
    """
    if plan.is_folder:
        return plan.output
    parents = plan.output.parents[: None if plan.output.exists() else 1]
    return next((folder for folder in parents if (folder / SETTINGS_FILE).is_file()), None)


class Batch:
    """One run over the datasets of a plan.

    A run into a folder stores its settings and a table of outcomes there, and so can be resumed.
    """

    def __init__(self, plan: OutputPlan, job: Job, noise: NoiseSource, listener: Listener) -> None:
        self._plan, self._job, self._noise, self._listener = plan, job, noise, listener
        self._settings: FolderSettings | None = None
        self._table: RunTable | None = None
        self._written: set[Path] = set()
        self._outcomes = Counter[Outcome]()

    @property
    def has_begun(self) -> bool:
        return bool(self._outcomes)

    @property
    def is_unfinished(self) -> bool:
        return bool(self._outcomes[Outcome.TO_DO] + self._outcomes[Outcome.INTERRUPTED])

    @property
    def has_failures(self) -> bool:
        return bool(self._outcomes[Outcome.FAILED])

    @property
    def verdict(self) -> str:
        """The count of each outcome, as in "3 written, 1 failed"."""
        counts = {
            kind.value: self._outcomes[kind] for kind in Outcome if kind is not Outcome.INTERRUPTED
        }
        counts[Outcome.TO_DO.value] += self._outcomes[Outcome.INTERRUPTED]
        phrases = (
            f"{n} {word}" for word, n in counts.items() if n or word == Outcome.WRITTEN.value
        )
        return ", ".join(phrases)

    def run(self) -> None:
        """Convert each dataset. A resumed run first raises if the folder's settings differ."""
        plan, listener = self._plan, self._listener
        if (folder := _folder_of(plan)) is not None:
            self._open_folder(folder)
        pending = list(reversed(plan.tasks))
        try:
            for path, reason in plan.skipped:
                listener.report(path, "skipped", reason)
                self._add_row(path, None, Row(Outcome.LEFT_OUT, notes=[reason]))
            while pending:
                self._convert_and_record(pending.pop())
                listener.finished += 1
        finally:
            for task in reversed(pending):
                is_kept = self._job.skip_existing and os.path.lexists(task.target)
                self._add_row(
                    task.path, task.target, Row(Outcome.KEPT if is_kept else Outcome.TO_DO)
                )
            if self._table is not None:
                self._table.close()
        if self._settings and self._written and (mixed := self._settings.finish(self._written)):
            listener.report(self._settings.folder, "note", mixed)
        if self._noise.unsaved is not None:
            listener.report(self._noise.unsaved, "note", "no image was denoised, so none is saved")

    def _treatment(self) -> Treatment:
        return treatment_of(self._job, self._noise)

    def _open_folder(self, folder: Path) -> None:
        plan, job = self._plan, self._job
        plan.check_not_input(folder / TABLE_FILE)
        targets = [task.target for task in plan.tasks if task.target.exists()]
        self._settings = FolderSettings(folder, targets, self._treatment(), job)
        if job.skip_existing:
            self._settings.check_alike(self._treatment())
            self._job = replace(job, takes_channels_apart=self._settings.channels_apart)
        self._table = RunTable(folder, self._listener)

    def _add_row(self, path: Path, target: Path | None, row: Row) -> None:
        self._outcomes[row.outcome] += 1
        if self._table is not None:
            self._table.add(self._plan.short_name(path), target, row, path)

    def _convert_and_record(self, task: Conversion) -> None:
        row = Row(Outcome.INTERRUPTED)
        try:
            self._convert(task, row)
        except (KeyboardInterrupt, CancelledError):
            if row.outcome is Outcome.INTERRUPTED:
                self._listener.report(task.path, "interrupted", "it is not written")
            raise
        except Exception as error:  # a decoder can raise anything on a damaged file
            row.outcome, row.notes = Outcome.FAILED, [explained(error, self._job.words)]
            self._listener.report(task.path, "error", row.notes[0])
        finally:
            self._add_row(task.path, task.target, row)

    def _convert(self, task: Conversion, row: Row) -> None:
        plan, job, listener = self._plan, self._job, self._listener
        if job.skip_existing and os.path.lexists(task.target):
            plan.claim(task.path, task.target, may_exist=True)
            self._keep_existing(task, row)
            return
        with ExitStack() as stack:
            dataset = task.source.open(stack)
            plan.claim(task.path, task.target, may_exist=job.overwrite)
            page = self._page(task, dataset)
            if not (holds_floats(task.target) or plan.is_folder):
                job = replace(job, dtype_advice="Write a .tif file with --dtype {} to keep them.")
            counts = self._settings.counts if self._settings else {} if dataset.images[1:] else None
            run = DatasetRun(task.path, dataset, job, self._noise, listener, page, row, counts)
            self._write(task, dataset, run)
        row.outcome, row.notes = Outcome.WRITTEN, [*dict.fromkeys(dataset.notes)]
        self._written.add(task.target)
        for note in row.notes:
            listener.report(task.path, "note", note)
        if page is not None:
            page.write(task.target, overwrite=job.overwrite or job.skip_existing)
        if plan.is_folder:
            place = f"{listener.finished + 1} of {len(plan.tasks)}"
            listener.say(task.path, f"written to {task.target} ({place})")

    def _keep_existing(self, task: Conversion, row: Row) -> None:
        """Skip an existing output, but raise if it comes from another input or other settings."""
        if self._table is None:
            check_result(task.target, self._treatment())
        elif other := self._table.other_source(
            self._plan.short_name(task.path), task.target, task.path
        ):
            raise FileProblem(f"{task.target} is the result of {other}. Choose another folder.")
        result_time, report = task.target.lstat().st_mtime, page_path(task.target)
        newer = [f for f in task.source.files if f.exists() and _last_change(f) > result_time]
        caveat = f", but is older than {_file_names(task, [*newer])}: check it" if newer else ""
        if self._job.report and not (report.exists() and report.stat().st_mtime >= result_time):
            caveat += ". It has no report of its own: --overwrite makes both again"
        self._listener.report(task.path, "skipped", f"{task.target} exists{caveat}")
        row.outcome, row.notes = Outcome.KEPT, [f"it exists{caveat}"] if caveat else []

    def _page(self, task: Conversion, dataset: Dataset) -> ReportPage | None:
        job, path = self._job, page_path(task.target)
        if job.report:
            self._plan.claim(task.path, path, may_exist=job.overwrite or job.skip_existing)
            return ReportPage(job.words, job.settings.operation.report_kind)
        if path.exists():
            dataset.notes.append(f"{path} is of an earlier run. Pass --report.")
        return None

    def _write(self, task: Conversion, dataset: Dataset, run: DatasetRun) -> None:
        job = self._job
        for image in dataset.images:
            settle_channels(image, job)
        if joined := [file for file in task.source.files if file != task.path]:
            self._listener.say(
                task.path,
                f"{task.target.name} also gets the planes of {_file_names(task, [*joined])}",
            )
        if others := self._plan.unread_files_of(task):
            dataset.notes.append(
                f"other images of its set are in {_file_names(task, [*others])}, and are left out"
            )
        run.settle_optics(is_one_of_many=self._plan.is_batch)

        def note_settings() -> None:
            """Store the settings. The model of --save-noise is known only after denoising."""
            if self._settings is not None:
                self._settings.add(self._treatment())

        dtype = _output_dtype(dataset, task.target, job)
        workers = count_workers(job.settings.workers)
        content = Content(run.fill, dtype, workers)
        write_dataset(
            dataset, task.target, content, overwrite=job.overwrite, before_publish=note_settings
        )
