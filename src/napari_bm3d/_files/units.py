"""Convert the units that files name to micrometres and seconds."""

import math
import re
from typing import Any

_INCH = 25400  # micrometres
_MIN_MEASURED_DPI = 2500  # a lower dpi is assumed to be a print resolution, not a pixel size
#: The usual print resolutions, which are recognised in other units than inches too.
_PRINT_DPI = 72, 75, 96, 100, 120, 144, 150, 180, 200, 240, 300, 350, 360, 400, 600, 720, 1200, 2400
_PREFIXES = {"": 1.0, "k": 1e3, "d": 0.1, "c": 1e-2, "m": 1e-3, "u": 1e-6, "n": 1e-9, "p": 1e-12}
_PREFIX_WORDS = {
    "": "",
    "kilo": "k",
    "deci": "d",
    "centi": "c",
    "milli": "m",
    "micro": "u",
    "nano": "n",
    "pico": "p",
}


def _with_prefixes(symbol: str, names: list[str], base: float) -> dict[str, float]:
    """Return each prefixed symbol and name with its size, given the plain unit's size `base`."""
    table = {prefix + symbol: base * factor for prefix, factor in _PREFIXES.items()}
    table |= {word + name: table[p + symbol] for word, p in _PREFIX_WORDS.items() for name in names}
    return {name: float(f"{factor:.3g}") for name, factor in table.items()}


#: Micrometres per unit.
_LENGTHS = _with_prefixes("m", ["meter", "metre"], 1e6)
_LENGTHS |= {"micron": 1, "å": 1e-4, "angstrom": 1e-4, "in": _INCH, "inch": _INCH, "inches": _INCH}
#: Seconds per unit.
_TIMES = _with_prefixes("s", ["second", "sec"], 1) | {"msec": 1e-3, "usec": 1e-6}
_TIMES |= {"min": 60, "minute": 60, "h": 3600, "hr": 3600, "hour": 3600, "d": 86400, "day": 86400}


#: The units that can be written, by their names in OME-Zarr, with their symbols in OME-XML.
SYMBOLS = {
    "meter": "m",
    "centimeter": "cm",
    "millimeter": "mm",
    "micrometer": "µm",
    "nanometer": "nm",
    "picometer": "pm",
    "angstrom": "Å",
    "pixel": "pixel",
    "day": "d",
    "hour": "h",
    "minute": "min",
    "second": "s",
    "millisecond": "ms",
    "microsecond": "µs",
    "nanosecond": "ns",
}


def unit_name(unit: Any) -> str:
    """Return a unit as text. ImageJ writes non-ASCII characters as Java escapes."""
    name = str(getattr(unit, "value", unit) or "").strip()
    return re.sub(r"\\u([0-9A-Fa-f]{4})", lambda match: chr(int(match[1], 16)), name)


def in_base_unit(value: Any, unit: Any, letter: str) -> float | None:
    """Convert a value to seconds if the axis `letter` is T, and otherwise to micrometres.

    Return None if the value is no finite number, or the unit is unknown.
    """
    table, name = _TIMES if letter == "T" else _LENGTHS, unit_name(unit)
    if not re.fullmatch("[MP][ms]", name):  # mega and peta are not milli and pico
        name = re.sub("[\N{MICRO SIGN}\N{GREEK SMALL LETTER MU}]", "u", name.lower())
    # Accept plurals, but do not take "ms" for the plural of "m".
    factor = table.get(name, table.get(name.removesuffix("s")) if len(name) > 2 else None)
    try:
        converted = float(value) * (factor or math.nan)
    except (TypeError, ValueError):
        return None
    if not math.isfinite(converted):
        return None
    return converted if factor == 1 else float(f"{converted:.15g}")  # drop rounding error


def printing_dpi(pixels: float, unit: str) -> int | None:
    """Return the dots per inch, if these pixels per unit are only a print resolution."""
    length = in_base_unit(1, unit, "X") or math.nan
    dpi = pixels * _INCH / length
    if length == _INCH:
        return round(dpi) if dpi < _MIN_MEASURED_DPI else None
    # Programs also store the usual print resolutions per centimetre, perhaps in whole dots.
    tolerance = 2.54 if length == 1e4 and pixels == round(pixels) else dpi / 1000
    return next((usual for usual in _PRINT_DPI if abs(dpi - usual) < tolerance), None)


def without_none(values: dict[str, float | None]) -> dict[str, float]:
    return {letter: value for letter, value in values.items() if value is not None}


def valid_steps(values: dict[str, float | None]) -> dict[str, float]:
    """Return the known spacings by axis, without sign. Files write about 0 for an unknown one."""
    return {letter: abs(step) for letter, step in without_none(values).items() if abs(step) > 1e-11}
