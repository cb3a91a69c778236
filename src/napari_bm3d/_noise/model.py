"""The description of an image's noise."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .spectra import SPECTRUM_SIZE, pixel_covariances, power_density

PerChannel = float | Sequence[float]
_SPECTRUM = (SPECTRUM_SIZE, SPECTRUM_SIZE)


def _frozen(values: NDArray[np.float64]) -> tuple[Any, ...]:
    return tuple(values.tolist() if values.ndim == 1 else map(_frozen, values))


def _per_channel(**fields: ArrayLike) -> list[NDArray[np.float64]]:
    arrays = {name: np.atleast_1d(np.asarray(value, float)) for name, value in fields.items()}
    channels = max(map(len, arrays.values()))
    for name, values in arrays.items():
        if values.ndim > 1 or len(values) not in (1, channels) or not channels:
            raise ValueError(f"{name} is {fields[name]!r}. Give one value, or one per channel.")
        signed = name in ("variance", "offset", "level")
        if not np.isfinite(values).all() or (not signed and (values < 0).any()):
            least = "" if signed else " of at least 0"
            raise ValueError(f"{name} is {fields[name]!r}. Give a finite value{least}.")
    return [np.broadcast_to(values, channels) for values in arrays.values()]


@dataclass(frozen=True, init=False, repr=False)
class NoiseModel:
    """Noise whose variance is ``gain * signal + variance``, in the units of the image.

    Get one from `estimate_noise` or `NoiseModel.from_camera`, and pass it as `sigma`. The first
    four parameters take one value, or one per channel, and are stored as tuples. A model with
    one channel serves any number.

    Parameters
    ----------
    gain : float or sequence of float
        The signal-dependent part: image units per detected photon. 0 is Gaussian noise.
    variance : float or sequence of float
        The constant part. A camera's baseline makes it negative.
    read_noise : float or sequence of float
        The standard deviation in the dark, or 0 if it is not known. `variance` includes it.
        It refines the mean intensity below about five photons.
    level : float or sequence of float
        A typical signal, at which `sigma` is quoted.
    spectrum : array_like of shape (channels, 8, 8), optional
        The relative variance of each coefficient of an 8 x 8 DCT. None is white noise.
    correlation : array_like of shape (channels, channels, 8, 8), optional
        The correlation of each coefficient between channels. None is independent channels.
    strength : float
        Denoise as if the noise were this many times as large. See `scaled`.

    Examples
    --------
    >>> NoiseModel.from_camera(gain=2.0, offset=100, read_noise=3.0)
    NoiseModel(Poisson-Gaussian, variance = 2 * signal - 191, read noise 3, white)
    """

    gain: tuple[float, ...]
    variance: tuple[float, ...]
    read_noise: tuple[float, ...]
    level: tuple[float, ...]
    spectrum: tuple[Any, ...] | None
    correlation: tuple[Any, ...] | None
    strength: float

    def __init__(
        self,
        gain: PerChannel = 0.0,
        variance: PerChannel = 0.0,
        *,
        read_noise: PerChannel = 0.0,
        level: PerChannel = 0.0,
        spectrum: ArrayLike | None = None,
        correlation: ArrayLike | None = None,
        strength: float = 1.0,
    ) -> None:
        given = {"gain": gain, "variance": variance, "read_noise": read_noise, "level": level}
        columns = dict(zip(given, _per_channel(**given), strict=True))
        if ((columns["gain"] == 0) & (columns["variance"] < 0)).any():
            raise ValueError(f"variance is {variance!r}. Without a gain, give at least 0.")
        if not 0 <= strength < np.inf:
            raise ValueError(f"The strength is {strength!r}. Give a finite factor of at least 0.")
        channels = len(columns["gain"])
        fields = {
            **{name: _frozen(values) for name, values in columns.items()},
            "spectrum": _table("spectrum", spectrum, (channels,), 0, np.inf),
            "correlation": _table("correlation", correlation, (channels, channels), -1, 1),
            "strength": float(strength),
        }
        for name, value in fields.items():
            object.__setattr__(self, name, value)

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Give an older pickle the defaults of the fields that were added since."""
        vars(self).update(vars(NoiseModel()) | state)

    @classmethod
    def from_camera(
        cls, gain: PerChannel, offset: PerChannel = 0.0, read_noise: PerChannel = 0.0
    ) -> "NoiseModel":
        """Describe a calibrated camera, with every figure in the units of the image (ADU).

        Parameters
        ----------
        gain : float or sequence of float
            ADU per electron. Data sheets often give the reciprocal.
        offset : float or sequence of float
            The mean of a dark frame.
        read_noise : float or sequence of float
            The standard deviation of a dark frame: the figure in electrons times `gain`.
        """
        gains, offsets, reads = _per_channel(gain=gain, offset=offset, read_noise=read_noise)
        variances = reads**2 - gains * offsets
        return cls(
            gains.tolist(), variances.tolist(), read_noise=reads.tolist(), level=offsets.tolist()
        )

    def scaled(self, factor: float) -> "NoiseModel":
        """Return a model that denoises as if the noise were `factor` times as large.

        Only `strength` changes, so mean intensities stay unbiased.
        """
        return replace(self, strength=self.strength * factor)

    @property
    def sigma(self) -> tuple[float, ...]:
        """Each channel's standard deviation at its typical `level`, times `strength`."""
        variances = np.multiply(self.gain, self.level) + self.variance
        return _frozen(self.strength * np.sqrt(np.maximum(variances, 0)))

    def __repr__(self) -> str:
        lines = [self._describe(channel) for channel in range(len(self.gain))]
        if len(lines) > 1:
            lines = [f"channel {channel}: {line}" for channel, line in enumerate(lines)]
        if self.correlation is not None:
            lines.append("correlated between channels")
        if self.strength != 1:
            lines.append(f"denoised at {self.strength:.3g} times this strength")
        if len(self.gain) == 1:
            return f"NoiseModel({', '.join(lines)})"
        return "NoiseModel(\n" + "".join(f"  {line}\n" for line in lines) + ")"

    def _describe(self, channel: int) -> str:
        gain, variance, level = self.gain[channel], self.variance[channel], self.level[channel]
        if not gain and not variance:
            return "no noise"
        if gain:
            sign = "-" if variance < 0 else "+"
            parts = [f"Poisson-Gaussian, variance = {gain:.4g} * signal {sign} {abs(variance):.4g}"]
            read, typical = self.read_noise[channel], gain * level + variance
            if typical > 1.001 * read**2:
                parts.append(f"sigma {typical**0.5:.3g} at signal {level:.4g}")
            if read:
                parts.append(f"read noise {read:.3g}")
        else:
            parts = [f"Gaussian, sigma {variance**0.5:.4g}"]
        if self.spectrum is None or np.ptp(self.spectrum[channel]) == 0:
            return ", ".join([*parts, "white"])
        lags = pixel_covariances(power_density(np.array(self.spectrum[channel])), 2)
        down, across = lags[1, 0] / lags[0, 0], lags[0, 1] / lags[0, 0]
        return ", ".join([*parts, f"neighbours correlate {down:.2f} in y and {across:.2f} in x"])


def _table(
    name: str, values: ArrayLike | None, leading: tuple[int, ...], low: float, high: float
) -> tuple[Any, ...] | None:
    if values is None:
        return None
    table = np.asarray(values, float)
    if table.shape != leading + _SPECTRUM:
        raise ValueError(f"{name} has shape {table.shape}. Give {leading + _SPECTRUM}, or None.")
    if not (np.isfinite(table) & (table >= low) & (table <= high)).all() or (
        low == 0 and not table.all()
    ):
        allowed = "positive, finite values" if low == 0 else f"values from {low} to {high}"
        raise ValueError(f"{name} holds impossible values. Give {allowed}.")
    return _frozen(table)
