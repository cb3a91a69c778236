"""The report on one deconvolved image."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import ClassVar

from .._arrays import Matrix
from .._findings import Vocabulary
from .._psf import exact_widths
from .added_spots import RecoveryTables
from .blur_probing import spot_reach
from .chapter import Chapter
from .page import Rows, figure, row
from .pictures import RESIDUAL_LIMIT, Picture, Steps, limits_of, psf_pictures, stretch_of
from .wording import labelled, number

_MICRON = "\N{MICRO SIGN}m"
# A PSF's width in voxels. The first meets Nyquist's limit, but for a tenth. Under the second, the
# detail is mostly lost, and under the third, even the width cannot be told.
_WELL_SAMPLED, _COARSE, _UNRESOLVED = 1.8, 1.4, 1.2
_PSF_CAPTIONS = (
    "The PSF from above (x-y), with its faint parts brightened.",
    "The PSF from the side (x-z).",
)
_FROM_ABOVE = (
    "Before, from above.",
    "After, with a contrast of its own.",
    f"What the result does not explain, from {RESIDUAL_LIMIT} times the noise below zero (black) "
    "to as much above (white). With the right PSF, it looks like even grain.",
)
_FROM_THE_SIDE = (
    "Before, from the side (x-z): a thin slab through the brightest place.",
    "After.",
    "What the result does not explain.",
)


def _by_axis(psf: Matrix, steps: Steps) -> list[tuple[str, float, float | None]]:
    """Return the name, the PSF's width in voxels and the step of x, y and z, in that order."""
    return list(zip("xyz", exact_widths(psf)[::-1].tolist(), steps[::-1], strict=False))


def widths_in_words(psf: Matrix, steps: Steps) -> str:
    def length(voxels: float, step: float | None) -> str:
        if voxels < _UNRESOLVED:
            return f"under {step:.2g} {_MICRON}" if step else "under 1 voxel"
        return f"{voxels * step:.2f} {_MICRON}" if step else f"{voxels:.1f} voxels"

    widths = (f"{length(voxels, step)} in {axis}" for axis, voxels, step in _by_axis(psf, steps))
    return f"At half its height, the PSF measures {', '.join(widths)}."


def _sampling_in_words(psf: Matrix, steps: Steps) -> str:
    def sentence(name: str, voxels: float, step: float | None) -> str:
        if voxels >= _WELL_SAMPLED:
            return f"The {name} are fine enough: the PSF spans {voxels:.1f}."
        if voxels < _UNRESOLVED:
            return f"The {name} are too coarse: the whole PSF falls into one."
        better = f" Steps of {step * voxels / 2:.2g} {_MICRON} would do." if step else ""
        verdict = "a little" if voxels >= _COARSE else "too"
        return f"The {name} are {verdict} coarse: the PSF spans only {voxels:.1f}.{better}"

    x, y, *depth = _by_axis(psf, steps)
    parts = [
        sentence("pixels", *(x if x[1] <= y[1] else y)[1:]),
        *(sentence("planes", *z[1:]) for z in depth),
    ]
    return " ".join(["To record all detail, the PSF must span two pixels or planes.", *parts])


@dataclass(frozen=True, kw_only=True)
class BlurChapter(Chapter):
    title: ClassVar[str] = "Deconvolution report"
    subject: ClassVar[str] = "What deconvolution did"
    share: ClassVar[str] = "gathered"
    caveats: ClassVar[str] = (
        "The true image is not known. A good fit does not prove the PSF right: one that is too "
        "narrow fits too, and leaves blur. Do not report the sizes or the peak heights of small "
        "objects in the result, as both depend on their brightness."
    )

    #: For each channel, the PSF as it was used, and the solver with its iterations in words.
    psfs: Sequence[Matrix]
    solvers: Sequence[str]
    #: As in `BlurResults`.
    raw_spots: RecoveryTables
    sections: Matrix | None
    #: For each channel, where its PSF came from. Only a front end knows this and the voxel size.
    origins: Sequence[str] = ()
    voxel: Steps = (None, None, None)

    def _origin(self, channel: int) -> list[str]:
        return [f"{text[0].upper()}{text[1:]}." for text in self.origins[channel : channel + 1]]

    def _is_sharpened(self, channel: int) -> bool:
        return self.psfs[channel].size > 1

    def _setup(self, channel: int) -> list[str]:
        if not self._is_sharpened(channel):
            return ["It was only denoised."]
        widths = widths_in_words(self.psfs[channel], self.voxel)
        return [*self._origin(channel), widths, f"The solver ran {self.solvers[channel]}."]

    @property
    def methods(self) -> str:
        setups = (labelled(name, " ".join(self._setup(c))) for c, name in enumerate(self.labels))
        return " ".join([self.paragraph, *setups])

    def _no_concern(self, _words: Vocabulary) -> str:
        return "None was found."

    def _fit(self, channel: int) -> str:
        verdict = "shows the sample" if self.probes.has_structure[channel] else "looks like noise"
        return (
            f"Blurred again, the result differs from the image by "
            f"{self.probes.residual[channel]:.2f} times the noise, and the difference {verdict}. "
            "About 1 is best."
        )

    def _gathering(self, channel: int) -> list[str]:
        if not (rows := self.probes.spots[channel]):
            return []
        (faintest, _), (brightest, most) = rows[0], rows[-1]
        alike = next(light for light, share in rows if share >= min(0.9 * most, most))
        faint = f" Spots under about {number(alike)} are gathered less." if alike > faintest else ""
        return [
            f"Of a bright spot's light ({number(brightest)} in all), {most:z.0%} lies at the spot "
            f"afterwards, and {self.raw_spots[channel][-1][1]:z.0%} before.{faint}".replace(
                "%", " %"
            )
        ]

    def _facts(self, channel: int) -> list[str]:
        noise = f"The noise is {self.probes.noise_left[channel]:.2f} times as strong as before."
        if self.probes.noise_left[channel] > 1:
            noise += " That is the price of sharpening; a lower sharpness brings it down."
        if not self._is_sharpened(channel):
            return [*self._setup(channel), noise]
        sampling = _sampling_in_words(self.psfs[channel], self.voxel)
        return [
            *self._setup(channel),
            sampling,
            self._fit(channel),
            noise,
            *self._gathering(channel),
        ]

    def _curves(self, channel: int) -> dict[str, Rows]:
        curves: dict[str, Rows] = {
            "After": self.probes.spots[channel],
            "Before": self.raw_spots[channel],
        }
        return curves if self._is_sharpened(channel) else {}

    def _spot_caption(self, channel: int) -> str:
        psf = self.psfs[channel]
        box = " x ".join(str(2 * reach + 1) for reach in spot_reach(psf)[::-1][: psf.ndim])
        return (
            "Points of light were blurred by the PSF and added to this image. This is the share of "
            f"their light in a box of {box} voxels around them. Spots can be compared in the "
            "result where the curve is flat. Over 100 %, they take light from their surroundings."
        )

    def _pictures(self, channel: int) -> Iterator[str]:
        def three(planes: Matrix, stretch: float) -> list[Picture]:
            pair = [Picture.between(plane, *limits_of(plane), stretch) for plane in planes[:2]]
            return [*pair, Picture.of_residual(planes[2], stretch)]

        if self._is_sharpened(channel):
            pictures = psf_pictures(self.psfs[channel], self.voxel)
            yield row(map(figure, pictures, _PSF_CAPTIONS), "small")
        yield row(map(figure, three(self.probes.previews[channel], 1), _FROM_ABOVE))
        if self.sections is not None:
            pictures = three(self.sections[channel], stretch_of(self.voxel))
            yield row(map(figure, pictures, _FROM_THE_SIDE))
