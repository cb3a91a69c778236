"""Decide each image's noise: a sigma from the user, an estimate, or one model for the whole run."""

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
        """`model` was loaded from `path`, and already has the strength to use.

        If `unsaved` is given, the first image's model is saved there, and used for all images.
        """
        self.model, self._path, self.unsaved = model, path, unsaved
        self._names: list[str] = []

    def settle(
        self,
        job: Job,
        request: Request,
        image: Any,
        channel_names: list[str | None],
        notes: list[str],
        channel_of_count: tuple[int, int] | None,
    ) -> Call:
        """Return the call for an image, with its noise model. Add any warnings to `notes`.

        `channel_of_count` is (channel, count) if `image` is only one of its file's channels.
        """
        settings, names = request.settings, list(filter(None, channel_names))
        channels = 1 if request.channel_axis is None else image.shape[request.channel_axis]
        settings.of_channel(0, channels)  # raises if values were given for another channel count
        if self.model is None or settings.sigma is not None:
            call = request.settle(lambda: request.estimate(image))
        else:
            count = len(self.model.gain)
            first, channels = channel_of_count or (0, channels)
            if count not in (1, channels):
                raise FileProblem(
                    f"the noise model in {self._path} has {count} channels, but the image has "
                    f"{channels}. Give a model of the same setup, or denoise this one on its own."
                )
            if count != channels:
                notes.append(f"the noise model has one channel, and is used for all {channels}")
            model = channel_of(self.model, first) if channel_of_count else self.model
            call = Call(request, replace(model, **settings.faults))
            labels = channel_labels(channels, channel_names)[first:]
            notes += [
                labelled(labels[c], finding.worded(job.words))
                for c, finding in call.misfits(image).items()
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
