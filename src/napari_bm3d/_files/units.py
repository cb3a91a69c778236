"""Lengths in micrometres and times in seconds, from the units that files name."""

import math
from typing import Any

_PREFIXES = {"": 1.0, "k": 1e3, "d": 0.1, "c": 1e-2, "m": 1e-3, "u": 1e-6, "n": 1e-9, "p": 1e-12}
_WORDS = {
    "": "",
    "kilo": "k",
    "deci": "d",
    "centi": "c",
    "milli": "m",
    "micro": "u",
    "nano": "n",
    "pico": "p",
}


def _family(symbol: str, names: list[str], base: float) -> dict[str, float]:
    table = {prefix + symbol: base * factor for prefix, factor in _PREFIXES.items()}
    table |= {word + name: table[p + symbol] for word, p in _WORDS.items() for name in names}
    return {name: float(f"{factor:.3g}") for name, factor in table.items()}


_LENGTHS = _family("m", ["meter", "metre"], 1e6)
_LENGTHS |= {"micron": 1, "å": 1e-4, "angstrom": 1e-4, "in": 25400, "inch": 25400}
_TIMES = _family("s", ["second", "sec"], 1) | {"msec": 1e-3, "usec": 1e-6}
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


def in_base_unit(value: Any, unit: Any, letter: str) -> float | None:
    """Convert a value along the axis of this letter. None if it or its unit is not known."""
    table, name = _TIMES if letter == "T" else _LENGTHS, str(getattr(unit, "value", unit)).lower()
    for micro in ("\N{MICRO SIGN}", "\N{GREEK SMALL LETTER MU}", "\\u00b5"):
        name = name.replace(micro, "u")
    factor = table.get(name, table.get(name.removesuffix("s")))
    try:
        converted = float(value) * (factor or math.nan)
    except (TypeError, ValueError):
        return None
    if not math.isfinite(converted):
        return None
    return converted if factor == 1 else float(f"{converted:.15g}")


def known(values: dict[str, float | None]) -> dict[str, float]:
    return {letter: value for letter, value in values.items() if value is not None}


def steps_of(values: dict[str, float | None]) -> dict[str, float]:
    """Keep the steps that mean something: files write 0 or next to it for an unknown one."""
    return {letter: abs(step) for letter, step in known(values).items() if abs(step) > 1e-11}
