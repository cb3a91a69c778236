"""What a front end asks of a batch, and what it hears back."""

from dataclasses import dataclass
from typing import Protocol

from .._files import FileProblem, Image
from .._findings import Refusal, Vocabulary
from .._request import Settings

#: Stands for the type of the input.
SAME = "same"


@dataclass(frozen=True, kw_only=True)
class Job:
    settings: Settings
    words: Vocabulary
    #: Sentences that say how to keep values that need the type `{}`, and how to give the noise.
    to_keep: str
    to_give_noise: str
    #: Overrules what a picture says of its channels.
    channel_axis: int | None = None
    #: For pictures that name no channels: a number of axes, the channels' axis, and its length.
    unnamed_channels: tuple[int, int, int] | None = None
    #: A type's name, `SAME`, or None for floats wherever the output can have them.
    dtype: str | None = None
    #: Whether a dataset that lacks the stack's named axis goes plane by plane. If not, it fails.
    may_lack_axis: bool = False
    #: Whether each channel is a call of its own, as each layer is. Colours stay together.
    takes_channels_apart: bool = False
    overwrite: bool = False
    skip_existing: bool = False
    report: bool = False

    def channel_axis_of(self, image: Image) -> int | None:
        """Return None to leave it to the picture."""
        if self.unnamed_channels is None or image.channel_axis is not None:
            return self.channel_axis
        (ndim, axis, count), shape = self.unnamed_channels, image.data.shape
        return axis if len(shape) == ndim and shape[axis] == count else None


class Listener(Protocol):
    #: The datasets that are behind us.
    finished: int

    def say(self, name: object, message: str) -> None:
        """Tell of a choice."""

    def report(self, name: object, kind: str, message: str) -> None:
        """`kind` is "error", "note", "skipped" or "interrupted"."""

    def advance(self, share: float) -> None:
        """This share of the current dataset is done. A `CancelledError` stops the batch."""


def explained(error: Exception, words: Vocabulary) -> str:
    if isinstance(error, Refusal):
        return error.finding.worded(words)
    if isinstance(error, MemoryError):
        return f"it does not fit in memory. {error}"
    is_explained = isinstance(error, FileProblem | OSError | ValueError | TypeError)
    return str(error) if is_explained else f"it could not be decoded ({error!r})"
