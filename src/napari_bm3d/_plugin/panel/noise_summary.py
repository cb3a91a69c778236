"""Put what the estimator found into plain words, and into hints on which the user can act."""

from typing import Any, NamedTuple

import numpy as np

from ..._assessment import NoiseLevels, labelled
from ..._findings import Finding, Kind, Setting
from ..._noise import GRAIN_REMEDIES, Law, NoiseModel, parts_of

_MOST_LINES = 5
_GRAIN = dict(zip(("Keep the grain", "Remove the grain"), GRAIN_REMEDIES, strict=True))


class Hint(NamedTuple):
    text: str
    #: What each button sets.
    buttons: dict[str, Setting]
    #: For each, the result and what it has lost.
    images: tuple[Any, ...] = ()


def _size(law: Law, levels: NoiseLevels) -> str:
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
    sentences = [f"{kind}, {_size(law, levels)}." if law.has_noise else "no noise was found."]
    if law.has_noise and law.spectrum is not None and np.ptp(law.spectrum):
        sentences.append("Neighbouring pixels share it.")
    if law.has_noise and is_uneven:
        sentences.append("It is uneven.")
    text = " ".join(sentences)
    return labelled(label, text) if label else text[0].upper() + text[1:]


def noise_lines(model: NoiseModel, labels: list[str], levels: list[NoiseLevels]) -> list[str]:
    """Return one for each channel of a model that fits them."""
    laws = parts_of(model).laws
    lines = [
        _line(label, laws[i % len(laws)], own, is_uneven=model.uneven is not None)
        for i, (label, own) in enumerate(zip(labels, levels, strict=True))
    ]
    if len(lines) > _MOST_LINES:
        lines[_MOST_LINES - 1 :] = [
            f"{len(lines) - _MOST_LINES + 1} more channels are measured too."
        ]
    return lines


def grain_hint(label: str, images: list[Any]) -> Hint:
    which = f"In {label}, the" if label else "The"
    text = (
        f"{which} fine grain could be noise, or part of your sample. Here are both results, with "
        "what each removes below it. Click one: keep the grain if you see your sample in what is "
        "removed."
    )
    return Hint(text, _GRAIN, tuple(images))


def chosen_grain(assume: str) -> list[Hint]:
    """The choice holds for the next image too, where it may be wrong."""
    if assume == "auto":
        return []
    taken = "kept, as part of the sample" if assume == "white" else "removed, as noise"
    return [Hint(f"Fine grain is {taken}, in any image.", {"Undo": Setting("assume", "auto")})]


def hints(model: NoiseModel, findings: list[Finding], assume: str, label: str) -> list[Hint]:
    """`label` names the layer, if there are several."""
    found, it = [], label or "The image"
    for each in parts_of(model).findings:
        if each.kind is Kind.HOT_PIXELS:
            found.append(Hint(f"{it} seems to have hot pixels.", {"Replace": each.remedy[0]}))
        elif each.kind is Kind.STRIPES:
            text = f"{it} seems to have striped {each.figures['lines']}."
            found.append(Hint(text, {"Remove": each.remedy[0]}))
    if not any(model.sigma) or any(each.kind is Kind.NO_NOISE for each in findings):
        harder = Setting("assume", "correlated")
        button = (
            {"Type it": Setting("sigma")} if assume == harder.value else {"Look harder": harder}
        )
        found.append(Hint(f"{it} shows next to no noise, and will change little.", button))
    return found
