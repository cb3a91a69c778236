"""Put what the noise estimator found into plain words, and into hints on which the user can act.

A `Law` is the noise model of one channel. "Grain" is fine texture that may be noise or sample.
"""

from typing import Any, NamedTuple

import numpy as np

from ..._assessment import NoiseLevels, labelled
from ..._findings import Finding, Kind, Setting
from ..._noise import GRAIN_REMEDIES, Law, NoiseModel, parts_of

_MAX_LINES = 5
_GRAIN_BUTTONS = dict(zip(("Keep the grain", "Remove the grain"), GRAIN_REMEDIES, strict=True))


class Hint(NamedTuple):
    text: str
    #: The setting that each button makes, by the button's text.
    buttons: dict[str, Setting]
    #: For each button, the result and the residual that its setting gives. May be empty.
    images: tuple[Any, ...] = ()


def _relative_size(law: Law, levels: NoiseLevels) -> str:
    sigma, signal = float(law.sigmas(np.array([levels.bright]))[0]), levels.bright - levels.dark
    if sigma >= signal:
        return "stronger than the signal"
    percent = 100 * sigma / signal
    return "under 1 % of the signal" if percent < 1 else f"about {percent:.0f} % of the signal"


def _line(label: str, law: Law, levels: NoiseLevels, *, is_uneven: bool) -> str:
    kind = (
        "noise that changes with brightness"
        if law.curve
        else "photon noise"
        if law.gain
        else "noise"
    )
    sentences = [
        f"{kind}, {_relative_size(law, levels)}." if law.has_noise else "no noise was found."
    ]
    if law.has_noise and law.spectrum is not None and np.ptp(law.spectrum):
        sentences.append("Neighbouring pixels share it.")
    if law.has_noise and is_uneven:
        sentences.append("It is uneven.")
    text = " ".join(sentences)
    return labelled(label, text) if label else text[0].upper() + text[1:]


def noise_lines(model: NoiseModel, labels: list[str], levels: list[NoiseLevels]) -> list[str]:
    """Return a line for each channel. The model has one law for each, or one for all."""
    laws = parts_of(model).laws
    lines = [
        _line(label, laws[i % len(laws)], measured, is_uneven=model.uneven is not None)
        for i, (label, measured) in enumerate(zip(labels, levels, strict=True))
    ]
    if len(lines) > _MAX_LINES:
        lines[_MAX_LINES - 1 :] = [f"{len(lines) - _MAX_LINES + 1} more channels are measured too."]
    return lines


def grain_hint(label: str, images: list[Any]) -> Hint:
    which = f"In {label}, the" if label else "The"
    text = (
        f"{which} fine grain could be noise, or part of your sample. Here are both results, with "
        "what each removes below it. Click one: keep the grain if you see your sample in what is "
        "removed."
    )
    return Hint(text, _GRAIN_BUTTONS, tuple(images))


def chosen_grain(assume: str) -> list[Hint]:
    """Return a reminder if the user has chosen to keep or to remove the grain.

    The choice holds for the next image too, where it may be wrong.
    """
    if assume == "auto":
        return []
    taken = "kept, as part of the sample" if assume == "white" else "removed, as noise"
    return [Hint(f"Fine grain is {taken}, in any image.", {"Undo": Setting("assume", "auto")})]


def hints(model: NoiseModel, findings: list[Finding], assume: str, label: str) -> list[Hint]:
    """Return hints on hot pixels, stripes and absent noise. `label` names the channel, if any."""
    rows, name = [], label or "The image"
    for finding in parts_of(model).findings:
        if finding.kind is Kind.HOT_PIXELS:
            rows.append(Hint(f"{name} seems to have hot pixels.", {"Replace": finding.remedy[0]}))
        elif finding.kind is Kind.STRIPES:
            text = f"{name} seems to have striped {finding.figures['lines']}."
            rows.append(Hint(text, {"Remove": finding.remedy[0]}))
    if not any(model.sigma) or any(finding.kind is Kind.NO_NOISE for finding in findings):
        harder = Setting("assume", "correlated")
        button = (
            {"Type it": Setting("sigma")} if assume == harder.value else {"Look harder": harder}
        )
        rows.append(Hint(f"{name} shows next to no noise, and will change little.", button))
    return rows
