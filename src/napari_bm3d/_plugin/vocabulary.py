"""The widget's terms for what the functions call arguments."""

from .._findings import Setting, Vocabulary
from .._request import PARAMETERS, Form

_OTHERS = {"psf": "“PSF”", "beads": "“It is a raw image of beads”"}


def _as_control(setting: Setting) -> str:
    name, value = setting
    if name in _OTHERS:
        return _OTHERS[name]
    if name not in PARAMETERS:
        return f"“{name.replace('_', ' ').capitalize()}” under Advanced"
    parameter = PARAMETERS[name]
    if value is None and parameter.place in ("optics", "sample"):
        return f"“{parameter.label}”" + " under Advanced" * (parameter.place == "sample")
    if parameter.place == "camera":
        place = "" if value is None else ": {},{}".format(*value)
        return f"“{parameter.label}{place}” under Camera"
    if value is None:
        return f"a value under {parameter.label}"
    shown = f"{value:g}" if isinstance(value, float) else parameter.choices.get(value, value)
    if parameter.form is Form.LENGTH:
        shown = f"{shown}px"
    return f"“{parameter.label}”" if value is True else f"“{parameter.label}: {shown}”"


CONTROLS = Vocabulary(
    _as_control,
    " in the widget",
    "nothing",
    "load a model",
    "Empty “Noise” and press “Measure again”",
)
