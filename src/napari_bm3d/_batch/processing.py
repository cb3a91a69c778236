"""Denoise or deconvolve the images of one dataset, each into the array that its writer gives.

Axis letters are tifffile's: C is channels, S the colours of a pixel, and Q an unnamed axis.
"""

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
    asks_for_a_second_pass,
    one_or_several,
    overruled,
    with_typed_optics,
)
from .._version import __version__
from .job import Job, Listener
from .report_page import ReportPage
from .rounding import DtypeLosses, RoundingOutput
from .run_table import Row
from .shared_iterations import Counts, with_shared_iterations
from .shared_model import NoiseSource

_COLOURS = "Red", "Green", "Blue"


class _ChannelSlice(NamedTuple):
    """One of an image's channels, which is denoised by a separate call."""

    number: int
    channel_count: int
    #: Whether the channel is itself an RGB image. Values given per channel then apply per colour.
    has_colours: bool


def _recording_of(image: Image, channel_axis: int | None) -> Recording:
    """Gather the file's voxel size, and the optics of each channel other than alpha."""
    count = 1 if channel_axis is None else image.before_alpha or image.data.shape[channel_axis]
    optics = [stored._asdict() for stored in image.optics()]
    # If the optics do not pair up with the channels, a single set serves all. Otherwise use none.
    if len(optics) != count or "S" in image.axes:
        optics = optics * count if len(optics) == 1 else [{}] * count
    has_depth = image.layout.spatial(channel_axis).depth is not None
    names = [channel.name for channel in image.channels]
    return Recording(image.voxel(channel_axis), has_depth, optics, names)


def settle_channels(image: Image, job: Job) -> int | None:
    """Return the channel axis. If the job overrules the file's, update `image` to match."""
    given = job.channel_axis_of(image)
    with collected_findings():  # silenced, as the call that denoises repeats them
        axis = checked_channel_axis(image.data, image.channel_axis if given is None else given)
    if axis != image.channel_axis:
        image.is_rgb = image.before_alpha = None
        if axis is not None and image.axes[axis] == "Q":
            image.axes = f"{image.axes[:axis]}C{image.axes[axis + 1 :]}"
    return axis


def _stack_axis(image: Image, given: str, words: Vocabulary) -> int:
    axes, shape = image.axes, image.data.shape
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
    """The processing of one dataset. Its writer calls `fill` for each image."""

    path: Path
    dataset: Dataset
    job: Job
    noise: NoiseSource
    listener: Listener
    page: ReportPage | None
    #: The dataset's row in the run's table.
    row: Row
    #: The iterations that the images of a run share, or None if there is only one image.
    counts: Counts | None
    #: The number of pixel values that are finished, for progress.
    _done: int = 0

    def settle_optics(self, *, is_one_of_many: bool) -> None:
        """Before deconvolving, check that each image is raw and has a PSF, or raise.

        The optics that the user typed are copied into each image's metadata.
        """
        settings = self.job.settings
        for image in self.dataset.images if settings.operation.takes_psf else ():
            name, channel = self._name(image), settle_channels(image, self.job)
            if (done := already_done(image.record)) and not asks_for_a_second_pass(settings):
                problem = f"It was {done}. Give the raw image: deconvolution denoises it as well."
                raise FileProblem(labelled(name, problem))
            try:
                self._request(image, [], channel).describe_psfs()
                kinds = overruled(
                    settings, _recording_of(image, channel), is_single_input=not is_one_of_many
                )
            except Refusal as error:
                raise FileProblem(labelled(name, error.finding.worded(self.job.words))) from None
            self._note(
                image,
                [f"the file says {kind}, but it gets the PSF that you chose" for kind in kinds],
            )
            amended = with_typed_optics(settings, _recording_of(image, channel))
            image.amend(channel, amended.voxel, [Optics(**optics) for optics in amended.optics])

    def fill(self, image: Image, out: Any) -> Record:
        """Denoise or deconvolve into `out`, and return the record of how that was done."""
        shape = image.data.shape
        channel = settle_channels(image, self.job)
        plane = image.layout.plane(channel)
        # The axes in the order that the denoiser gets them: y and x last, apart from the channels.
        order = [axis for axis in range(len(shape)) if axis not in plane]
        is_in_order = sorted(set(range(len(shape))) - {channel})[-2:] == plane
        order = sorted(order + plane) if is_in_order else order + plane
        is_deconvolved = self.job.settings.operation.takes_psf
        if is_deconvolved and (depth := image.layout.spatial(channel).depth) is not None:
            order.remove(depth)  # deconvolution needs z just before y
            order.insert(order.index(plane[0]), depth)
        selections: list[dict[int, int | range]] = [{}]
        if (split_axis := self._axis_to_take_apart(image, channel)) is not None:
            selections = [{split_axis: c} for c in range(shape[split_axis])]
            order.remove(split_axis)
        has_input_dtype = out.dtype == image.data.dtype.newbyteorder("=")
        has_input_dtype &= not is_deconvolved  # deconvolved peaks may exceed the input's range
        losses = DtypeLosses(
            out.dtype, has_input_dtype=has_input_dtype, keeps_means=self.job.dtype is None
        )

        def target(selection: dict[int, int | range]) -> RoundingOutput:
            views = ArrayView(image.data, selection, order), ArrayView(out, selection, order)
            return RoundingOutput(*views, list(map(order.index, plane)), image.largest, losses)

        if done := already_done(image.record):
            if not asks_for_a_second_pass(self.job.settings):
                again = f"To denoise it once more, give {self.job.words.setting(Setting('sigma'))}"
                self._note(image, [f"it was {done}, so it is only copied. {again}"])
                order = list(range(len(shape)))
                target({}).copy()
                return image.record or {}
            self._note(image, [f"it was {done}, and now is a second time"])
        records = []
        for number, selection in enumerate(selections):
            if image.before_alpha and channel is not None:  # alpha is copied, not denoised
                target(selection | {channel: range(image.before_alpha, shape[channel])}).copy()
                selection |= {channel: range(image.before_alpha)}
            split = (
                _ChannelSlice(number, len(selections), split_axis != channel)
                if len(selections) > 1
                else None
            )
            records.append(self._denoise(image, target(selection), order, channel, split))
        self._note(image, notes := losses.notes(self.job.dtype_advice))
        if self.page is not None:
            self.page.finish_image(notes)
        return records[0] | ({"other_channels": records[1:]} if records[1:] else {})

    def _axis_to_take_apart(self, image: Image, channel: int | None) -> int | None:
        """Return the axis whose channels are each denoised by a separate call, if there is one."""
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
        """Return the image's name for messages, or "" if the dataset has no other image."""
        images = self.dataset.images
        number = next(i for i, other in enumerate(images) if other is image)
        name = "".join(c if c.isprintable() else "?" for c in image.name or f"image {number + 1}")
        return name if len(images) > 1 else ""

    def _request(self, image: Image, order: list[int], channel: int | None) -> Request:
        settings, images = self.job.settings, self.dataset.images
        # A dataset may mix movies with snapshots, which lack the axis.
        given, known = list(map(str, settings.axes)), "".join(other.axes for other in images)
        may_lack = self.job.may_lack_axis or any(name.upper() in known for name in given)
        absent = [
            name
            for name in given
            if may_lack and name.isalpha() and name.upper() not in image.axes
            if name.upper() in {*known, "T", "Z"}
        ]
        if given and absent == given:
            lacking = " or ".join(absent)
            self.dataset.notes.append(
                f"{self._name(image) or 'it'} has no axis {lacking}, and goes plane by plane"
            )
            settings = replace(settings, method=Settings().method)
        axes = [_stack_axis(image, name, self.job.words) for name in given if name not in absent]
        along = one_or_several([order.index(axis) for axis in axes if axis in order])
        position = order.index(channel) if channel in order else None
        size = image.pixel_size([image.axes[index] for index in image.layout.plane(channel)])
        request = Request(settings, position, image.is_rgb, axis=along, pixel_size=size)
        if not settings.operation.takes_psf:
            return request
        return replace(request, recording=_recording_of(image, channel))

    def _denoise(
        self,
        image: Image,
        out: RoundingOutput,
        order: list[int],
        channel: int | None,
        split: _ChannelSlice | None,
    ) -> Record:
        dataset, name, pixels = self.dataset, self._name(image), out.source
        label = f"{self.path} [{name}]" if name else self.path
        total = sum(math.prod(other.data.shape) for other in dataset.images)
        done_before, self._done = self._done, self._done + math.prod(pixels.shape)
        notes: list[str] = []
        names = [stain.name for stain in image.channels]
        if channel is not None and image.axes[channel] == "S":
            names = [*_COLOURS] if image.is_rgb else []
        channel_of_count = (
            None if split is None or split.has_colours else (split.number, split.channel_count)
        )

        stains = [stain.name for stain in image.channels]
        slice_label = channel_labels(split.channel_count, stains)[split.number] if split else ""

        def announce(column: list[str], line: str) -> None:
            self.listener.say(f"{label} [{slice_label}]" if slice_label else label, line)
            # The table's cell takes the text as one line.
            line = re.sub(r"(?<!\()\n +", "; ", line).replace("\n  ", "").replace("\n", "")
            column.append(": ".join(filter(None, [name, slice_label, line])))

        def announce_choice(finding: Finding) -> None:
            figures = dict(finding.figures)
            if finding.kind is Kind.STACK_CHOICE:  # name the axis as it is in the file
                letter = image.axes[number := order[figures.pop("axis")]]
                along = letter.lower() if letter in "TZ" else f"axis {number}"
                announce(self.row.choices, "along {}{channel}: {choice}".format(along, **figures))
            else:
                announce(self.row.choices, finding.worded(self.job.words))

        with collected_findings(announce_choice) as findings:
            request = self._request(image, order, channel)
            request = request.of_channel(*channel_of_count) if channel_of_count else request
            for line in (*request.describe_psfs(), *request.describe_beads()):
                announce(self.row.choices, line)
            try:
                call = self.noise.settle(self.job, request, pixels, names, notes, channel_of_count)
            except TooSmall:
                # A lone image fails. In a larger dataset or an OME-Zarr group, it is copied.
                if len(dataset.images) == 1 and dataset.root is None:
                    raise
                out.copy()
                dataset.notes.append(
                    f"{name or 'it'} is too small to show its noise, and is copied as it is. "
                    + self.job.noise_advice
                )
                return {"version": __version__, "method": "none"}
            announce(self.row.noise, call.describe_noise(self.job.words))
            for fault in call.suspected_faults if self.job.notes_faults else ():
                notes.append(labelled(slice_label, f"it {fault.worded(self.job.words)}"))
            is_open = request.psfs and request.settings.iterations is None
            if is_open and self.counts is not None:
                first = channel_of_count[0] if channel_of_count else 0
                call = with_shared_iterations(
                    call,
                    pixels,
                    first,
                    self.counts,
                    lambda *_: self.listener.advance(done_before / total),
                )
            call.run(
                pixels, lambda done, _: self.listener.advance((done_before + done) / total), out
            )
        if self.page is not None:
            heading = name if split is None else f"{name} Channel {split.number}".strip()
            notes += self.page.add(call, pixels, heading, names)
        warnings = [labelled(slice_label, finding.worded(self.job.words)) for finding in findings]
        self._note(image, [*dict.fromkeys([*warnings, *notes])])
        return call.record()
