"""Put what the estimator found into a line, and into hints on which the user can act."""

from typing import Any, NamedTuple

from .. import NoiseModel
from .._request import NO_NOISE

_IN_THE_WIDGET = {
    "with assume='white' or assume='correlated' in estimate_noise": "in the Denoise widget",
    "try assume='correlated' in estimate_noise, or give sigma": "type its sigma under Noise",
}


class Hint(NamedTuple):
    text: str
    #: For each button, the name of the control that it sets, and the value.
    buttons: dict[str, tuple[str, Any]]


def in_widget_words(message: str) -> str:
    for argument, words in _IN_THE_WIDGET.items():
        message = message.replace(argument, words)
    return message


def noise_line(model: NoiseModel) -> str:
    found = {
        "grows with the signal": any(model.gain),
        "depends on the signal": model.curve is not None,
        "correlated": model.spectrum is not None,
        "uneven": model.uneven is not None,
        "unsure": model.unsure,
    }
    traits = [trait for trait, is_found in found.items() if is_found]
    sigmas = [f"{float(f'{value:.3g}'):g}" for value in model.sigma]
    if len(sigmas) > 5:
        sigmas[4:] = ["…"]
    return f"σ {', '.join([*sigmas, *(traits or ['white'])])}"


def hints(model: NoiseModel, notes: list[str], assume: str) -> dict[str, Hint]:
    found = {}
    if model.unsure:
        buttons = {"Noise": ("assume", "correlated"), "Texture": ("assume", "white")}
        found["unsure"] = Hint("Is the fine grain noise or texture?", buttons)
    if "hot_pixels" in model.suspected and not model.hot_pixels:
        found["hot pixels"] = Hint(
            "It seems to have hot pixels.", {"Replace": ("hot_pixels", True)}
        )
    striped = [each for each in ("rows", "columns") if each in model.suspected]
    if left := [each for each in striped if model.stripes not in (each, "both")]:
        choice = "both" if len(left) > 1 or model.stripes else left[0]
        text = f"Its {' and '.join(left)} seem striped."
        found["stripes"] = Hint(text, {"Remove": ("stripes", choice)})
    if not any(model.sigma) or any(note.startswith(NO_NOISE) for note in notes):
        text = "No noise to speak of: denoising will change little."
        action = {"Look harder": ("assume", "correlated")}
        found["no noise"] = Hint(
            text, action if assume != "correlated" else {"Type it": ("noise", "")}
        )
    return found
