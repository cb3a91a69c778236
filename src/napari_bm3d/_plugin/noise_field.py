"""Read what was typed in the noise field."""

# Its square, and the sums of such, must not overflow.
_LARGEST = 1e100


def parse_sigma(text: str) -> tuple[float, ...] | None:
    """Read the noise field. A bare comma is refused: 1,500 has three readings."""
    words = text.replace(", ", " ").replace(";", " ").split()
    if not words or text.strip().lower() in ("auto", "automatic"):
        return None
    try:
        values = tuple(map(float, words))
        if all(0 <= value <= _LARGEST for value in values):
            return values
    except ValueError:
        pass
    raise ValueError(
        f"The noise {text.strip()!r} is not a number from 0 to 1e100. Type one like 25, 0.5 or "
        "3e-4, one per channel with spaces between, or clear the field to estimate it."
    )
