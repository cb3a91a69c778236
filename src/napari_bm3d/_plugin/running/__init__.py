"""Work in the background: a run that ends in layers, saving, and a report."""

from .background_task import Task
from .console_code import python_call, python_calls
from .layer_run import Run
from .pacing import soon
from .reporting import Reporting
from .saving import FILTERS, Saving

__all__ = ["FILTERS", "Reporting", "Run", "Saving", "Task", "python_call", "python_calls", "soon"]
