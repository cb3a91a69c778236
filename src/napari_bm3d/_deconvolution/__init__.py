"""Deconvolution as an operation of the pipeline: the blur, two solvers, and a trial of them."""

from .operation import EDGES, Deconvolution

__all__ = ["EDGES", "Deconvolution"]
