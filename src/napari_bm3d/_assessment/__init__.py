"""What a denoiser does to one image, found without the truth, and the report of that."""

from .levels import Levels, levels_in
from .methods_text import Citation, methods_paragraph
from .misfit import misfits, own_noise
from .page import Chapter, page_of
from .probing import Concern, probe
from .report import Report, chapter_of
from .wording import channel_labels, labelled, number

__all__ = [
    "Chapter",
    "Citation",
    "Concern",
    "Levels",
    "Report",
    "channel_labels",
    "chapter_of",
    "labelled",
    "levels_in",
    "methods_paragraph",
    "misfits",
    "number",
    "own_noise",
    "page_of",
    "probe",
]
