"""From files to files, for the command and for the widget's folders."""

from .batch import Batch, plan_for
from .job import SAME, Job, explained
from .shared_model import NoiseSource

__all__ = ["SAME", "Batch", "Job", "NoiseSource", "explained", "plan_for"]
