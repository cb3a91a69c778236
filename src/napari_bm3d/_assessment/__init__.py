"""Measure what a denoiser does to an image, without ground truth, and report it."""

from .levels import NoiseLevels, levels_in
from .methods_text import Citation, methods_paragraph
from .misfit import estimate_for_comparison, misfits
from .page import Chapter, page_of
from .probing import Concern, probe
from .report import Report, chapter_of
from .wording import channel_labels, labelled, number

__all__ = [
    "Chapter",
    "Citation",
    "Concern",
    "NoiseLevels",
    "Report",
    "channel_labels",
    "chapter_of",
    "estimate_for_comparison",
    "labelled",
    "levels_in",
    "methods_paragraph",
    "misfits",
    "number",
    "page_of",
    "probe",
]
