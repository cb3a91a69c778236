"""What the command prints, around one progress bar for the whole batch on a terminal."""

import sys
from typing import Any

from tqdm import tqdm

_BAR = "{desc}: {percentage:3.0f}%|{bar}| {elapsed}<{remaining}"


class Console:
    def __init__(self, datasets: int, doing: str, *, quiet: bool) -> None:
        self._total, self._doing, self._quiet = datasets, doing, quiet
        self._has_bar = not quiet and sys.stderr.isatty()
        self._bar: tqdm[Any] | None = None
        #: The datasets that are behind us.
        self.finished = 0

    def say(self, name: object, message: str) -> None:
        if not self._quiet:
            tqdm.write(f"{name}: {message}", sys.stdout)

    def report(self, name: object, kind: str, message: str) -> None:
        """Print an error, a note or what is skipped, on one line, also under --quiet."""
        tqdm.write(f"{name}: {kind}: {' '.join(message.split())}", sys.stderr)

    def advance(self, share: float) -> None:
        """Show that this share of the current dataset is done."""
        if not self._has_bar:
            return
        if self._bar is None:
            self._bar = tqdm(total=self._total, initial=self.finished, bar_format=_BAR)
        self._bar.set_description_str(f"{self._doing} {self.finished + 1}/{self._total}", False)
        self._bar.update(max(0, min(self.finished + share, self._total) - self._bar.n))

    def close(self) -> None:
        if self._bar is not None:
            self._bar.update(max(0, self.finished - self._bar.n))
            self._bar.close()
