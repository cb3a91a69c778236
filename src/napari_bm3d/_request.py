"""From a user's settings to one public call, and the record of it, for both front ends.

The front ends import nothing below this module, so it also hands on the few helpers they need.
"""

import dataclasses
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

from . import __version__
from ._checks import collected_warnings
from ._denoise import (
    denoise_bm3d,
    denoise_ensemble,
    denoise_nl_bayes,
    denoise_stack,
    estimate_noise,
)
from ._estimation import ASSUMPTIONS, NO_NOISE, TooSmall
from ._methods import BM3D, NAMED_PROFILES, Ensemble, NLBayes
from ._noise import STRIPES, NoiseModel, channel_of, joined
from ._pipeline import STACK_LOG, checked_channel_axis, converted, measure_data_range, span
from ._threads import Report, count_workers

__all__ = [
    "ASSUMPTIONS",
    "METHODS",
    "NO_NOISE",
    "PROFILES",
    "STACK_LOG",
    "STRIPES",
    "Call",
    "Report",
    "Request",
    "Settings",
    "TooSmall",
    "channel_of",
    "checked_channel_axis",
    "collected_warnings",
    "converted",
    "count_workers",
    "joined",
    "measure_data_range",
    "span",
]


class Offer(NamedTuple):
    label: str
    function: Callable[..., Any]
    arguments: dict[str, Any]
    #: Whether it follows a paper's table, whatever the profile.
    needs_data_range: bool


METHODS = {
    "bm3d": Offer("BM3D", denoise_bm3d, {}, False),
    "nl-bayes": Offer("NL-Bayes", denoise_nl_bayes, {}, NLBayes.needs_paper_scale),
    "nl-pca": Offer("NL-PCA", denoise_nl_bayes, {"variant": "pca"}, NLBayes.needs_paper_scale),
    "ensemble": Offer("Ensemble (best, slow)", denoise_ensemble, {}, Ensemble.needs_paper_scale),
    "stack": Offer("BM3D with neighbouring planes", denoise_stack, {}, False),
}
PROFILES = list(NAMED_PROFILES)


def _keywords(arguments: dict[str, Any]) -> str:
    return "".join(f", {key}={value!r}" for key, value in arguments.items())


def _literal(model: NoiseModel) -> str:
    plain = dataclasses.asdict(NoiseModel())
    own = {name: value for name, value in dataclasses.asdict(model).items() if value != plain[name]}
    return f"NoiseModel({_keywords(own).removeprefix(', ')})"


@dataclass(frozen=True, kw_only=True)
class Settings:
    """What the user has chosen, for any image."""

    method: str = "bm3d"
    #: One value or one per channel, or None to estimate.
    sigma: tuple[float, ...] | None = None
    #: Stands in for the estimate, unless `sigma` is given.
    model: NoiseModel | None = None
    assume: str = "auto"
    hot_pixels: bool = False
    stripes: str | None = None
    strength: float = 1.0
    profile: str = "normal"
    color_space: str = "auto"
    workers: int | None = None

    @property
    def faults(self) -> dict[str, Any]:
        """The keywords for the faults that are to be mended."""
        both = {"hot_pixels": self.hot_pixels, "stripes": self.stripes}
        return {name: value for name, value in both.items() if value}

    @property
    def given_noise(self) -> NoiseModel | None:
        """The noise at a strength of one, or None if it is to be estimated."""
        if self.sigma is not None:
            return NoiseModel(variance=[each * each for each in self.sigma], **self.faults)
        return self.model and dataclasses.replace(self.model, **self.faults)

    @property
    def needs_data_range(self) -> bool:
        """Whether a part of an image must be told the range of the whole."""
        if self.method == "bm3d":
            return BM3D(NAMED_PROFILES[self.profile]).needs_paper_scale
        return METHODS[self.method].needs_data_range


@dataclass(frozen=True)
class Request:
    """Settings, and what a file or a layer says about its channels."""

    settings: Settings
    channel_axis: int | None
    #: Whether the channels are the colours of one picture. None is not known.
    is_rgb: bool | None
    data_range: float | None = None
    #: For the method "stack".
    axis: int | None = None

    @property
    def function(self) -> Callable[..., Any]:
        return METHODS[self.settings.method].function

    @property
    def arguments(self) -> dict[str, Any]:
        """The keywords that decide the result, where they differ from the function's defaults."""
        settings = self.settings
        arguments = dict(METHODS[settings.method].arguments)
        if self.channel_axis is not None:
            arguments["channel_axis"] = self.channel_axis
            if settings.color_space != "auto":
                arguments["color_space"] = settings.color_space
            elif self.is_rgb is False:  # three fluorophores are not the three sides of one colour
                arguments["color_space"] = "independent"
        if settings.method == "bm3d" and settings.profile != "normal":
            arguments["profile"] = settings.profile
        if settings.method == "stack" and self.axis is not None:
            arguments["axis"] = self.axis
        if self.data_range is not None:
            arguments["data_range"] = self.data_range
        return arguments

    @property
    def sigmas(self) -> list[float] | None:
        """The typed noise, times the strength."""
        typed = self.settings.sigma
        return None if typed is None else [value * self.settings.strength for value in typed]

    def estimate(self, image: Any) -> NoiseModel:
        return estimate_noise(
            image, self.channel_axis, assume=self.settings.assume, **self.settings.faults
        )

    def settle(self, estimate: Callable[[], NoiseModel]) -> "Call":
        """Settle the noise. `estimate` is called only if none was given."""
        noise = self.settings.given_noise or estimate()
        return Call(self, noise.scaled(self.settings.strength))

    def python(self, image: str, part: str = "") -> list[str]:
        """Return lines that set `denoised`, for the expression `image` or an index into it."""
        names = [self.function.__name__]
        faults = _keywords(self.settings.faults)
        scaled = "" if self.settings.strength == 1 else f".scaled({self.settings.strength})"
        if (sigmas := self.sigmas) is not None and not faults:
            noise = repr(sigmas if len(sigmas) > 1 else sigmas[0])
        elif (given := self.settings.given_noise) is not None:
            names.append("NoiseModel")
            noise = f"{_literal(given)}{scaled}"
        else:
            names.append("estimate_noise")
            axis = "" if self.channel_axis is None else f", channel_axis={self.channel_axis}"
            assume = "" if self.settings.assume == "auto" else f", assume={self.settings.assume!r}"
            noise = f"estimate_noise(image{axis}{assume}{faults}){scaled}"
        return [
            f"from napari_bm3d import {', '.join(names)}",
            f"image = {image}",
            f"noise = {noise}",
            f"denoised = {names[0]}(image{part}, noise{_keywords(self.arguments)})",
        ]


@dataclass(frozen=True)
class Call:
    """A request whose noise is known."""

    request: Request
    noise: NoiseModel

    def run(self, image: Any, progress: bool | Report, out: Any = None) -> Any:
        request = self.request
        # Only numbers get their unit checked, and only a model can name faults.
        sigma = self.noise if request.settings.faults else request.sigmas or self.noise
        workers = request.settings.workers
        return request.function(
            image, sigma, **request.arguments, workers=workers, progress=progress, out=out
        )

    def only(self, channel: int) -> "Call":
        """Return the call for one of several independent channels."""
        settings = self.request.settings
        if settings.sigma is not None and len(settings.sigma) > 1:
            settings = dataclasses.replace(settings, sigma=settings.sigma[channel : channel + 1])
        request = dataclasses.replace(self.request, settings=settings)
        return Call(request, channel_of(self.noise, channel))

    def describe_noise(self) -> str:
        sigmas = self.request.sigmas
        return "sigma " + ", ".join(f"{s:g}" for s in sigmas) if sigmas else repr(self.noise)

    def record(self, python: str | None = None) -> dict[str, Any]:
        """Say how a result was made, in plain values only, so that any writer can store them."""
        return {
            "version": __version__,
            "method": self.request.settings.method,
            "arguments": self.request.arguments,
            "noise": repr(self.noise),
            "noise_model": dataclasses.asdict(self.noise),
            **({} if python is None else {"python": python}),
        }
