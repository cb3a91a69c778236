"""The CSV table that a run leaves beside its results: each file, its noise, notes and outcome."""

import csv
import io
import zlib
from dataclasses import dataclass, field
from enum import Enum
from functools import lru_cache
from pathlib import Path

from .._files import TABLE_FILE
from .._whole_file import write_whole
from .job import Listener

_COLUMNS = ["file", "result", "outcome", "noise", "choices", "notes", "fingerprint"]
_FINGERPRINT_BYTES = 1 << 16
_ENCODING = "utf-8-sig"  # without the byte-order mark, Excel misreads accents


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
    #: The automatic choices, such as a PSF.
    choices: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)


def _cell(*texts: str) -> str:
    """Join texts on one line, and escape what a spreadsheet would take for a formula."""
    text = " | ".join(" ".join(line.split()) for line in texts)
    text = text.encode(errors="backslashreplace").decode()
    return f"'{text}" if text.startswith(("=", "+", "-", "@")) else text


def _fingerprint(path: Path) -> str:
    """Checksum the middle of a file, or of a store's largest file, to tell inputs apart."""
    try:
        files = filter(Path.is_file, sorted(path.rglob("*"))) if path.is_dir() else [path]
        largest = max(files, key=lambda file: file.stat().st_size)
        with largest.open("rb") as file:
            file.seek(max(0, largest.stat().st_size - _FINGERPRINT_BYTES) // 2)
            return f"crc {zlib.crc32(file.read(_FINGERPRINT_BYTES)):08x}"
    except (OSError, ValueError):
        return ""


def _read_rows(path: Path) -> list[list[str]]:
    """Return no rows if there is no table, or if the user has changed its columns."""
    try:
        with path.open(encoding=_ENCODING, newline="") as file:
            header, *rows = csv.reader(file)
    except (OSError, ValueError, csv.Error):
        return []
    return rows if header == _COLUMNS and all(len(row) == len(header) for row in rows) else []


def _written_rows(path: Path) -> dict[str, dict[str, str]]:
    """Map each result's name to the row that says how it was made."""
    rows = (dict(zip(_COLUMNS, row, strict=True)) for row in _read_rows(path))
    return {row["result"]: row for row in rows if row["outcome"] == Outcome.WRITTEN.value}


@lru_cache(4)
def _denoised_results(table: Path, _mtime_ns: int) -> set[str]:
    """Name the results that had noise removed. `_mtime_ns` only keeps the cache fresh."""
    return {
        result
        for result, row in _written_rows(table).items()
        if row["noise"] not in ("sigma 0", "")
    }


def lists_as_denoised(path: Path) -> bool:
    """Tell whether a table in any folder above this file lists it as a denoised result."""
    tables = (folder / TABLE_FILE for folder in path.absolute().parents)
    return any(
        _cell(path.absolute().relative_to(table.parent).as_posix())
        in _denoised_results(table, table.stat().st_mtime_ns)
        for table in filter(Path.is_file, tables)
    )


class RunTable:
    """A folder's table. Rows are appended, so they outlast a crash, and jobs can share a folder."""

    def __init__(self, folder: Path, listener: Listener) -> None:
        self._path, self._listener, self._has_failed = folder / TABLE_FILE, listener, False
        self._written = _written_rows(self._path)

    def _result(self, target: Path | None) -> str:
        return "" if target is None else _cell(target.relative_to(self._path.parent).as_posix())

    def other_source(self, name: str, target: Path, source: Path) -> str | None:
        """Name the input that `target` was made from, if the table shows that it was not `source`.

        `name` is the name of `source` in the table. A renamed input is known by its fingerprint.
        """
        row = self._written.get(self._result(target))
        is_other = row and row["file"] != _cell(name) and row["fingerprint"] != _fingerprint(source)
        return row["file"] if row and is_other else None

    def add(self, name: str, target: Path | None, row: Row, source: Path) -> None:
        is_new, earlier = row.outcome is Outcome.WRITTEN, self._written.get(self._result(target))
        is_listed = earlier and (earlier["file"] == _cell(name) or row.outcome is Outcome.KEPT)
        if not is_new and is_listed and target and target.exists():
            return  # keep the earlier row, which says how the result was made
        cells = [_cell(name), self._result(target), row.outcome.value]
        cells += [_cell(*column) for column in (row.noise, row.choices, row.notes)]
        cells.append(_fingerprint(source) if is_new else "")
        try:
            self._path.parent.mkdir(parents=True, exist_ok=True)
            with self._path.open("a", encoding=_ENCODING, newline="") as file:
                csv.writer(file).writerows([cells] if file.tell() else [_COLUMNS, cells])
        except OSError as error:
            self._report_failure(error)

    def close(self) -> None:
        """Keep each input's latest row, but drop a row whose result another input has replaced."""
        rows, written = _read_rows(self._path), _written_rows(self._path)
        latest = {
            (file, result): [file, result, outcome, *other_cells]
            for file, result, outcome, *other_cells in rows
            if outcome != Outcome.WRITTEN.value or written[result]["file"] == file
        }
        if len(latest) < len(rows):
            csv.writer(text := io.StringIO(newline="")).writerows([_COLUMNS, *latest.values()])
            try:
                write_whole(text.getvalue().encode(_ENCODING), self._path, overwrite=True)
            except OSError as error:
                self._report_failure(error)

    def _report_failure(self, error: OSError) -> None:
        if not self._has_failed:
            self._has_failed = True
            problem = f"it could not be written ({error.strerror}), and lacks rows. Is it open?"
            self._listener.report(self._path, "note", problem)
