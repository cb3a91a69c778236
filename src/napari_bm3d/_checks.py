"""Checks of plain arguments."""

from collections.abc import Collection
from numbers import Real


def check_choice(name: str, value: object, choices: Collection[str]) -> None:
    if not isinstance(value, str) or value not in choices:
        options = ", ".join(map(repr, choices))
        raise ValueError(f"{name}={value!r} is not known. Choose one of {options}.")


def check_range(name: str, value: object, low: float, high: float, advice: str) -> None:
    if isinstance(value, bool) or not (isinstance(value, Real) and low <= float(value) <= high):
        raise ValueError(f"{name} is {value!r}, but must be from {low:g} to {high:g}. {advice}")
