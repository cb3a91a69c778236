"""The page that `--report` writes beside an output."""

from dataclasses import replace
from pathlib import Path
from typing import Any

from .._assessment import Chapter
from .._files import FileProblem
from .._findings import Vocabulary
from .._request import Call
from .._whole_file import write_whole

# Later chapters get no pictures, or a multi-well plate's page would be hundreds of megabytes.
_MAX_ILLUSTRATED_CHAPTERS = 12


def page_path(target: Path) -> Path:
    return target.with_name(f"{target.name}.report.html")


class ReportPage:
    def __init__(self, words: Vocabulary, kind: type[Chapter]) -> None:
        self._words, self._kind = words, kind
        self._chapters: list[str] = []
        self._pending: list[Chapter] = []

    def add(self, call: Call, image: Any, heading: str, names: list[str | None]) -> list[str]:
        """Assess one image, and return its concerns. `names` are those of its channels."""
        try:
            chapter = replace(call.assess(image, False), heading=heading, channel_names=names)
        except ValueError as error:  # the result is still written
            return [f"it is not in the report. {error}"]
        self._pending.append(chapter)
        return chapter.concerns(self._words)

    def finish_image(self, losses: list[str]) -> None:
        """Render the pending chapters of one image. `losses` say what its output dtype loses."""
        notes = [f"The saved file is not as good as this page shows: {loss}" for loss in losses]
        for chapter in self._pending:
            with_images = len(self._chapters) < _MAX_ILLUSTRATED_CHAPTERS
            self._chapters.append(
                replace(chapter, notes=notes).html(self._words, with_images=with_images)
            )
        self._pending = []

    def write(self, target: Path, *, overwrite: bool) -> None:
        path, page = page_path(target), self._kind.page(self._chapters, target.name)
        try:
            write_whole(page, path, overwrite=overwrite)
        except OSError as error:
            reason = error.strerror or "it appeared meanwhile"
            raise FileProblem(f"{target} is written, but {path} is not: {reason}.") from None
