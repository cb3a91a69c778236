"""Denoising with the help of neighbouring planes, as an operation of the pipeline."""

from .operation import SCENES, StackDenoising

__all__ = ["SCENES", "StackDenoising"]
