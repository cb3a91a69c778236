"""The pictures and the plot of a report, as PNG. No name from a file goes into them."""

import io
from collections.abc import Mapping, Sequence

import numpy as np
from PIL import Image

from .._arrays import Matrix

RESIDUAL_LIMIT = 3  # sigmas


def _grey(plane: Matrix, low: float, high: float) -> bytes:
    """Pixels without a measurement are transparent."""
    is_there = np.isfinite(plane)
    values = np.clip((np.where(is_there, plane, low) - low) / (high - low or 1), 0, 1)
    layers = [values] if is_there.all() else [values, is_there]
    pixels = np.round(255 * np.dstack(layers)).astype(np.uint8).squeeze()
    Image.fromarray(pixels).save(file := io.BytesIO(), "PNG")
    return file.getvalue()


def pictures_of(planes: Matrix) -> tuple[bytes, bytes, bytes]:
    """Before and after get the same contrast."""
    before, after, residual = planes
    values = before[np.isfinite(before)]
    low, high = np.quantile(values, [0.002, 0.999]) if len(values) else (0, 1)
    limit = RESIDUAL_LIMIT
    return _grey(before, low, high), _grey(after, low, high), _grey(residual, -limit, limit)


def plot_of(curves: Mapping[str, Sequence[tuple[float, float]]]) -> bytes:
    from matplotlib.figure import Figure  # slow to import
    from matplotlib.ticker import LogLocator, NullFormatter

    figure = Figure((5.4, 3), 140, layout="constrained")
    axes = figure.subplots()
    axes.axhspan(90, 110, color="#e2f0e2", linewidth=0)
    for (name, rows), style in zip(curves.items(), ("o-", "s--"), strict=False):
        light, kept = np.array(rows).reshape(-1, 2).T
        axes.semilogx(light, 100 * kept, style, label=name, markersize=4)
    axes.set(xlabel="Summed intensity of a spot, above its background", ylabel="Light kept, %")
    axes.set_ylim(min(0, axes.get_ylim()[0]), max(115, axes.get_ylim()[1]))
    axes.xaxis.set_major_locator(LogLocator(subs=(1, 3)))
    axes.xaxis.set_major_formatter("{x:,g}")
    axes.xaxis.set_minor_formatter(NullFormatter())
    axes.spines[["top", "right"]].set_visible(False)
    if len(curves) > 1:
        axes.legend(frameon=False, loc="lower right")
    figure.savefig(file := io.BytesIO(), format="png", metadata={"Software": None})
    return file.getvalue()
