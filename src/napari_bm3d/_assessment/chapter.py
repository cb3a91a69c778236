"""The report on one denoised image, as text and as HTML."""

import textwrap
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import ClassVar

from .._findings import PYTHON, Vocabulary
from . import wording
from .page import Rows, bullets, figure, page_of, row, spot_plot, table, tag
from .pictures import RESIDUAL_LIMIT, Picture, limits_of
from .probing import ProbeResults

_CAPTIONS = (
    "Before.",
    "After, with the same contrast.",
    f"What was removed, from {RESIDUAL_LIMIT} times the noise below zero (black) to as much above "
    "(white). It should look like even grain, in which you cannot make out the sample.",
)


@dataclass(frozen=True)
class Chapter:
    title: ClassVar[str] = "Denoising report"
    #: The heading for a lone channel.
    subject: ClassVar[str] = "What denoising did"
    #: What the share of a test spot's light is called.
    share: ClassVar[str] = "kept"
    caveats: ClassVar[str] = (
        "The true image is not known, so this page cannot say how close the result is to it. What "
        "is left of the noise is smooth, and can look like faint spots: confirm any that you count "
        "in the raw image, and take error bars from there."
    )

    probes: ProbeResults
    #: The paragraph for a methods section, as far as the public function can know it.
    paragraph: str
    heading: str = ""
    channel_names: Sequence[str | None] = ()
    #: Concerns that arose afterwards, such as losses when the result was saved.
    notes: Sequence[str] = ()

    @property
    def methods(self) -> str:
        return self.paragraph

    @property
    def labels(self) -> list[str]:
        return wording.channel_labels(len(self.probes.noise_left), self.channel_names)

    def concerns(self, words: Vocabulary) -> list[str]:
        return [
            wording.labelled("" if channel is None else self.labels[channel], finding.worded(words))
            for finding, channel in self.probes.concerns
        ]

    def _no_concern(self, words: Vocabulary) -> str:
        return wording.no_concern_text(self.probes, words)

    def _facts(self, channel: int) -> list[str]:
        return wording.facts_of(self.probes, channel)

    def _curves(self, channel: int) -> dict[str, Rows]:
        return dict(wording.spot_tables(self.probes, channel))

    def _spot_caption(self, _channel: int) -> str:
        return (
            f"Test spots, {2.355 * self.probes.spot_size:.2g} pixels wide at half their height, "
            "were added to this image, and measured after denoising, in the image's units. In the "
            "green band, a spot's intensity is right within a tenth."
        )

    def _pictures(self, channel: int) -> Iterator[str]:
        before, after, residual = self.probes.previews[channel]
        pictures = [Picture.between(plane, *limits_of(before)) for plane in (before, after)]
        yield row(map(figure, [*pictures, Picture.of_residual(residual)], _CAPTIONS))

    def _channel_html(self, channel: int, *, with_images: bool) -> Iterator[str]:
        yield bullets(self._facts(channel))
        curves = {name: rows for name, rows in self._curves(channel).items() if rows}
        headings = "Summed intensity", self.share.capitalize()
        elements = [table(name, headings, wording.cells_of(rows)) for name, rows in curves.items()]
        if with_images and channel < len(self.probes.previews):
            yield from self._pictures(channel)
            label, caption = f"Light {self.share}", self._spot_caption(channel)
            elements[:0] = [spot_plot(curves, label, caption)] if curves else []
        yield row(elements)

    def html(self, words: Vocabulary, *, with_images: bool = True) -> str:
        parts = [tag("h2", self.heading)] if self.heading else []
        parts += [tag("p", f"Measured on {wording.extent_of(self.probes)}.", "aside")]
        concerns = [tag("p", text, "concern") for text in (*self.notes, *self.concerns(words))]
        parts += [tag("h3", "Concerns"), *(concerns or [tag("p", self._no_concern(words))])]
        for channel, name in enumerate(self.labels):
            parts += [tag("h3", name or self.subject)]
            parts += self._channel_html(channel, with_images=with_images)
        return "\n".join([*parts, tag("h3", "For a methods section"), tag("p", self.methods)])

    @classmethod
    def page(cls, chapters: Iterable[str], name: str = "") -> bytes:
        """Return a whole page. `chapters` come from `html`."""
        parts = [*chapters] or [tag("p", "No image could be assessed.")]
        title = f"{cls.title}: {name}" if name else cls.title
        return page_of(title, [*parts, tag("p", cls.caveats, "aside")])

    def lines(self) -> Iterator[str]:
        def paragraph(text: str, first: str = "  ") -> str:
            return textwrap.fill(text, 96, initial_indent=first, subsequent_indent=" " * len(first))

        yield f"{self.title}, measured on {wording.extent_of(self.probes)}"
        for channel, name in enumerate(self.labels):
            yield f"\n{name}".rstrip()
            yield from map(paragraph, self._facts(channel))
            for kind, rows in self._curves(channel).items():
                cells = wording.cells_of(rows)
                for label, line in zip((kind, self.share), zip(*cells, strict=True), strict=False):
                    width = max(6, *(len(light) for light, _ in cells))
                    yield f"  {label:>18}: {' '.join(cell.rjust(width) for cell in line)}"
        yield "\nConcerns"
        concerns = [paragraph(concern, "  - ") for concern in self.concerns(PYTHON)]
        yield from concerns or [paragraph(self._no_concern(PYTHON))]
        yield "\nMethods"
        yield paragraph(self.methods)
