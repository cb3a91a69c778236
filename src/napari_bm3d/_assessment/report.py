"""The result of `assess`."""

from os import PathLike
from pathlib import Path

from .._findings import PYTHON
from .._whole_file import write_whole
from .added_spots import RecoveryTables
from .chapter import Chapter
from .page import fragment_of, tag


class Report:
    """What a denoiser or a deconvolution does to one image, as returned by `assess`.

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
        """The fraction of the noise's standard deviation that survives.

        After a deconvolution it can be over one, as sharpening raises the noise too.
        """
        return self._probes.noise_left

    @property
    def spots(self) -> RecoveryTables:
        """For each channel, pairs of a test spot's summed intensity and the fraction that is kept.

        The intensities are in the image's units, and the faintest comes first. In a stack, these
        spots last through all planes, and the intensity is that in one plane. After a
        deconvolution, it is the fraction that lies within one width of the PSF from the spot.
        """
        return self._probes.spots

    @property
    def events(self) -> RecoveryTables | None:
        """As `spots`, for spots that last for one plane of a stack. None for a single plane."""
        return self._probes.events

    @property
    def residual(self) -> tuple[float, ...]:
        """The root mean square of what was removed, in modelled sigmas: usually under 1.

        For a deconvolution, that is the image less the result blurred again. It should be about 1.
        """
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
        page = self._chapter.page([self._chapter.html(PYTHON)])
        write_whole(page, Path(path), overwrite=overwrite)

    def __repr__(self) -> str:
        return "\n".join(self._chapter.lines())

    def _repr_html_(self) -> str:
        return fragment_of([self._chapter.html(PYTHON), tag("p", self._chapter.caveats, "aside")])


def chapter_of(report: Report) -> Chapter:
    """Unwrap a report for a front end, which has its own channel names and vocabulary."""
    return report._chapter
