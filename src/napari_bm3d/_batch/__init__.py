"""Process files in batches, for the command line and for the widget's runs on folders."""

from .batch import Batch, plan_for
from .job import SAME, Job, explained
from .shared_model import NoiseSource

__all__ = ["SAME", "Batch", "Job", "NoiseSource", "explained", "plan_for"]
