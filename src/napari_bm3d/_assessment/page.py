"""A report as self-contained HTML, with its figures embedded. All text in it is escaped."""

import base64
import io
from collections.abc import Iterable, Iterator, Mapping, Sequence
from html import escape
from typing import NamedTuple

import numpy as np
from PIL import Image

from .._arrays import Matrix
from .._findings import Vocabulary
from . import wording
from .probing import ProbeResults

RESIDUAL_LIMIT = 3  # a picture of the residual spans this many sigmas each side of zero


def _png(plane: Matrix, low: float, high: float) -> bytes:
    """Encode a plane in grey, from `low` to `high`. NaN and infinite pixels are transparent."""
    is_finite = np.isfinite(plane)
    values = np.clip((np.where(is_finite, plane, low) - low) / (high - low or 1), 0, 1)
    layers = [values] if is_finite.all() else [values, is_finite]
    pixels = np.round(255 * np.dstack(layers)).astype(np.uint8).squeeze()
    Image.fromarray(pixels).save(file := io.BytesIO(), "PNG")
    return file.getvalue()


def _preview_pngs(planes: Matrix) -> tuple[bytes, bytes, bytes]:
    """Return PNGs of before, after and the residual. The first two get the same contrast."""
    before, after, residual = planes
    values = before[np.isfinite(before)]
    low, high = np.quantile(values, [0.002, 0.999]) if len(values) else (0, 1)
    limit = RESIDUAL_LIMIT
    return (_png(before, low, high), _png(after, low, high), _png(residual, -limit, limit))


def plot_of(curves: Mapping[str, Sequence[tuple[float, float]]]) -> bytes:
    """Return a PNG that plots the light that spots keep against their intensity."""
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


_STYLE = """<style>
.bm3d-report { font: 16px/1.5 system-ui, sans-serif; max-width: 64rem; margin: auto; padding: 1rem;
  color: #1c1c1c; background: white; overflow-wrap: anywhere }
.bm3d-report .row { display: flex; flex-wrap: wrap; gap: 0.5rem 1rem; align-items: flex-start }
.bm3d-report figure { flex: 1 1 14rem; margin: 0 }
.bm3d-report .row:has(table) figure { flex: 0 1 36rem }
.bm3d-report img { width: 100% }
.bm3d-report .pixels { image-rendering: pixelated; background: #cfe0f5 }
.bm3d-report figcaption, .bm3d-report .aside { font-size: 0.9rem; color: #555 }
.bm3d-report .concern { background: #fdf1dc; border-left: 4px solid #d98a00; padding: 0.5rem 1rem }
.bm3d-report th, .bm3d-report td { padding: 0 0.6rem; text-align: right; font-size: 0.9rem }
</style>"""
_CAPTIONS = (
    "Before.",
    "After, with the same contrast.",
    f"What was removed, from {RESIDUAL_LIMIT} times the noise below zero (black) to as much above "
    "(white). It should look like even grain, in which you cannot make out the sample.",
)
_CAVEATS = (
    "The true image is not known, so this page cannot say how close the result is to it. What is "
    "left of the noise is smooth, and can look like faint spots: confirm any that you count in the "
    "raw image, and take error bars from there."
)


class Chapter(NamedTuple):
    """The report on one image."""

    probes: ProbeResults
    #: The paragraph for a methods section.
    methods: str
    heading: str = ""
    channel_names: Sequence[str | None] = ()
    #: Concerns that arose after denoising, such as losses when the result was saved.
    notes: Sequence[str] = ()

    @property
    def labels(self) -> list[str]:
        return wording.channel_labels(len(self.probes.noise_left), self.channel_names)

    def concerns(self, words: Vocabulary) -> list[str]:
        return [
            wording.labelled("" if channel is None else self.labels[channel], finding.worded(words))
            for finding, channel in self.probes.concerns
        ]

    def html(self, words: Vocabulary, *, with_images: bool = True) -> str:
        return "\n".join(_chapter_html(self, words, with_images=with_images))


def _tag(name: str, text: str, style: str = "") -> str:
    attribute = f' class="{style}"' if style else ""
    return f"<{name}{attribute}>{escape(text)}</{name}>"


def _figure(png: bytes, caption: str, style: str) -> str:
    source = f"data:image/png;base64,{base64.b64encode(png).decode()}"
    image = f'<img class="{style}" alt="{escape(caption)}" src="{source}">'
    return f"<figure>{image}{_tag('figcaption', caption)}</figure>"


def _table(name: str, rows: Sequence[tuple[float, float]]) -> str:
    cells = (f"<td>{wording.number(light)}</td><td>{100 * kept:.0f} %</td>" for light, kept in rows)
    lines = "".join(f"<tr>{row}</tr>" for row in ("<th>Summed intensity</th><th>Kept</th>", *cells))
    return f"<table>{_tag('caption', name)}{lines}</table>"


def _channel_html(probes: ProbeResults, channel: int, *, with_images: bool) -> Iterator[str]:
    yield f"<ul>{''.join(_tag('li', fact) for fact in wording.facts_of(probes, channel))}</ul>"
    curves = {name: rows for name, rows in wording.spot_tables(probes, channel).items() if rows}
    elements = [_table(name, rows) for name, rows in curves.items()]
    if with_images and channel < len(probes.previews):
        pairs = zip(_preview_pngs(probes.previews[channel]), _CAPTIONS, strict=True)
        yield f'<div class="row">{"".join(_figure(*pair, "pixels") for pair in pairs)}</div><br>'
        caption = (
            f"Test spots, {2.355 * probes.spot_size:.2g} pixels wide at half their height, were "
            "added to this image, and measured after denoising, in the image's units. In the "
            "green band, a spot's intensity is right within a tenth."
        )
        elements[:0] = [_figure(plot_of(curves), caption, "plot")] if curves else []
    yield f'<div class="row">{"".join(elements)}</div>'


def _chapter_html(chapter: Chapter, words: Vocabulary, *, with_images: bool) -> Iterator[str]:
    probes, names = chapter.probes, chapter.labels
    if chapter.heading:
        yield _tag("h2", chapter.heading)
    yield _tag("p", f"Measured on {wording.extent_of(probes)}.", "aside")
    yield _tag("h3", "Concerns")
    concerns = [*chapter.notes, *chapter.concerns(words)]
    yield from (_tag("p", concern, "concern") for concern in concerns)
    if not concerns:
        yield _tag("p", wording.no_concern_text(probes, words))
    for channel, name in enumerate(names):
        yield _tag("h3", name or "What denoising did")
        yield from _channel_html(probes, channel, with_images=with_images)
    yield _tag("h3", "For a methods section")
    yield _tag("p", chapter.methods)


def fragment_of(chapters: Iterable[str]) -> str:
    """Return styled HTML to embed in a page or a notebook."""
    body = "\n".join([*chapters, _tag("p", _CAVEATS, "aside")])
    return f'{_STYLE}\n<div class="bm3d-report">\n{body}\n</div>'


def page_of(title: str, chapters: Sequence[str]) -> bytes:
    """Return a whole page. `chapters` come from `Chapter.html`."""
    head = (
        '<!DOCTYPE html>\n<html lang="en">\n<meta charset="utf-8">\n'
        '<meta name="generator" content="napari-bm3d">\n'
        '<meta name="viewport" content="width=device-width, initial-scale=1">\n'
    )
    body = fragment_of(
        [_tag("h1", title), *(chapters or [_tag("p", "No image could be assessed.")])]
    )
    return f"{head}{_tag('title', title)}\n{body}\n</html>\n".encode(errors="replace")
