"""Deconvolution as a pipeline operation: the blur, two solvers, and a trial that picks one."""

from .operation import EDGES, ChannelPlan, Deconvolution

__all__ = ["EDGES", "ChannelPlan", "Deconvolution"]
