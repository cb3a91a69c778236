"""Put what the estimator found into a line, and into hints on which the user can act."""

from typing import NamedTuple

from ... import NoiseModel
from ..._findings import Finding, Kind, Setting
from ..._noise import parts_of
from ..._request import PARAMETERS


class Hint(NamedTuple):
    text: str
    #: What each button sets.
    buttons: dict[str, Setting]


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


def hints(model: NoiseModel, findings: list[Finding], assume: str) -> list[Hint]:
    found = []
    for each in parts_of(model).findings:
        if each.kind is Kind.UNSURE:
            buttons = {PARAMETERS[s.name].choices[s.value]: s for s in reversed(each.remedy)}
            found.append(Hint("Is the fine grain noise or texture?", buttons))
        elif each.kind is Kind.HOT_PIXELS:
            found.append(Hint("It seems to have hot pixels.", {"Replace": each.remedy[0]}))
        elif each.kind is Kind.STRIPES:
            text = f"Its {each.figures['lines']} seem striped."
            found.append(Hint(text, {"Remove": each.remedy[0]}))
    if not any(model.sigma) or any(each.kind is Kind.NO_NOISE for each in findings):
        harder = Setting("assume", "correlated")
        button = (
            {"Type it": Setting("sigma")} if assume == harder.value else {"Look harder": harder}
        )
        found.append(Hint("No noise to speak of: denoising will change little.", button))
    return found
