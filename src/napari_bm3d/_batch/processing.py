"""Denoise the pictures of one dataset, each into the array that its writer gives."""

import math
import re
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, NamedTuple

from .._assessment import channel_labels, labelled
from .._files import ArrayView, Dataset, FileProblem, Image, Optics, Record
from .._findings import Finding, Kind, Refusal, Setting, TooSmall, Vocabulary, collected_findings
from .._pipeline import checked_channel_axis
from .._request import (
    Recording,
    Request,
    Settings,
    already_done,
    as_typed,
    asks_for_a_second_pass,
    overruled,
)
from .._version import __version__
from .job import Job, Listener
from .report_page import ReportPage
from .rounding import Losses, Rounding
from .run_table import Row
from .shared_model import NoiseSource

_COLOURS = "Red", "Green", "Blue"


class _ChannelSlice(NamedTuple):
    """One of a picture's channels, which is denoised by a call of its own."""

    number: int
    among: int
    #: Whether it is an RGB picture. What was given per channel is then given per colour.
    has_colours: bool


def _recording_of(image: Image, channel_axis: int | None) -> Recording:
    count = 1 if channel_axis is None else image.before_alpha or image.data.shape[channel_axis]
    optics = [each._asdict() for each in image.optics()]
    if len(optics) != count or "S" in image.axes:
        optics = optics * count if len(optics) == 1 else [{}] * count
    has_depth = image.layout.spatial(channel_axis).depth is not None
    names = [each.name for each in image.channels]
    return Recording(image.voxel(channel_axis), has_depth, optics, names)


def settle_channels(image: Image, job: Job) -> int | None:
    """Return the channel axis. The job overrules what the file says."""
    given = job.channel_axis_of(image)
    with collected_findings():  # they come again, of the array that is denoised
        axis = checked_channel_axis(image.data, image.channel_axis if given is None else given)
    if axis != image.channel_axis:
        image.is_rgb = image.before_alpha = None
        if axis is not None and image.axes[axis] == "Q":
            image.axes = f"{image.axes[:axis]}C{image.axes[axis + 1 :]}"
    return axis


def _stack_axis(image: Image, given: str | None, words: Vocabulary) -> int | None:
    axes, shape = image.axes, image.data.shape
    if given is None:
        return None
    if re.fullmatch(r"[+-]?\d+", given) and -len(axes) <= int(given) < len(axes):
        return int(given) % len(axes)
    if len(given) == 1 and given.upper() in axes.replace("Q", ""):
        return axes.index(given.upper())
    names = "names none of its axes" if set(axes) == {"Q"} else f"has the axes {axes.lower()}"
    raise FileProblem(
        f"{words.setting(Setting('axis'))} is {given!r}, but the file {names}. Give the number of "
        f"an axis of the shape {shape}, such as 0."
    )


@dataclass
class DatasetRun:
    path: Path
    dataset: Dataset
    job: Job
    noise: NoiseSource
    listener: Listener
    page: ReportPage | None
    row: Row
    #: The values that are behind us.
    _done: int = 0

    def settle_optics(self, *, is_one_of_many: bool) -> None:
        """Refuse before any work if a picture has no PSF. What was typed goes into its output."""
        settings = self.job.settings
        for image in self.dataset.images if settings.operation.takes_psf else ():
            name, channel = self._name(image), settle_channels(image, self.job)
            if (done := already_done(image.record)) and not asks_for_a_second_pass(settings):
                problem = f"It was {done}. Give the raw image: deconvolution denoises it as well."
                raise FileProblem(labelled(name, problem))
            try:
                self._request(image, [], channel).describe_psfs()
                kinds = overruled(
                    settings, _recording_of(image, channel), is_meant=not is_one_of_many
                )
            except Refusal as error:
                raise FileProblem(labelled(name, error.finding.worded(self.job.words))) from None
            self._note(
                image, [f"the file says {e}, but it gets the PSF that you chose" for e in kinds]
            )
            known = as_typed(settings, _recording_of(image, channel))
            image.amend(channel, known.voxel, [Optics(**each) for each in known.optics])

    def fill(self, image: Image, out: Any) -> Record:
        """Denoise with the plane's axes last, and channels one by one if they must be."""
        shape = image.data.shape
        channel = settle_channels(image, self.job)
        plane = image.layout.plane(channel)
        order = [axis for axis in range(len(shape)) if axis not in plane]
        is_in_order = sorted(set(range(len(shape))) - {channel})[-2:] == plane
        order = sorted(order + plane) if is_in_order else order + plane
        is_sharpened = self.job.settings.operation.takes_psf
        if is_sharpened and (depth := image.layout.spatial(channel).depth) is not None:
            order.remove(depth)
            order.insert(order.index(plane[0]), depth)
        parts: list[dict[int, int | range]] = [{}]
        if (apart := self._axis_to_take_apart(image, channel)) is not None:
            parts = [{apart: c} for c in range(shape[apart])]
            order.remove(apart)
        is_own = out.dtype == image.data.dtype.newbyteorder("=")
        is_own &= not is_sharpened  # whose peaks may not fit
        losses = Losses(out.dtype, is_own=is_own, keeps_means=self.job.dtype is None)

        def target(part: dict[int, int | range]) -> Rounding:
            views = ArrayView(image.data, part, order), ArrayView(out, part, order)
            return Rounding(*views, list(map(order.index, plane)), image.largest, losses)

        if done := already_done(image.record):
            if not asks_for_a_second_pass(self.job.settings):
                again = f"To denoise it once more, give {self.job.words.setting(Setting('sigma'))}"
                self._note(image, [f"it was {done}, so it is only copied. {again}"])
                order = list(range(len(shape)))
                target({}).copy()
                return image.record or {}
            self._note(image, [f"it was {done}, and now is a second time"])
        records = []
        for number, part in enumerate(parts):
            if image.before_alpha and channel is not None:
                target(part | {channel: range(image.before_alpha, shape[channel])}).copy()
                part |= {channel: range(image.before_alpha)}
            own = _ChannelSlice(number, len(parts), apart != channel) if len(parts) > 1 else None
            records.append(self._denoise(image, target(part), order, channel, own))
        self._note(image, notes := losses.notes(self.job.to_keep))
        if self.page is not None:
            self.page.note_stored(notes)
        return records[0] | ({"other_channels": records[1:]} if records[1:] else {})

    def _axis_to_take_apart(self, image: Image, channel: int | None) -> int | None:
        if channel is None:
            return None
        if image.axes[channel] == "S" and "C" in image.axes:
            return image.axes.index("C")
        are_stains = not (image.is_rgb or image.before_alpha) and image.data.shape[channel] > 1
        return channel if self.job.takes_channels_apart and are_stains else None

    def _note(self, image: Image, notes: list[str]) -> None:
        name = self._name(image)
        self.dataset.notes += [f"{name}: {note}" if name else note for note in notes]

    def _name(self, image: Image) -> str:
        images = self.dataset.images
        number = next(i for i, each in enumerate(images) if each is image)
        name = "".join(c if c.isprintable() else "?" for c in image.name or f"image {number + 1}")
        return name if len(images) > 1 else ""

    def _request(self, image: Image, order: list[int], channel: int | None) -> Request:
        settings, images = self.job.settings, self.dataset.images
        given = None if settings.axis is None else str(settings.axis)
        # A snapshot among movies has no such axis.
        is_elsewhere = given and given.upper() not in image.axes and given.isalpha()
        is_known = given and any(given.upper() in each.axes for each in images)
        if is_elsewhere and (is_known or self.job.may_lack_axis):
            self.dataset.notes.append(
                f"{self._name(image) or 'it'} has no axis {given}, and goes plane by plane"
            )
            settings, axis = replace(settings, method=Settings().method), None
        else:
            axis = _stack_axis(image, given, self.job.words)
        own = [order.index(each) if each in order else None for each in (channel, axis)]
        size = image.pixel_size([image.axes[each] for each in image.layout.plane(channel)])
        request = Request(settings, own[0], image.is_rgb, axis=own[1], pixel_size=size)
        if not settings.operation.takes_psf:
            return request
        return replace(request, recording=_recording_of(image, channel))

    def _denoise(
        self,
        image: Image,
        out: Rounding,
        order: list[int],
        channel: int | None,
        part: _ChannelSlice | None,
    ) -> Record:
        dataset, name, pixels = self.dataset, self._name(image), out.source
        label = f"{self.path} [{name}]" if name else self.path
        total = sum(math.prod(each.data.shape) for each in dataset.images)
        before, self._done = self._done, self._done + math.prod(pixels.shape)
        notes: list[str] = []
        names = [each.name for each in image.channels]
        if channel is not None and image.axes[channel] == "S":
            names = [*_COLOURS] if image.is_rgb else []
        alone = None if part is None or part.has_colours else (part.number, part.among)

        stains = [each.name for each in image.channels]
        own = channel_labels(part.among, stains)[part.number] if part else ""

        def tell(column: list[str], line: str) -> None:
            self.listener.say(f"{label} [{own}]" if own else label, line)
            line = re.sub(r"(?<!\()\n +", "; ", line).replace("\n  ", "").replace("\n", "")
            column.append(": ".join(filter(None, [name, own, line])))

        def say(finding: Finding) -> None:
            figures = dict(finding.figures)
            if finding.kind is Kind.STACK_CHOICE:  # of the axis as the file has it
                letter = image.axes[number := order[figures.pop("axis")]]
                along = letter.lower() if letter in "TZ" else f"axis {number}"
                tell(self.row.choices, "along {}{channel}: {choice}".format(along, **figures))
            else:
                tell(self.row.choices, finding.worded(self.job.words))

        with collected_findings(say) as findings:
            request = self._request(image, order, channel)
            request = request.of_channel(*alone) if alone else request
            for line in request.describe_psfs():
                tell(self.row.choices, line)
            try:
                call = self.noise.settle(self.job, request, pixels, names, notes, alone)
            except TooSmall:
                if len(dataset.images) == 1 and dataset.root is None:
                    raise
                out.copy()
                dataset.notes.append(
                    f"{name or 'it'} is too small to show its noise, and is copied as it is. "
                    + self.job.to_give_noise
                )
                return {"version": __version__, "method": "none"}
            tell(self.row.noise, call.describe_noise(self.job.words))
            call.run(pixels, lambda done, _: self.listener.advance((before + done) / total), out)
        if self.page is not None:
            heading = name if part is None else f"{name} Channel {part.number}".strip()
            notes += self.page.add(call, pixels, heading, names)
        self._note(image, [*(labelled(own, e.worded(self.job.words)) for e in findings), *notes])
        return call.record()
