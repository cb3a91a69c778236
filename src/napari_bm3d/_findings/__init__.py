"""What a call finds out about an image, as data, and its way to the user."""

from .finding import PYTHON, Finding, Kind, Refusal, Setting, TooSmall, Vocabulary
from .reporting import collected_findings, collected_notices, inform, warn

__all__ = [
    "PYTHON",
    "Finding",
    "Kind",
    "Refusal",
    "Setting",
    "TooSmall",
    "Vocabulary",
    "collected_findings",
    "collected_notices",
    "inform",
    "warn",
]
