"""From files to files, for the command and for the widget's folders."""

from .batch import Batch, plan_for
from .job import SAME, Job, Listener, explained
from .shared_model import NoiseSource

__all__ = ["SAME", "Batch", "Job", "Listener", "NoiseSource", "explained", "plan_for"]
