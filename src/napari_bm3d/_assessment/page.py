"""The parts of a self-contained HTML page, with its figures embedded. All text is escaped."""

import base64
import io
from collections.abc import Iterable, Mapping, Sequence
from html import escape

import numpy as np

from .pictures import Picture

#: A spot's summed intensity, and a share of its light.
Rows = Sequence[tuple[float, float]]

_STYLE = """<style>
.bm3d-report { font: 16px/1.5 system-ui, sans-serif; max-width: 64rem; margin: auto; padding: 1rem;
  color: #1c1c1c; background: white; overflow-wrap: anywhere }
.bm3d-report .row { display: flex; flex-wrap: wrap; gap: 0.5rem 1rem; align-items: flex-start }
.bm3d-report figure { flex: 1 1 14rem; margin: 0 }
.bm3d-report .row:has(table) figure { flex: 0 1 36rem }
.bm3d-report .small figure { flex: 0 1 16rem }
.bm3d-report img { width: 100% }
.bm3d-report .pixels { image-rendering: pixelated; background: #cfe0f5 }
.bm3d-report figcaption, .bm3d-report .aside { font-size: 0.9rem; color: #555 }
.bm3d-report .concern { background: #fdf1dc; border-left: 4px solid #d98a00; padding: 0.5rem 1rem }
.bm3d-report th, .bm3d-report td { padding: 0 0.6rem; text-align: right; font-size: 0.9rem }
</style>"""


def tag(name: str, text: str, style: str = "") -> str:
    attribute = f' class="{style}"' if style else ""
    return f"<{name}{attribute}>{escape(text)}</{name}>"


def bullets(sentences: Iterable[str]) -> str:
    return f"<ul>{''.join(tag('li', sentence) for sentence in sentences)}</ul>"


def row(elements: Iterable[str], style: str = "") -> str:
    return f'<div class="{f"row {style}".strip()}">{"".join(elements)}</div><br>'


def _figure(png: bytes, caption: str, attributes: str) -> str:
    source = f"data:image/png;base64,{base64.b64encode(png).decode()}"
    image = f'<img {attributes} alt="{escape(caption)}" src="{source}">'
    return f"<figure>{image}{tag('figcaption', caption)}</figure>"


def figure(picture: Picture, caption: str) -> str:
    attributes = f'class="pixels" style="aspect-ratio: {picture.aspect:.4f}"'
    return _figure(picture.png(), caption, attributes)


def table(name: str, headings: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    lines = [[tag("th", text) for text in headings], *([tag("td", c) for c in r] for r in rows)]
    body = "".join(f"<tr>{''.join(cells)}</tr>" for cells in lines)
    return f"<table>{tag('caption', name)}{body}</table>"


def spot_plot(curves: Mapping[str, Rows], label: str, caption: str) -> str:
    """Plot a share of the spots' light against their intensity."""
    from matplotlib.figure import Figure  # slow to import
    from matplotlib.ticker import LogLocator, NullFormatter

    drawing = Figure((5.4, 3), 140, layout="constrained")
    axes = drawing.subplots()
    axes.axhspan(90, 110, color="#e2f0e2", linewidth=0)
    for (name, rows), style in zip(curves.items(), ("o-", "s--"), strict=False):
        light, kept = np.array(rows).reshape(-1, 2).T
        axes.semilogx(light, 100 * kept, style, label=name, markersize=4)
    axes.set(xlabel="Summed intensity of a spot, above its background", ylabel=f"{label}, %")
    axes.set_ylim(min(0, axes.get_ylim()[0]), max(115, axes.get_ylim()[1]))
    low, high = axes.get_xlim()
    axes.xaxis.set_major_locator(LogLocator(subs=(1, 3) if high < 100 * low else (1,)))
    axes.xaxis.set_major_formatter("{x:,g}")
    axes.xaxis.set_minor_formatter(NullFormatter())
    axes.spines[["top", "right"]].set_visible(False)
    if len(curves) > 1:
        axes.legend(frameon=False, loc="lower right")
    drawing.savefig(file := io.BytesIO(), format="png", metadata={"Software": None})
    return _figure(file.getvalue(), caption, 'class="plot"')


def fragment_of(parts: Iterable[str]) -> str:
    """Return styled HTML to embed in a page or a notebook."""
    body = "\n".join(parts)
    return f'{_STYLE}\n<div class="bm3d-report">\n{body}\n</div>'


def page_of(title: str, parts: Iterable[str]) -> bytes:
    head = (
        '<!DOCTYPE html>\n<html lang="en">\n<meta charset="utf-8">\n'
        '<meta name="generator" content="napari-bm3d">\n'
        '<meta name="viewport" content="width=device-width, initial-scale=1">\n'
    )
    body = fragment_of([tag("h1", title), *parts])
    return f"{head}{tag('title', title)}\n{body}\n</html>\n".encode(errors="replace")
