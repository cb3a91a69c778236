"""A `Finding` is a message as data: a template, the figures to put in, and a remedy.

Each front end (Python, the command line, the napari panel) has its own names for the settings, and
turns a finding into text with its own `Vocabulary`.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from enum import Enum
from typing import Any, NamedTuple


class Kind(Enum):
    """The message templates.

    The placeholders `remedy`, `given` and `sigma` stand for settings, as the front end names them.
    Any other is filled from the finding's `figures`, or from the `Vocabulary` field of that name.
    """

    # Warnings about the noise and the axes.
    DOUBTFUL = (
        "The noise estimate is unsure: the image's fine grain could be noise or the sample, and "
        "sigma was taken as {taken:.3g}. Look at what is left, and settle it with "
        "{remedy}{estimating}. Or give {sigma}, or a model from a plainer image of the same setup."
    )
    NO_NOISE = (
        "Next to no noise was found, so next to none will be removed. If the image is "
        "noisy, try {remedy}{estimating}, or give {sigma}."
    )
    MANY_SINGLE_PIXELS = (
        "Very many single pixels stand out, and will stay or be smeared out. If they are photons "
        "over a background that is uneven or was subtracted, denoise the raw frames. If they are "
        "faults, pass {remedy}{estimating}."
    )
    WRONG_UNIT = (
        "{given} looks like the wrong unit for a {dtype} image whose values span about "
        "{extent:.3g}. Give {sigma} in the units of the image, or {nothing} to estimate it."
    )
    COLOURS_AS_STACK = (
        "The image has shape {shape}, so it is taken as a stack of planes {width} pixels wide. If "
        "the last axis holds colours, pass {remedy}."
    )
    UNKNOWN_AXIS = (
        "The axis {name!r} is taken as a stack of images with one kind of noise. If it holds "
        "channels, pass {remedy}. If not, name it t, z or image to be spared this warning."
    )

    # Warnings about deconvolution.
    PSF_TOO_WIDE = (
        "The PSF is too wide for the image{channel}, which has sharper detail than it allows. One "
        "of {share:.0%} of its width fits better, and is used. Check the optics and the voxel "
        "size. Beads that are too large, or a compressed image, have the same effect."
    )
    PSF_MISFIT = (
        "The image{channel} is far sharper than the PSF allows, so it is only denoised. Check the "
        "optics and the voxel size, and that the image is raw: not compressed, sharpened or "
        "deconvolved."
    )
    AT_THE_LIMIT = (
        "The image{channel} was still changing at the limit of {count} iterations. If it has dark "
        "rims or grain, check the PSF and give fewer. If blur is left, give {remedy}."
    )
    UNDERSAMPLED = (
        "The PSF is undersampled: along {axes}, nearly all its light falls in one voxel. "
        "Deconvolution can sharpen little there. Check the voxel size, and record smaller voxels."
    )
    SATURATED = (
        "The image is saturated at {top:g}, in about {share:.2g} % of its pixels. They stay as "
        "they are, and the light that they lost is missing. Record it with less light."
    )

    # Warnings about a camera's calibration. Its maps hold a figure, such as the gain, per pixel.
    DARK_SAW_LIGHT = (
        "The dark frames seem to have seen light: {sign}. That light would be taken from every "
        "image. Record them again with the shutter closed and the room dark."
    )
    UNEVEN_LIGHT = (
        "{name} are uneven: some parts are {times:.2g} times as bright as others. That is taken as "
        "the lamp's pattern, and only each pixel's difference from its neighbours is kept."
    )
    GAIN_MAP_UNUSED = (
        "The image does not show the pattern of the camera's gain map, so only the map's median is "
        "used. Lit frames give a better one."
    )
    CAMERA_MISFIT = (
        "The image's noise is {times:.2g} times what the camera's gain and offset say, so it is "
        "measured on the image. The offset has drifted, or the readout mode is another."
    )

    # The concerns that `assess` reports.
    MISFIT = (
        "The noise that was given does not fit this image: it is {times} times what the image "
        "shows, so denoising is {effect}. {unaided}, or use a model from the same camera and "
        "settings."
    )
    OTHER_GRAIN = (
        "The noise that was given does not fit this image, whose grain is {grain}. {unaided}, or "
        "use a model from images that were processed alike."
    )
    NO_NOISE_FOR_MODEL = (
        "The noise that was given does not fit this image, which shows none, so denoising is too "
        "strong. Check that this is the raw image. {unaided}."
    )
    STRENGTH = "At {times:.2g} times the usual strength, denoising is {effect}. Use {remedy}."
    STRUCTURE_REMOVED = (
        "Part of the sample was removed with the noise, so denoising is too strong there. Look at "
        "what was removed, and try {remedy}{estimating}."
    )
    FAINT_SPOTS = (
        "This image has faint spots that lose light. To measure them, use {remedy}, or the width "
        "of your own regions."
    )
    BENT_TRACKS = (
        "This movie has moving spots, and filtering along time smooths their tracks: {kept:.0%} of "
        "their motion from frame to frame is kept. Diffusion then reads as too slow, and as "
        "directed. To track them, denoise each frame on its own."
    )
    FAINT_CHANNEL = (
        "It is faint where another channel shows structure, and loses light there, so ratios come "
        "out too low. To measure it, use {remedy}, or the width of your own regions."
    )

    UNEXPLAINED = (
        "Blurred again, the result differs from the image by {times:.2g} times the noise, and the "
        "sample shows in that difference. Some blur is left, or the PSF is not that of this image. "
        "Check the optics, or record beads."
    )

    # Phrases in the description of a noise model.
    UNSURE = "unsure whether its grain is noise or texture"
    HOT_PIXELS = "seems to have hot pixels: {remedy} replaces them"
    STRIPES = "seems to have striped {lines}: {remedy} removes that"

    # Notices of automatic choices.
    STACK_CHOICE = "Along axis {axis}{channel}: {choice}"
    SOLVER_CHOICE = "Deconvolving{channel} over a background of {background:.4g}: {choice}"
    BEADS_USED = "Beads used: {used} of {all}. Left out: {others}"
    MAPS_FOUND = "The image was found on the camera's maps, at {remedy}"

    # Errors, raised as a `Refusal`.
    PART_OF_A_DATA_SHEET = "The camera's data sheet is not whole. Also give {needed}."
    MAPS_TURNED = (
        "The camera's maps are {how} against the image. {fix}, or calibrate on frames that were "
        "saved as the image was."
    )
    MAPS_BINNED = (
        "The {binned} binned {factor} x {factor}, and the {other} not. Calibrate the camera with "
        "the image's binning."
    )
    MAPS_TOO_SMALL = (
        "The image of {shape} pixels{where} reaches beyond the camera's maps of {maps}. Calibrate "
        "the part of the sensor that the image shows, or all of it."
    )
    MAPS_ELSEWHERE = (
        "The camera's pattern shows that the image starts at {found} of its maps, and not at "
        "{told}. Give {remedy}."
    )
    MAPS_NOT_FOUND = (
        "The image of {shape} pixels was not found on the camera's maps of {maps}. If it is a crop "
        "that is too bright or small to show their pattern, give {remedy}. Otherwise the maps are "
        "of another camera or readout mode."
    )
    OTHER_MODE = (
        "The camera's maps do not fit the image: it does not show their {what}. They are of "
        "another readout mode, camera or part of the sensor, or the image is no longer raw. "
        "Calibrate with the image's settings, exposure time and temperature."
    )
    LESS_DARK_CURRENT = (
        "The image's hot pixels are only {share:.0%} as bright as in the camera's maps, and would "
        "turn into holes. Record dark frames with the image's exposure time and temperature."
    )
    UNDER_THE_OFFSET = (
        "Parts of the image lie at {level:.4g}, under the camera's offset of {offset:.4g}. The "
        "maps are of another readout mode, the dark frames saw light, or the image is no longer "
        "in raw counts. Calibrate with the image's settings."
    )
    TOO_SMALL = (
        "The image is too small to estimate its noise: that takes {blocks} blocks of {side} x "
        "{side} pixels with few missing. Pass {sigma}, or {model} from a larger image."
    )
    PLANE_NOT_LAST = (
        "The image has shape {shape}, so its planes are taken to be {plane} pixels, which is too "
        "small to show their noise. Put y and x last, as in (z, y, x): for (x, y, z), transpose "
        "the array. If the last axis holds channels, pass {remedy}."
    )
    NO_PIXEL_SIZE = "The image has no pixel size, so give {given} in pixels, as 8px."
    UNDER_A_PIXEL = (
        "The width comes to {pixels:.2g} pixels. Give {given} of at least one pixel, or with its "
        "unit, as 0.8um."
    )
    MISSING_OPTICS = (
        "The optics{of} are not all known. Missing: {missing}. Set {needed}. Or give an image of "
        "the PSF, with {remedy}."
    )
    UNMODELLED = (
        "There is no model of the PSF for the way that it was recorded: {kind}. Give an "
        "image of the PSF, with {remedy}.{stand_in}"
    )
    UNMODELLED_CHANNEL = (
        "There is no model of the PSF for the way that {it} was recorded: {kind}. To only denoise "
        "it, write none in its place in {none}. Or give images of the PSFs, with {remedy}."
        "{stand_in}"
    )
    AS_A_CONFOCAL = "A confocal's PSF comes near to it: for that, set {kind} and {pinhole}."
    CONTRADICTION = (
        "The file contradicts itself{where}: {conflict}. Give an image of the PSF, with {remedy}. "
        "Or say which microscope it was, with {microscope}.{stand_in}"
    )
    EXCITED_BY_LONGER = (
        "The excitation of {excitation:.4g} nm{where} is longer than the emission of "
        "{emission:.4g} nm, as only in a two-photon microscope. Set {remedy}, or correct {wrong}."
    )
    OTHER_MICROSCOPE = (
        "The file says {kind}{where}, but {given} was set for all files. Leave that to the files, "
        "or give this one alone."
    )
    BEADS_WITHOUT_STEPS = (
        "The beads' size can be taken out only if their voxel size is known. Set {remedy}."
    )
    TWO_STEPS_FOR_A_STACK = (
        "{given} has two steps that differ, which would be oblong pixels, but the image is a "
        "stack. Give z,y,x, as in {z:g},{y:g},{y:g}."
    )
    NOT_ONE_PER_CHANNEL = (
        "{given} is given for {values} channels, but the image has {channels}. Give one for all, "
        "or one for each.{comma}"
    )
    NOISE_NOT_PER_CHANNEL = (
        "The noise is given for {values} channels, but the image has {channels}. Give one value, "
        "or one per channel.{comma}"
    )
    NO_SUCH_AXIS = "{given} is out of range for an image of shape {shape}. {fix}."
    AXIS_OF_CHANNELS = "{given} is the channel axis of the image of shape {shape}. {fix}."
    AXIS_IN_PLANE = (
        "{given} lies within the planes of the image of shape {shape}, which are its last two "
        "axes. {fix}, or move the stack's axis to the front first."
    )


class Setting(NamedTuple):
    """An argument of the public functions. With a `value` of None, a message only names it."""

    name: str
    value: Any = None


class Vocabulary(NamedTuple):
    """How one front end names its settings: as keywords, flags or controls."""

    setting: Callable[[Setting], str]
    #: Follows a setting of the noise estimate, to say where to set it: " in estimate_noise".
    estimating: str
    #: What the user gives as sigma to have the noise estimated: "None".
    nothing: str
    #: What the user gives to use a noise model: "a NoiseModel".
    model: str
    #: Starts a sentence that says how to have the noise estimated: "Leave sigma out".
    unaided: str


def _as_keyword(setting: Setting) -> str:
    name, value = setting
    text = f"{value:g}" if isinstance(value, float) else repr(value)
    # In Python, these three settings are calls and not keywords.
    if name == "beads":
        return "measure_psf"
    if name == "origin":
        return "camera.at(row, column)" if value is None else f"camera.at{value}"
    if name == "strength":
        return f"noise.scaled({text})" if value != 1 else "the model without scaled()"
    return name if value is None else f"{name}={text}"


PYTHON = Vocabulary(_as_keyword, " in estimate_noise", "None", "a NoiseModel", "Leave sigma out")


@dataclass(frozen=True)
class Finding:
    kind: Kind
    #: The values of the template's placeholders. A tuple of settings is joined with commas, and a
    #: nested finding is worded as a further sentence.
    figures: Mapping[str, Any] = field(default_factory=dict, hash=False)
    #: The settings, any one of which would help.
    remedy: tuple[Setting, ...] = ()
    #: The setting that is at fault.
    given: Setting | None = None

    def worded(self, words: Vocabulary) -> str:
        terms = words._asdict() | {
            "remedy": " or ".join(dict.fromkeys(map(words.setting, self.remedy))),
            "given": self.given and words.setting(self.given),
            "sigma": words.setting(Setting("sigma")),
        }
        for name, figure in self.figures.items():
            are_settings = isinstance(figure, tuple) and figure and isinstance(figure[0], Setting)
            if isinstance(figure, Finding):
                figure = f" {figure.worded(words)}"
            terms[name] = ", ".join(map(words.setting, figure)) if are_settings else figure
        return str(self.kind.value.format(**terms))


class Refusal(ValueError):
    """An error that keeps its finding, so that a front end can name arguments in its own way."""

    def __init__(self, finding: Finding) -> None:
        super().__init__(finding.worded(PYTHON))
        self.finding = finding

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.finding,)


class TooSmall(Refusal):
    """The image holds too few pixels to show its noise."""
