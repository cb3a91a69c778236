"""The noise of each image: typed, estimated, or one model for the whole run."""

from dataclasses import replace
from pathlib import Path
from typing import Any

from .._assessment import channel_labels, labelled
from .._files import FileProblem
from .._noise import NoiseModel, channel_of
from .._request import Call, Request
from .job import Job


class NoiseSource:
    def __init__(
        self, model: NoiseModel | None, path: Path | None, unsaved: Path | None = None
    ) -> None:
        """`model` is from `path`, and at the strength to use. The first is saved to `unsaved`."""
        self.model, self._path, self.unsaved = model, path, unsaved
        self._names: list[str] = []

    def settle(
        self,
        job: Job,
        request: Request,
        image: Any,
        given: list[str | None],
        notes: list[str],
        alone: tuple[int, int] | None,
    ) -> Call:
        """`given` are the names of the picture's channels, if it has any.

        `alone` says which of how many the image is, if it is only one of them.
        """
        settings, names = request.settings, list(filter(None, given))
        channels = 1 if request.channel_axis is None else image.shape[request.channel_axis]
        settings.of_channel(0, channels)  # which refuses values for another number of channels
        if self.model is None or settings.sigma is not None:
            call = request.settle(lambda: request.estimate(image))
        else:
            count = len(self.model.gain)
            first, channels = alone or (0, channels)
            if count not in (1, channels):
                raise FileProblem(
                    f"the noise model in {self._path} has {count} channels, but the image has "
                    f"{channels}. Give a model of the same setup, or denoise this one on its own."
                )
            if count != channels:
                notes.append(f"the noise model has one channel, and is used for all {channels}")
            model = channel_of(self.model, first) if alone else self.model
            call = Call(request, replace(model, **settings.faults))
            labels = channel_labels(channels, given)[first:]
            notes += [
                labelled(labels[c], f.worded(job.words)) for c, f in call.misfits(image).items()
            ]
        if self.unsaved is not None:
            self.unsaved.parent.mkdir(parents=True, exist_ok=True)
            try:
                call.noise.save(self.unsaved, overwrite=job.overwrite)
            except FileExistsError:
                raise FileProblem(
                    f"{self.unsaved} exists. Pass --overwrite to replace it."
                ) from None
            self.model, self._path, self.unsaved = call.noise, self.unsaved, None
        if self.model is not None and len(self.model.gain) > 1 and names:
            self._names = self._names or names
            if names != self._names:
                notes.append(
                    f"its channels are {', '.join(names)}, but the same noise model was used for "
                    f"{', '.join(self._names)}"
                )
        return call
