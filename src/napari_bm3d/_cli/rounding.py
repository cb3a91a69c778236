"""Store floats in an array of the output's type, and count what does not fit."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._request import converted


class Rounding:
    """Stands in for `out`."""

    def __init__(self, out: Any, largest: int | None) -> None:
        self._out, self._largest = out, largest
        self.shape, self.dtype, self.chunks = out.shape, np.dtype(float), out.chunks
        self._stored = self._saturated = self._missing = 0

    def __getitem__(self, key: Any) -> Any:
        return self._out[key]

    def __setitem__(self, key: Any, values: NDArray[Any]) -> None:
        dtype = self._out.dtype
        if dtype.kind != "f":
            limits = np.iinfo(dtype)
            beyond = (values > limits.max + 0.5) | (values < limits.min - 0.5)
            self._stored += values.size
            self._saturated += int(np.count_nonzero(beyond))
            self._missing += int(np.count_nonzero(np.isnan(values)))
        values = converted(values, dtype)
        self._out[key] = values if self._largest is None else np.minimum(values, self._largest)

    def losses(self) -> list[str]:
        dtype, notes = self._out.dtype, []
        if self._saturated:
            share = 100 * self._saturated / self._stored
            notes.append(f"{share:.3g} % of its values do not fit {dtype}, and are saturated")
        if self._missing:
            notes.append(f"its {self._missing} NaN values are written as 0 in {dtype}")
        return [f"{note}. Pass --dtype float32 to keep them." for note in notes]
