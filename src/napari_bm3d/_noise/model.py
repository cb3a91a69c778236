"""`NoiseModel`, the public description of an image's noise, and the checks of its arguments."""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .._arrays import Marks
from .._checks import check_choice
from .model_file import damaged, read_fields, write_fields
from .parts import STRIPES, Arrangement, Curve, Diagnosis, Law, NoiseParts, Treatment, check_faults
from .spectra import COARSE_PERIODS, SPECTRUM_SIZE
from .wording import PATTERNS, UNEVEN, describe

PerChannel = float | Sequence[float]
#: The largest binning factor. A large image is denoised in sections that start on multiples of 60
#: pixels, and every factor up to 6 divides 60, so all sections bin the same pixels together.
MOST_BINNING = 6
_SPECTRUM = (SPECTRUM_SIZE, SPECTRUM_SIZE)


def _as_tuples(values: NDArray[np.float64]) -> tuple[Any, ...]:
    return tuple(values.tolist() if values.ndim == 1 else map(_as_tuples, values))


def _per_channel(**fields: ArrayLike) -> list[NDArray[np.float64]]:
    """Check the arguments, and broadcast each to one value per channel."""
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
    """Noise whose variance is ``gain * signal + variance`` or a curve, in the image's units.

    Get a model from `estimate_noise` or `NoiseModel.from_camera`, and pass it as `sigma`. The first
    four parameters take one value, or one per channel, and are stored as tuples. A model with
    one channel applies to every channel of an image.

    Parameters
    ----------
    gain : float or sequence of float
        The signal-dependent part: image units per detected photon. 0 is Gaussian noise.
    variance : float or sequence of float
        The constant part. A camera's baseline makes it negative.
    read_noise : float or sequence of float
        The standard deviation in the dark, or 0 if it is not known. `variance` already includes
        this noise. Giving it makes mean intensities more accurate below about five photons.
    level : float or sequence of float
        A typical signal, at which `sigma` is quoted.
    spectrum : array_like of shape (channels, 8, 8), optional
        The relative variance of each coefficient of an 8 x 8 DCT. None is white noise.
    coarse : array_like of shape (channels, 3), optional
        The noise's power at periods of 8 to 16, of 16 to 32 and of over 32 pixels, over that of
        white noise with the same sigma. It needs a `spectrum`, from which None extrapolates it.
    correlation : array_like of shape (channels, channels, 8, 8), optional
        The correlation of each coefficient between channels. None is independent channels.
    strength : float
        Denoise as if the noise were this many times as large. See `scaled`.
    curve : sequence of array_like of shape (points, 2), optional
        For each channel, pairs of a signal and the standard deviation there, or an empty list.
        A curve replaces ``gain * signal + variance``: the channel's `gain` becomes 0, and its
        `variance` becomes that of the curve at `level`.
    uneven : {"field", "planes", "both"}, optional
        The noise changes over the field of view, from plane to plane, or both. Its strength is then
        measured in each plane during denoising, and the other parameters give only its shape:
        how it depends on the signal and on frequency.
    pattern : {"bayer", "mosaic", "repeated"}, optional
        "bayer" is a 2 x 2 mosaic of filters, whose four sub-planes are denoised separately.
        "mosaic" is a wider mosaic, which is denoised whole. "repeated" is an image that was
        enlarged by repeating pixels; each original pixel is denoised once.
    binning : pair of int
        Over how many pixels along y and x the noise is strongly correlated, up to 6. Above (1, 1),
        a copy of the image is binned by these factors and denoised too, which removes noise that
        is too coarse for the filter's blocks.
    caution : float
        Filter this many times as hard as `sigma` says. Correlated noise needs more than 1, and a
        doubtful estimate less.
    unsure : bool
        The estimate may have taken texture for noise or noise for texture. It changes no result.
    hot_pixels : bool
        Replace single pixels that are far too bright or too dark before filtering.
    stripes : {"rows", "columns", "both"}, optional
        Remove the offset of each row, each column or both before filtering.
    suspected : sequence of {"hot_pixels", "rows", "columns"}
        Faults that the estimate saw, and that are not mended. They change no result.
    marks : sequence of sequence of float, optional
        For each channel, the values that stand in place of a measurement, such as 65535 in a
        detector's gaps. A pair in place of a value is a range, from its lowest to its highest. A
        pixel with such a value is left unchanged, as NaN is, unless the value is not negative and
        differs from its neighbours by no more than noise would.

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
    curve: tuple[Curve, ...] | None
    uneven: str | None
    pattern: str | None
    binning: tuple[int, int]
    caution: float
    unsure: bool
    hot_pixels: bool
    stripes: str | None
    suspected: tuple[str, ...]
    marks: tuple[Marks, ...] | None
    coarse: tuple[Any, ...] | None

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
        curve: Sequence[ArrayLike] | None = None,
        uneven: str | None = None,
        pattern: str | None = None,
        binning: Sequence[int] = (1, 1),
        caution: float = 1.0,
        unsure: bool = False,
        hot_pixels: bool = False,
        stripes: str | None = None,
        suspected: Sequence[str] = (),
        marks: Sequence[Sequence[ArrayLike]] | None = None,
        coarse: ArrayLike | None = None,
    ) -> None:
        given = {"gain": gain, "variance": variance, "read_noise": read_noise, "level": level}
        columns = dict(zip(given, _per_channel(**given), strict=True))
        if ((columns["gain"] == 0) & (columns["variance"] < 0)).any():
            raise ValueError(f"variance is {variance!r}. Without a gain, give at least 0.")
        if not 0 <= strength < np.inf:
            raise ValueError(f"The strength is {strength!r}. Give a finite factor of at least 0.")
        if not 0 < caution < np.inf:
            raise ValueError(f"caution is {caution!r}. Give a finite factor above 0, such as 1.")
        for name, choice, choices in (("uneven", uneven, UNEVEN), ("pattern", pattern, PATTERNS)):
            if choice is not None:
                check_choice(name, choice, choices)
        check_faults(hot_pixels, stripes)
        if pattern == "mosaic" and (hot_pixels or stripes):
            raise ValueError(
                "Hot pixels and stripes cannot be told from the pattern of a mosaic that is wider "
                "than 2 x 2. Denoise it without mending them."
            )
        for fault in suspected:
            check_choice("suspected", fault, ("hot_pixels", *STRIPES[:2]))
        if np.shape(binning) != (2,) or not all(
            side in range(1, MOST_BINNING + 1) for side in binning
        ):
            raise ValueError(
                f"binning is {binning!r}. Give two whole numbers up to {MOST_BINNING}."
            )
        if coarse is not None and spectrum is None:
            raise ValueError("coarse is given without a spectrum. Give both, or neither.")
        curves = _checked_curves(curve)
        if curves is not None:
            columns = _with_curves(columns, curves)
        channels = len(columns["gain"])
        values = {
            **{name: _as_tuples(column) for name, column in columns.items()},
            "spectrum": _checked_table("spectrum", spectrum, (channels, *_SPECTRUM), 0, np.inf),
            "correlation": _checked_table(
                "correlation", correlation, (channels, channels, *_SPECTRUM), -1, 1
            ),
            "strength": float(strength),
            "curve": curves,
            "uneven": uneven,
            "pattern": pattern,
            "binning": tuple(map(int, binning)),
            "caution": float(caution),
            "unsure": bool(unsure),
            "hot_pixels": bool(hot_pixels),
            "stripes": stripes,
            "suspected": tuple(suspected),
            "marks": _checked_marks(marks, channels),
            "coarse": _checked_table("coarse", coarse, (channels, len(COARSE_PERIODS)), 0, np.inf),
        }
        for name, value in values.items():
            object.__setattr__(self, name, value)

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Give the fields that an older pickle lacks their defaults."""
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
        gains, offsets, read_noises = _per_channel(gain=gain, offset=offset, read_noise=read_noise)
        variances = read_noises**2 - gains * offsets
        return cls(
            gains.tolist(),
            variances.tolist(),
            read_noise=read_noises.tolist(),
            level=offsets.tolist(),
        )

    def scaled(self, factor: float) -> "NoiseModel":
        """Return a model that denoises as if the noise were `factor` times as large.

        Only `strength` changes, so mean intensities stay unbiased.
        """
        return replace(self, strength=self.strength * factor)

    def save(self, path: str | PathLike[str], *, overwrite: bool = False) -> None:
        """Write the whole model to a JSON file, which `load` and every later release can read.

        Raises
        ------
        FileExistsError
            If the file exists with other content, and `overwrite` is false.
        """
        values = {field.name: getattr(self, field.name) for field in fields(NoiseModel)}
        write_fields(values, Path(path), overwrite=overwrite)

    @classmethod
    def load(cls, path: str | PathLike[str]) -> "NoiseModel":
        """Read a file that `save` wrote. The model gives the same results, bit for bit.

        Raises
        ------
        ValueError
            If the file is damaged, or from a newer release.
        """
        values = read_fields(Path(path), [field.name for field in fields(NoiseModel)])
        try:
            return cls(**values)
        except (ValueError, TypeError, OverflowError) as error:
            raise damaged(Path(path), str(error).rstrip(".")) from None

    @property
    def sigma(self) -> tuple[float, ...]:
        """Each channel's standard deviation at its typical `level`, times `strength`."""
        variances = np.multiply(self.gain, self.level) + self.variance
        return _as_tuples(self.strength * np.sqrt(np.maximum(variances, 0)))

    def __repr__(self) -> str:
        return describe(parts_of(self))


def parts_of(model: NoiseModel) -> NoiseParts:
    count = len(model.gain)
    spectra, coarse = (
        [None] * count if table is None else list(np.array(table))
        for table in (model.spectrum, model.coarse)
    )
    numbers = model.gain, model.variance, model.read_noise, model.level
    return NoiseParts(
        tuple(
            map(
                Law,
                *numbers,
                model.curve or [()] * count,
                spectra,
                coarse,
                model.marks or [()] * count,
            )
        ),
        None if model.correlation is None else np.array(model.correlation),
        Arrangement(model.uneven, model.pattern, model.binning),
        Treatment(model.strength, model.caution, model.hot_pixels, model.stripes),
        Diagnosis(model.unsure, model.suspected),
    )


def laws_of(model: NoiseModel, channels: int) -> tuple[Law, ...]:
    """Return the noise of each of an image's channels. A model of one channel applies to all."""
    laws = parts_of(model).laws
    return laws * (channels // len(laws))


def _checked_table(
    name: str, values: ArrayLike | None, shape: tuple[int, ...], low: float, high: float
) -> tuple[Any, ...] | None:
    """Check an array. A `low` of 0 is exclusive; other bounds are not."""
    if values is None:
        return None
    table = np.asarray(values, float)
    if table.shape != shape:
        raise ValueError(f"{name} has shape {table.shape}. Give {shape}, or None.")
    if not (np.isfinite(table) & (table >= low) & (table <= high)).all() or (
        low == 0 and not table.all()
    ):
        allowed = "positive, finite values" if low == 0 else f"values from {low} to {high}"
        raise ValueError(f"{name} holds impossible values. Give {allowed}.")
    return _as_tuples(table)


def _checked_marks(
    marks: Sequence[Sequence[ArrayLike]] | None, channels: int
) -> tuple[Marks, ...] | None:
    if marks is None or (np.iterable(marks) and not len(marks)):
        return None
    is_nested = np.iterable(marks) and all(map(np.iterable, marks))
    rows = [[np.asarray(mark, float) for mark in row] for row in marks] if is_nested else []
    if len(rows) not in (1, channels) or not all(_is_mark(mark) for row in rows for mark in row):
        raise ValueError(
            f"marks is {marks!r}. Give a list of finite values, or of pairs (lowest, highest), for "
            "each of the model's channels, or one list for all: [[0, 65535]]."
        )
    checked = [tuple(_as_tuples(m) if m.ndim else float(m) for m in row) for row in rows]
    return tuple(checked * (channels // len(rows))) if any(rows) else None


def _is_mark(mark: NDArray[np.float64]) -> bool:
    is_range = mark.shape == (2,) and mark[0] <= mark[1]
    return bool(np.isfinite(mark).all() and (is_range or not mark.ndim))


def _checked_curves(curve: Sequence[ArrayLike] | None) -> tuple[Curve, ...] | None:
    if curve is None:
        return None
    tables = [np.asarray(points, float) for points in curve]
    for table in (table for table in tables if table.size):
        is_pairs = table.ndim == 2 and len(table) > 1 and table.shape[1] == 2
        if not (
            is_pairs
            and np.isfinite(table).all()
            and (np.diff(table[:, 0]) > 0).all()
            and (table[:, 1] > 0).all()
        ):
            raise ValueError(
                "curve holds impossible values. For each channel, give two or more pairs of a "
                "signal and a positive sigma, in rising order of signal: [[(0, 1), (255, 9)]]."
            )
    return tuple(map(_as_tuples, tables)) if any(table.size for table in tables) else None


def _with_curves(
    columns: dict[str, NDArray[np.float64]], curves: tuple[Curve, ...]
) -> dict[str, NDArray[np.float64]]:
    """Give each channel with a curve a gain of 0, and the curve's variance at its `level`."""
    if len(columns["gain"]) not in (1, len(curves)):
        raise ValueError(f"curve has {len(curves)} entries. Give one per channel.")
    columns = {name: np.resize(values, len(curves)) for name, values in columns.items()}
    for channel, points in enumerate(curves):
        if points:
            sigma = np.interp(columns["level"][channel], *np.array(points).T)
            columns["gain"][channel], columns["variance"][channel] = 0, sigma**2
    return columns
