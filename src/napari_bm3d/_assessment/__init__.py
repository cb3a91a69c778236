"""Measure what denoising or deconvolution does to an image, without ground truth; report it."""

from .blur_chapter import BlurChapter, widths_in_words
from .blur_probing import probe_deconvolution
from .chapter import Chapter
from .levels import NoiseLevels, levels_in
from .methods_text import Citation, deconvolution_paragraph, methods_paragraph
from .misfit import estimate_for_comparison, misfits
from .pictures import Picture, brightest_place, limits_of, psf_pictures, slab_around, stretch_of
from .probing import Concern, model_concerns, probe
from .report import Report, chapter_of
from .wording import channel_labels, labelled, number

__all__ = [
    "BlurChapter",
    "Chapter",
    "Citation",
    "Concern",
    "NoiseLevels",
    "Picture",
    "Report",
    "brightest_place",
    "channel_labels",
    "chapter_of",
    "deconvolution_paragraph",
    "estimate_for_comparison",
    "labelled",
    "levels_in",
    "limits_of",
    "methods_paragraph",
    "misfits",
    "model_concerns",
    "number",
    "probe",
    "probe_deconvolution",
    "psf_pictures",
    "slab_around",
    "stretch_of",
    "widths_in_words",
]
