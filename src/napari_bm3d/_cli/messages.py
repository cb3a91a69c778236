"""What the command prints, around one progress bar for the whole batch."""

import logging
import re
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from tqdm import tqdm

from .._request import STACK_LOG, STRIPES

_OPTIONS = {
    "channel_axis=": "--channel-axis ",
    "axis=": "--axis ",
    "assume='white'": "--assume white",
    "assume='correlated'": "--assume correlated",
    "hot_pixels=True": "--hot-pixels",
    **{f"stripes={lines!r}": f"--stripes {lines}" for lines in STRIPES},
    " in estimate_noise": "",
    "give sigma": "give --sigma",
    "Pass sigma, or a NoiseModel from a larger image": "Pass --sigma or --noise",
    "Pass overwrite=True": "Pass --overwrite",
}
_BAR = "{desc}: {percentage:3.0f}%|{bar}| {elapsed}<{remaining}"


def with_options(message: str) -> str:
    """Put options in place of the functions' arguments."""
    for argument, option in _OPTIONS.items():
        message = message.replace(argument, option)
    return message


class Console:
    def __init__(self, datasets: int, *, quiet: bool) -> None:
        self._total, self._quiet = datasets, quiet
        self._bar: tqdm[Any] | None = None
        #: The datasets that are behind us.
        self.finished = 0

    def say(self, name: object, message: str) -> None:
        if not self._quiet:
            tqdm.write(f"{name}: {with_options(message)}", sys.stdout)

    def report(self, name: object, kind: str, message: str) -> None:
        """Print an error, a note or what is skipped, on one line, also under --quiet."""
        tqdm.write(f"{name}: {kind}: {' '.join(with_options(message).split())}", sys.stderr)

    def advance(self, share: float) -> None:
        """Show that this share of the current dataset is done."""
        if self._quiet:
            return
        if self._bar is None:
            self._bar = tqdm(total=self._total, initial=self.finished, bar_format=_BAR)
        self._bar.set_description_str(f"Denoising {self.finished + 1}/{self._total}", False)
        self._bar.update(max(0, min(self.finished + share, self._total) - self._bar.n))

    def close(self) -> None:
        if self._bar is not None:
            self._bar.update(max(0, self.finished - self._bar.n))
            self._bar.close()

    @contextmanager
    def stack_choices(self, name: object, axes: list[tuple[int, str]]) -> Iterator[None]:
        """Print what `denoise_stack` logs. `axes` has the file's number and letter of each."""

        def named(found: re.Match[str]) -> str:
            number, letter = axes[int(found[1])]
            return f"along {letter.lower()}" if letter in "TZ" else f"along axis {number}"

        def show(record: logging.LogRecord) -> bool:
            self.say(name, re.sub(r"^Along axis (\d+)", named, record.getMessage()))
            return False

        level = STACK_LOG.level
        STACK_LOG.setLevel(logging.INFO)
        STACK_LOG.addFilter(show)
        try:
            yield
        finally:
            STACK_LOG.removeFilter(show)
            STACK_LOG.setLevel(level)
