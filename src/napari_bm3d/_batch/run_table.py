"""The table that a run leaves beside its results: each file, its noise, notes and outcome."""

import csv
import io
from dataclasses import dataclass, field
from enum import Enum
from pathlib import Path

from .._files import TABLE_FILE
from .._whole_file import write_whole
from .job import Listener

_COLUMNS = ["file", "result", "outcome", "noise", "choices", "notes"]
_ENCODING = "utf-8-sig"  # without the mark, Excel misreads accents


class Outcome(Enum):
    WRITTEN = "written"
    KEPT = "already there"
    LEFT_OUT = "left out"
    FAILED = "failed"
    INTERRUPTED = "interrupted"
    TO_DO = "still to do"


@dataclass
class Row:
    outcome: Outcome
    noise: list[str] = field(default_factory=list)
    #: What the run has chosen by itself, such as a PSF.
    choices: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)


def _cell(*parts: str) -> str:
    """A spreadsheet would take some first characters for the start of a formula."""
    text = " | ".join(" ".join(part.split()) for part in parts)
    text = text.encode(errors="backslashreplace").decode()
    return f"'{text}" if text.startswith(("=", "+", "-", "@")) else text


class RunTable:
    """Rows are appended, so that they outlast a crash and several jobs can share a folder."""

    def __init__(self, folder: Path, listener: Listener) -> None:
        self._path, self._listener, self._has_failed = folder / TABLE_FILE, listener, False
        self._written = {
            (file, result)
            for file, result, outcome, *_ in self._read() or ()
            if outcome == Outcome.WRITTEN.value
        }

    def _read(self) -> list[list[str]] | None:
        """Return None if there is none, or if the user has made another table of it."""
        try:
            with self._path.open(encoding=_ENCODING, newline="") as file:
                head, *rows = csv.reader(file)
        except (OSError, ValueError, csv.Error):
            return None
        return rows if head == _COLUMNS and all(len(e) == len(head) for e in rows) else None

    def add(self, name: str, target: Path | None, row: Row) -> None:
        result = "" if target is None else target.relative_to(self._path.parent).as_posix()
        key, details = (_cell(name), _cell(result)), (row.noise, row.choices, row.notes)
        is_new = row.outcome is Outcome.WRITTEN
        if not is_new and key in self._written and target and target.exists():
            return  # its row tells how the result was made
        try:
            self._path.parent.mkdir(parents=True, exist_ok=True)
            with self._path.open("a", encoding=_ENCODING, newline="") as file:
                head = [] if file.tell() else [_COLUMNS]
                cells = [*key, row.outcome.value, *(_cell(*each) for each in details)]
                csv.writer(file).writerows([*head, cells])
        except OSError as error:
            self._complain(error)

    def close(self) -> None:
        """Keep only the latest row of each file."""
        rows = self._read() or []
        latest = {(row[0], row[1]): row for row in rows}
        if len(latest) < len(rows):
            csv.writer(text := io.StringIO(newline="")).writerows([_COLUMNS, *latest.values()])
            try:
                write_whole(text.getvalue().encode(_ENCODING), self._path, overwrite=True)
            except OSError as error:
                self._complain(error)

    def _complain(self, error: OSError) -> None:
        if not self._has_failed:
            self._has_failed = True
            problem = f"it could not be written ({error.strerror}), and lacks rows. Is it open?"
            self._listener.report(self._path, "note", problem)
