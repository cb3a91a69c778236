"""A camera as a user gives it: a camera file, or the figures of its data sheet."""

import zlib
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

from .._camera import Camera
from .psfs import call_in_python

#: The fields of `Settings` that are read off a camera's data sheet.
DATA_SHEET = "electrons_per_count", "offset", "read_noise"


def origin(text: str) -> tuple[int, int]:
    """Parse the row and the column at which an image starts on the camera's calibration maps."""
    numbers = [number.strip() for number in text.split(",")]
    if len(numbers) != 2 or not all(number.isdecimal() for number in numbers):
        raise ValueError(f"{text.strip()!r} is no place. Give the row and the column, as 512,768.")
    return int(numbers[0]), int(numbers[1])


def counts(text: str) -> float:
    """Parse a finite number of camera counts, which may be negative."""
    try:
        if abs(float(text)) < 1e30:
            return float(text)
    except ValueError:
        pass
    raise ValueError(f"{text.strip()!r} is no number. Give one like 100.")


@dataclass(frozen=True)
class CameraFile:
    path: Path
    camera: Camera

    @staticmethod
    def load(path: Path) -> "CameraFile":
        return CameraFile(path.absolute(), Camera.load(path))

    def python(self) -> str:
        return call_in_python("Camera.load", repr(str(self.path)))

    @cached_property
    def record(self) -> dict[str, Any]:
        maps = self.camera.offset, self.camera.variance, self.camera.gain
        crc32 = zlib.crc32(b"".join(values.tobytes() for values in maps if values is not None))
        return {"name": self.path.name, "crc32": crc32, "summary": repr(self.camera)}


@dataclass(frozen=True)
class DataSheet:
    electrons_per_count: float
    offset: float
    #: In electrons.
    read_noise: float

    @property
    def _arguments(self) -> tuple[float, float, float]:
        """The arguments of `Camera`: offset, variance in counts squared, counts per electron."""
        gain = 1 / self.electrons_per_count
        return self.offset, (gain * self.read_noise) ** 2, gain

    @property
    def camera(self) -> Camera:
        return Camera(*self._arguments)

    def python(self) -> str:
        return call_in_python("Camera", *map(repr, self._arguments))

    @property
    def record(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in DATA_SHEET}
