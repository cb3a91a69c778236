"""What all typed values share: the spelling of a choice, and the decimal comma."""

import re
from collections.abc import Callable, Iterable, Mapping
from typing import TypeVar

Value = TypeVar("Value")


def _letters(text: str) -> str:
    return re.sub(r"[\s_-]", "", text.lower())


def choice_of(text: str, choices: Iterable[str], synonyms: Mapping[str, str]) -> str:
    """Return the choice that is meant, whatever its capitals and hyphens, or else the text."""
    known = {
        _letters(name): own for name, own in ({e: e for e in choices} | dict(synonyms)).items()
    }
    return known.get(_letters(text), text)


def parsed(parse: Callable[[str], Value], text: str) -> Value:
    """Name a decimal comma that causes an error. It is not guessed, as commas also part lists."""
    try:
        return parse(text)
    except ValueError as error:
        with_points = re.sub(r"(?<![\d.])(\d+),(\d+)(?![\d.])", r"\1.\2", text)
        try:
            parse(with_points)
        except ValueError:
            raise error from None
    raise ValueError(f"{text.strip()!r} has a decimal comma. Write {with_points.strip()}.")
