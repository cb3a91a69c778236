"""The noise of each image: typed, estimated, or one model for the whole run."""

from argparse import Namespace
from dataclasses import replace
from pathlib import Path
from typing import Any

from .. import NoiseModel
from .._assessment import channel_labels, labelled
from .._files import FileProblem
from .._request import Call, Request
from .flags import FLAGS


def _exists(path: Path) -> FileProblem:
    return FileProblem(f"{path} exists. Pass --overwrite to replace it.")


class NoiseSource:
    def __init__(self, options: Namespace) -> None:
        """Raise if a file is named that cannot be read, or must not be written."""
        self.unsaved: Path | None = options.save_noise
        self._overwrite, self._model = options.overwrite, None
        self._path, self._has_strength = options.noise, "strength" in options.given
        self._names: list[str] = []
        if self.unsaved is not None and self.unsaved.exists():
            if options.skip_existing and self._path is None:  # the run goes on with its model
                self._path, self.unsaved = self.unsaved, None
            elif not options.overwrite:
                raise _exists(self.unsaved)
        if self._path is not None:
            self._model = NoiseModel.load(self._path)

    def settle(
        self, request: Request, image: Any, given: list[str | None], notes: list[str]
    ) -> Call:
        """`given` are the names of the image's channels, if it has any."""
        settings, names = request.settings, list(filter(None, given))
        if self._model is None or settings.sigma is not None:
            call = request.settle(lambda: request.estimate(image))
        else:
            count = len(self._model.gain)
            channels = 1 if request.channel_axis is None else image.shape[request.channel_axis]
            if count not in (1, channels):
                raise FileProblem(
                    f"the noise model in {self._path} has {count} channels, but the image has "
                    f"{channels}. Give a model of the same setup, or denoise this one on its own."
                )
            if count != channels:
                notes.append(f"the noise model has one channel, and is used for all {channels}")
            strength = settings.strength if self._has_strength else self._model.strength
            call = Call(request, replace(self._model, **settings.faults, strength=strength))
            labels = channel_labels(channels, given)
            notes += [labelled(labels[c], f.worded(FLAGS)) for c, f in call.misfits(image).items()]
        if self.unsaved is not None:
            self.unsaved.parent.mkdir(parents=True, exist_ok=True)
            try:
                call.noise.save(self.unsaved, overwrite=self._overwrite)
            except FileExistsError:
                raise _exists(self.unsaved) from None
            self._model, self._path, self.unsaved = call.noise, self.unsaved, None
        if self._model is not None and len(self._model.gain) > 1 and names:
            self._names = self._names or names
            if names != self._names:
                notes.append(
                    f"its channels are {', '.join(names)}, but the same noise model was used for "
                    f"{', '.join(self._names)}"
                )
        return call
