"""From files to files, for the command and for the widget's folders."""

from .datasets import run_plan
from .job import Job, Listener, explained
from .shared_model import NoiseSource

__all__ = ["Job", "Listener", "NoiseSource", "explained", "run_plan"]
