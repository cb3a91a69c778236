"""The wording of settings in the widgets' messages, which name a control, not a keyword."""

from .._assessment import labelled
from .._findings import Kind, Setting, Vocabulary
from .._request import PARAMETERS, Call, Form

_FIXED_WORDING = {
    "psf": "a layer under “PSF”",
    "beads": "“It is a raw image of beads”",
    "axis": "“Use neighbouring planes”",
}


def _as_control(setting: Setting) -> str:
    """Name the control for a setting, with the value to give it if the setting has one."""
    name, value = setting
    if name in _FIXED_WORDING:
        return _FIXED_WORDING[name]
    if name not in PARAMETERS:
        return f"“{name.replace('_', ' ').capitalize()}” under Advanced"
    parameter = PARAMETERS[name]
    if value is None and parameter.place in ("optics", "beads", "sample"):
        return f"“{parameter.label}”" + (" under Advanced" if parameter.place == "sample" else "")
    if parameter.place == "camera":
        place = "" if value is None else ": {},{}".format(*value)
        return f"“{parameter.label}{place}” under Camera"
    if value is None:
        return f"a value under {parameter.label}"
    text = f"{value:g}" if isinstance(value, float) else parameter.choices.get(value, value)
    if parameter.form is Form.LENGTH:
        text = f"{text}px"
    return f"“{parameter.label}”" if value is True else f"“{parameter.label}: {text}”"


CONTROLS = Vocabulary(
    _as_control,
    " in the widget",
    "nothing",
    "load a model",
    "Empty “Noise” and press “Measure again”",
)


def choices_in_words(call: Call) -> str:
    """Give the iterations, or say if neighbouring planes did not help or move. Else return ""."""
    if solvers := [choice.figures for choice in call.choices if choice.kind is Kind.SOLVER_CHOICE]:
        lines = (labelled(solver["channel"].strip(), solver["choice"]) for solver in solvers)
        return "\n".join(f"{line[0].upper()}{line[1:]}." for line in lines)
    choices = [choice.figures for choice in call.choices if choice.kind is Kind.STACK_CHOICE]
    notes, helps = [], [choice["helps"] for choice in choices]
    if not all(helps):
        where = f"in {helps.count(False)} of {len(helps)} channels" if any(helps) else "here"
        notes.append(
            f"Neighbouring planes do not help {where}, so each plane is denoised on its own."
        )
    if motion := next((choice["motion"] for choice in choices if choice["motion"]), ""):
        notes.append(f"{motion.capitalize()}, which is followed. The result lies where they do.")
    return " ".join(notes)
