"""The result of `assess`."""

import textwrap
from collections.abc import Iterator
from os import PathLike
from pathlib import Path

from .._findings import PYTHON
from .._whole_file import write_whole
from . import wording
from .added_spots import RecoveryTables
from .page import Chapter, fragment_of, page_of


class Report:
    """What a denoiser does to one image, as returned by `assess`.

    Print it, let a notebook show its plots, or `save` it as a page. Its measurements are tuples
    with an entry for each channel.

    Examples
    --------
    >>> import numpy as np
    >>> report = assess(np.random.default_rng(0).normal(100, 5, (128, 128)), sigma=12)
    >>> "too strong" in report.concerns[0]
    True
    """

    def __init__(self, chapter: Chapter) -> None:
        self._chapter, self._probes = chapter, chapter.probes

    @property
    def noise_left(self) -> tuple[float, ...]:
        """The fraction of the noise's standard deviation that survives."""
        return self._probes.noise_left

    @property
    def spots(self) -> RecoveryTables:
        """For each channel, pairs of a test spot's summed intensity and the fraction that is kept.

        The intensities are in the image's units, and the faintest comes first. In a stack, these
        spots last through all planes, and the intensity is that in one plane.
        """
        return self._probes.spots

    @property
    def events(self) -> RecoveryTables | None:
        """As `spots`, for spots that last for one plane of a stack. None for a single plane."""
        return self._probes.events

    @property
    def residual(self) -> tuple[float, ...]:
        """The root mean square of what was removed, in modelled sigmas: usually under 1."""
        return self._probes.residual

    @property
    def has_structure(self) -> tuple[bool, ...]:
        """Whether what was removed holds more than noise."""
        return self._probes.has_structure

    @property
    def concerns(self) -> list[str]:
        """The problems that were found, each in words with what to do. The list may be empty."""
        return self._chapter.concerns(PYTHON)

    @property
    def methods(self) -> str:
        """A paragraph for a methods section, with the version, the settings and citations."""
        return self._chapter.methods

    def save(self, path: str | PathLike[str], *, overwrite: bool = False) -> None:
        """Write one HTML page that needs no other file, with before, after and the residual.

        Raises
        ------
        FileExistsError
            If the file exists with other content, unless `overwrite` is true.
        """
        page = page_of("Denoising report", [self._chapter.html(PYTHON)])
        write_whole(page, Path(path), overwrite=overwrite)

    def _lines(self) -> Iterator[str]:
        def paragraph(text: str, first: str = "  ") -> str:
            return textwrap.fill(text, 96, initial_indent=first, subsequent_indent=" " * len(first))

        probes = self._probes
        yield f"Denoising report, measured on {wording.extent_of(probes)}"
        for channel, name in enumerate(self._chapter.labels):
            yield f"\n{name}".rstrip()
            yield from map(paragraph, wording.facts_of(probes, channel))
            for kind, rows in wording.spot_tables(probes, channel).items():
                cells = [(wording.number(light), f"{100 * kept:.0f} %") for light, kept in rows]
                for label, row in zip((kind, "kept"), zip(*cells, strict=True), strict=False):
                    width = max(6, *(len(light) for light, _ in cells))
                    yield f"  {label:>18}: {' '.join(cell.rjust(width) for cell in row)}"
        yield "\nConcerns"
        yield from (paragraph(concern, "  - ") for concern in self.concerns)
        if not self.concerns:
            yield paragraph(wording.no_concern_text(probes, PYTHON))
        yield "\nMethods"
        yield paragraph(self.methods)

    def __repr__(self) -> str:
        return "\n".join(self._lines())

    def _repr_html_(self) -> str:
        return fragment_of([self._chapter.html(PYTHON)])


def chapter_of(report: Report) -> Chapter:
    """Unwrap a report for a front end, which has its own channel names and vocabulary."""
    return report._chapter
