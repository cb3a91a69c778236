"""Background jobs: a run on layers or on a folder, saving, and the assessment report."""

from .background_task import Task
from .compiling import compile_ahead, compiler
from .console_code import python_calls
from .folder_run import FolderChoices, FolderRun
from .layer_run import LayerRun
from .pacing import call_soon
from .reporting import Reporting
from .saving import FILTERS, Saving

__all__ = [
    "FILTERS",
    "FolderChoices",
    "FolderRun",
    "LayerRun",
    "Reporting",
    "Saving",
    "Task",
    "call_soon",
    "compile_ahead",
    "compiler",
    "python_calls",
]
