"""Warnings, notices and errors as data, so that each front end can word them in its own terms."""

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
