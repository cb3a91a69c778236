"""Turn settings into a call of a public function, a record of it, and code that repeats it."""

import dataclasses
import inspect
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

from .._assess import assess
from .._assessment import (
    BlurChapter,
    Chapter,
    chapter_of,
    estimate_for_comparison,
    labelled,
    misfits,
)
from .._camera import Calibration, SensorCorrection, calibration_for, with_options
from .._deconvolve import PlannedDeconvolution
from .._denoise import estimate_noise
from .._denoising import infer_data_range
from .._findings import PYTHON, Finding, Kind, Vocabulary, collected_findings, collected_notices
from .._noise import NoiseModel, channel_of, describe, parts_of
from .._pipeline import Sample
from .._threads import ProgressCallback
from .._version import __version__
from .psfs import MeasuredPsf, Psf, beads_of, values_of
from .recording import Recording, describe_psfs, psfs_of, voxel_steps
from .settings import Settings


def _keywords(arguments: dict[str, Any]) -> str:
    return "".join(f", {key}={value!r}" for key, value in arguments.items())


def _literal(model: NoiseModel) -> str:
    defaults = dataclasses.asdict(NoiseModel())
    changed = {
        name: value for name, value in dataclasses.asdict(model).items() if value != defaults[name]
    }
    return f"NoiseModel({_keywords(changed).removeprefix(', ')})"


class ResolvedNoise(NamedTuple):
    """The noise that was estimated from an image, or given for it."""

    noise: NoiseModel
    #: With a camera, the correction that gives all its pixels the same noise model.
    correction: SensorCorrection | None = None


@dataclass(frozen=True)
class Request:
    """Settings, and what a file or a layer says about the image that they are applied to."""

    settings: Settings
    channel_axis: int | None
    #: Whether the channels are the colours of an RGB image. None if that is not known.
    is_rgb: bool | None
    #: The whole image's range of values, for a call on a crop.
    data_range: float | None = None
    #: `settings.axis` as one index into the image's axes, or several.
    axis: int | tuple[int, ...] | None = None
    #: The longer side of a pixel, in micrometres.
    pixel_size: float | None = None
    #: The image's optics and voxel size. None unless the operation takes a PSF.
    recording: Recording | None = None
    #: For a coarse level of a pyramid, its voxel size over the full image's, along z, y and x.
    coarseness: tuple[float, float, float] = (1, 1, 1)

    @cached_property
    def psfs(self) -> list[Psf]:
        """The PSF of each channel. The list is empty if the operation takes no PSF."""
        return [] if self.recording is None else psfs_of(self.settings, self.recording)

    def of_channel(self, channel: int, count: int) -> "Request":
        """Return the request for one channel, as an image of its own."""
        recording = self.recording and dataclasses.replace(
            self.recording, optics=[self.recording.optics[channel]], channel_names=()
        )
        settings = self.settings.of_channel(channel, count)
        return dataclasses.replace(self, settings=settings, recording=recording)

    def describe_psfs(self) -> list[str]:
        return [] if self.recording is None else describe_psfs(self.psfs, self.recording)

    def describe_beads(self) -> list[str]:
        """Say which beads the PSFs were measured on. This measures them, which takes a while."""
        labels = self.recording.labels if self.recording and len(set(self.psfs)) > 1 else [""]
        pairs = zip(labels, map(beads_of, self.psfs), strict=False)
        return [labelled(label, beads) for label, beads in pairs if beads]

    @property
    def voxel(self) -> tuple[float | None, ...]:
        """For a deconvolution, the steps along z, y and x in micrometres, where they are known."""
        steps = voxel_steps(self.settings, self.recording) if self.recording else ()
        return (None, None, None, *steps)[-3:]

    @property
    def function(self) -> Callable[..., Any]:
        return self.settings.operation.function

    @property
    def arguments(self) -> dict[str, Any]:
        """The keywords that decide the result, where they differ from the function's defaults."""
        settings = self.settings
        arguments = dict(settings.operation.arguments)
        if self.channel_axis is not None:
            arguments["channel_axis"] = self.channel_axis
            if settings.color_space != "auto":
                arguments["color_space"] = settings.color_space
            elif self.is_rgb is False and settings.takes("color_space"):  # stains, not colours
                arguments["color_space"] = "stains"
        chosen, signature = vars(settings) | {"axis": self.axis}, inspect.signature(self.function)
        for name in settings.operation.parameters:
            if chosen[name] not in (None, signature.parameters[name].default):
                arguments[name] = chosen[name]
        if settings.conserve is not None:
            arguments["conserve"] = settings.conserve.in_pixels(self.pixel_size, "conserve")
        if self.data_range is not None:
            arguments["data_range"] = self.data_range
        return arguments

    @property
    def sigmas(self) -> list[float] | None:
        """The sigmas that the user typed, times the strength."""
        typed = self.settings.sigma
        return None if typed is None else [value * self.settings.strength for value in typed]

    @property
    def needs_data_range(self) -> bool:
        return self.settings.operation.needs_data_range(self.arguments)

    def measure_data_range(self, image: Any, noise: NoiseModel) -> float:
        """Infer `data_range` as the denoisers do, so that a crop can get the whole image's."""
        return infer_data_range(Sample.of(image, self.channel_axis), noise)

    def estimate(self, image: Any) -> ResolvedNoise:
        """Take the noise from the camera's calibration if there is one, or else estimate it."""
        settings, axis = self.settings, self.channel_axis
        if settings.camera is None:
            return ResolvedNoise(
                estimate_noise(image, axis, assume=settings.assume, **settings.faults)
            )
        camera = with_options(settings.camera.camera, **self._camera_options)
        correction, noise = calibration_for(camera, Sample.of(image, axis))
        return ResolvedNoise(noise, correction)

    @property
    def _camera_options(self) -> dict[str, Any]:
        origin = self.settings.origin
        return self.settings.faults | ({} if origin is None else {"origin": origin})

    def settle(self, estimate: Callable[[], ResolvedNoise]) -> "Call":
        """Return the call, with its noise. `estimate` is called unless a sigma or model is set."""
        given = self.settings.given_noise
        noise, correction = ResolvedNoise(given) if given else estimate()
        return Call(self, noise.scaled(self.settings.strength), correction)

    def python(self, image: str, part: str = "") -> list[str]:
        """Return Python code that repeats the call on the expression `image`, indexed by `part`."""
        psfs = [psf.python() for psf in self.psfs]
        # The PSFs of one call are the channels of one layer, and so have one voxel size.
        zoom = next((psf.zoom for psf in self.psfs if isinstance(psf, MeasuredPsf)), None)
        arguments = self.arguments | ({"psf_zoom": zoom} if zoom else {})
        psf_code = f"[{', '.join(psfs)}]" if len(set(psfs)) > 1 else "".join(psfs[:1])
        names = [self.function.__name__, *{name: 0 for psf in self.psfs for name in psf.imports}]
        faults, imports = _keywords(self.settings.faults), []
        scaled = "" if self.settings.strength == 1 else f".scaled({self.settings.strength})"
        if (sigmas := self.sigmas) is not None and not faults:
            noise = repr(sigmas if len(sigmas) > 1 else sigmas[0])
        elif (given := self.settings.given_noise) is not None:
            names.append("NoiseModel")
            noise = f"{_literal(given)}{scaled}"
        elif (camera := self.settings.camera) is not None:
            names.append("Camera")
            noise = camera.python()
            if options := _keywords(self._camera_options):
                noise, imports = f"replace({noise}{options})", ["from dataclasses import replace"]
            noise += scaled
        else:
            names.append("estimate_noise")
            axis = "" if self.channel_axis is None else f", channel_axis={self.channel_axis}"
            assume = "" if self.settings.assume == "auto" else f", assume={self.settings.assume!r}"
            noise = f"estimate_noise(image{axis}{assume}{faults}){scaled}"
        psf_argument = "psf, " if psf_code else ""
        return [
            *imports,
            f"from napari_bm3d import {', '.join(names)}",
            f"image = {image}",
            f"noise = {noise}",
            *([f"psf = {psf_code}"] if psf_code else []),
            f"{self.settings.operation.verb.done} = {names[0]}(image{part}, {psf_argument}"
            f"noise{_keywords(arguments)})",
        ]


@dataclass(frozen=True)
class Call:
    """A request whose noise is known."""

    request: Request
    noise: NoiseModel
    correction: SensorCorrection | None = None
    #: The automatic choices that `run` has made. The copies from `for_crop_at` share this list.
    choices: list[Finding] = field(default_factory=list, compare=False)

    def _keywords(self, progress: bool | ProgressCallback) -> dict[str, Any]:
        return self.request.arguments | {
            "workers": self.request.settings.workers,
            "progress": progress,
        }

    @property
    def _model(self) -> Any:
        return self.noise if self.correction is None else Calibration(self.correction, self.noise)

    def for_crop_at(self, top: int, left: int) -> "Call":
        """Return the call for a crop whose top left corner is at this pixel."""
        return dataclasses.replace(
            self, correction=self.correction and self.correction.for_crop_at(top, left)
        )

    def _inputs(self) -> dict[str, Any]:
        request = self.request
        # Pass typed sigmas as numbers, as the function checks that numbers suit the image's units.
        # Hot pixels and stripes can only be asked for through a model.
        sigma = self._model if request.settings.faults else request.sigmas or self._model
        psfs = {psf: values_of(psf, request.coarseness) for psf in request.psfs}
        return {"sigma": sigma} | ({"psf": [psfs[psf] for psf in request.psfs]} if psfs else {})

    def run(self, image: Any, progress: bool | ProgressCallback, out: Any = None) -> Any:
        with collected_notices(self.choices):
            keywords = self._inputs() | self._keywords(progress)
            return self.request.function(image, **keywords, out=out)

    def planned(self, image: Any, progress: bool | ProgressCallback) -> PlannedDeconvolution:
        """Make a deconvolution's choices on a whole image, to apply them to crops of it."""
        keywords = self._keywords(progress)
        keywords.pop("sharpness", None)
        return PlannedDeconvolution.on(image, **self._inputs(), **keywords)

    def assess(self, image: Any, progress: bool | ProgressCallback) -> Chapter:
        request, keywords = self.request, self._inputs() | self._keywords(progress)
        keywords["sigma"] = self._model
        chapter = chapter_of(assess(image, function=request.function, **keywords))
        if not isinstance(chapter, BlurChapter):
            return chapter
        origins = [". ".join(filter(None, [str(psf), beads_of(psf)])) for psf in request.psfs]
        return dataclasses.replace(chapter, origins=origins, voxel=request.voxel)

    def misfits(self, image: Any) -> dict[int, Finding]:
        """Return, by channel, how the noise model differs from an estimate from the image."""
        with collected_findings():  # silenced, as `run` repeats them
            sample = Sample.of(image, self.request.channel_axis).with_data()
        return misfits(sample, self.noise, estimate_for_comparison(sample, self.noise))

    def only(self, channel: int, count: int) -> "Call":
        """Return the call for one of several channels that are not mixed."""
        settings = self.request.settings
        noise = Settings(sigma=settings.sigma, model=self.noise).of_channel(channel, count)
        request = dataclasses.replace(
            self.request, settings=dataclasses.replace(settings, sigma=noise.sigma)
        )
        return Call(request, channel_of(self.noise, channel), self.correction)

    @property
    def suspected_faults(self) -> list[Finding]:
        findings = parts_of(self.noise).findings
        return [finding for finding in findings if finding.kind in (Kind.HOT_PIXELS, Kind.STRIPES)]

    def describe_noise(self, words: Vocabulary) -> str:
        if sigmas := self.request.sigmas:
            return "sigma " + ", ".join(f"{sigma:g}" for sigma in sigmas)
        return describe(parts_of(self.noise), words)

    def record(self, python: str | None = None) -> dict[str, Any]:
        """Say how a result was made, in values that JSON can hold, for the output's metadata."""
        camera, place = (
            self.correction and self.request.settings.camera,
            self.request.settings.origin,
        )
        origin = {} if place is None else {"origin": [*place]}
        psfs = [psf.record() for psf in self.request.psfs]
        solvers, neighbours = (
            [choice.worded(PYTHON) for choice in self.choices if choice.kind is kind]
            for kind in (Kind.SOLVER_CHOICE, Kind.STACK_CHOICE)
        )
        return {
            "version": __version__,
            "method": self.request.settings.method,
            "arguments": self.request.arguments,
            "noise": repr(self.noise),
            "noise_model": dataclasses.asdict(self.noise),
            **({"camera": camera.record | origin} if camera else {}),
            **({"psf": psfs, "solver": solvers} if psfs else {}),
            **({"neighbours": neighbours} if neighbours else {}),
            **({} if python is None else {"python": python}),
        }
