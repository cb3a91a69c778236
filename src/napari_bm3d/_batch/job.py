"""A batch's options (`Job`), and the callbacks by which it reports (`Listener`)."""

from dataclasses import dataclass
from typing import Protocol

from .._files import FileProblem, Image
from .._findings import Refusal, Vocabulary
from .._request import Settings

#: As an output dtype, means that of the input.
SAME = "same"


@dataclass(frozen=True, kw_only=True)
class Job:
    settings: Settings
    #: How the front end (the command or the widget) names settings in messages.
    words: Vocabulary
    #: A sentence that tells the user how to get another output dtype, with `{}` for its name.
    dtype_advice: str
    #: A sentence that tells the user how to give the noise.
    noise_advice: str
    #: Overrules the channel axis that an image's file states.
    channel_axis: int | None = None
    #: (ndim, axis, length). If an image's file names no channel axis, `axis` is taken for it,
    #: provided that the image has `ndim` axes and this `length` along `axis`.
    unnamed_channels: tuple[int, int, int] | None = None
    #: A dtype's name, `SAME`, or None for floats wherever the output can have them.
    dtype: str | None = None
    #: Whether a dataset without the axis that `settings.axis` names is denoised plane by plane.
    #: If not, that dataset fails.
    may_lack_axis: bool = False
    #: Whether each channel is denoised by a separate call, like napari layers. RGB stays whole.
    takes_channels_apart: bool = False
    #: Whether suspected hot pixels and stripes get a note, as the noise itself is not shown.
    notes_faults: bool = False
    overwrite: bool = False
    skip_existing: bool = False
    report: bool = False

    def channel_axis_of(self, image: Image) -> int | None:
        """Return the channel axis that the job sets for this image, or None to use its own."""
        if self.unnamed_channels is None or image.channel_axis is not None:
            return self.channel_axis
        (ndim, axis, count), shape = self.unnamed_channels, image.data.shape
        return axis if len(shape) == ndim and shape[axis] == count else None


class Listener(Protocol):
    #: The number of datasets that are finished.
    finished: int

    def say(self, name: object, message: str) -> None:
        """Give routine information, such as the noise or an automatic choice."""

    def report(self, name: object, kind: str, message: str) -> None:
        """Report a problem. `kind` is "error", "note", "skipped" or "interrupted"."""

    def advance(self, share: float) -> None:
        """Show this fraction of the current dataset as done. Raise `CancelledError` to stop."""


def explained(error: Exception, words: Vocabulary) -> str:
    if isinstance(error, Refusal):
        return error.finding.worded(words)
    if isinstance(error, MemoryError):
        return f"it does not fit in memory. {error}"
    is_explained = isinstance(error, FileProblem | OSError | ValueError | TypeError)
    return str(error) if is_explained else f"it could not be decoded ({error!r})"
